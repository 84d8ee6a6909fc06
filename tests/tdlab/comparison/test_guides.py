import numpy as np
import pytest
import torch
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st

import tabular.learners.guidance
import tdlab
from dqn.losses import margin_loss
from dqn.spaces.actions import GUIDE, action_decoder, describe_actions, nearest_number
from tabular.spaces import Spaces
from tdlab.heuristics.reliance import Reliance

SIGNAL = ["env=gym", "env.id=shops:Signal"]
LOCK = ["env=gym", "env.id=shops:Lock", "steps=2500"]
LIGHTS = ["env=gym", "env.id=shops:Lights", "guide=shops.lights"]
slow = pytest.mark.slow


@pytest.mark.parametrize(
    "agent",
    [
        ["agent=dqn"],
        *([f"agent={name}"] for name in ("q_learning", "sarsa", "double_q_learning", "model_based")),
        *(
            pytest.param(arguments, marks=slow)
            for arguments in [
                ["agent=dqn", "engine=torch"],
                ["agent=dqn", "env.num_envs=2", "env.processes=1"],
                ["agent=dqn", "env.frame_stack=2"],
                ["agent=drqn"],
                ["agent=pqn", "steps=20000"],
                *([f"agent={name}"] for name in ("rainbow", "qrdqn", "munchausen", "bootstrapped")),
            ]
        ),
    ],
    ids=" ".join,
)
def test_a_guide_leads_to_a_reward_that_exploration_never_finds(train, agent):
    run = train(*LOCK, *agent, "guide=shops.combination")
    assert (run.error, run.result["eval_return"]) == (None, 1)
    assert {row["return"] for row in run.table("episodes.csv")[:10]} == {"1.0"}


def test_without_a_guide_that_reward_is_not_found(train):
    assert train(*LOCK, "agent=dqn").result["eval_return"] == 0


@pytest.mark.parametrize("agent", [["agent=dqn"], ["agent=q_learning", "env.grid.bins=2"]])
def test_an_agent_overtakes_a_bad_guide_and_lets_go_of_it(train, agent):
    run = train(*SIGNAL, *agent, "steps=12000", "eval.every=12000", "guide=shops.wrong")
    weights = run.curve("train/guide_weight")
    assert (run.result["eval_return"], weights[100] > 0.5, weights[12000]) == (5, True, 0)


def test_the_weight_stays_while_the_agent_is_behind_and_falls_sooner_once_it_is_ahead():
    def weight_after(lead):
        reliance, rng = Reliance(100_000, 1), np.random.default_rng(0)
        for step in range(15_000):
            reliance.see(0, rng.normal() + (0 if reliance.leads(0) else lead), step % 10 == 9)
        return reliance.weight

    behind, level, ahead = map(weight_after, (-1, 0, 1))
    assert behind > level > 0 == ahead


@pytest.mark.parametrize(
    "arguments",
    [
        [*SIGNAL, "guide=shops.Counting"],
        [*SIGNAL, "guide=shops.restless", "agent=sarsa", "env.grid.bins=2"],
        pytest.param([*SIGNAL, "guide=shops.Counting", "env.num_envs=3"], marks=slow),
        pytest.param([*SIGNAL, "guide=shops.Counting", "env.num_envs=3", "env.processes=2"], marks=slow),
        pytest.param([*LIGHTS, "agent=decqn"], marks=slow),
    ],
    ids=" ".join,
)
def test_a_guided_run_resumes_bit_for_bit(train, tdlab_command, arguments):
    sizes = "steps=2000", "checkpoint.every=1303", "checkpoint.keep=9"
    run = train(*arguments, *sizes)
    whole = {name: (run.folder / name).read_bytes() for name in ("policy.safetensors", "episodes.csv")}
    for path in run.folder / "result.json", max((run.folder / "checkpoints").iterdir()):
        path.unlink()
    output, error = tdlab_command("train", f"resume={run.folder}")
    assert (error, "at step 1,303" in output) == (None, True)
    assert whole == {name: (run.folder / name).read_bytes() for name in whole}


@slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["agent=dqn"],
        ["agent=decqn"],
        ["agent=c51"],
        ["agent=qrdqn"],
        ["agent=drqn"],
        ["agent=decqn", "agent.rule=munchausen"],
        ["agent=dqn", "agent.network.members=3", "agent.factored=true"],
    ],
    ids=" ".join,
)
def test_both_engines_descend_on_the_same_margin_loss(train, arguments):
    plain = "agent.optimizer=sgd", "agent.lr=0.05", "agent.learning_starts=200", "steps=230"
    guided = [train(*LIGHTS, *arguments, *plain, f"engine={engine}") for engine in ("fused", "torch")]
    fused, reference = (tdlab.load(run.folder).q_values(list(range(6))) for run in guided)
    np.testing.assert_allclose(fused, reference, atol=1e-4)
    assert guided[0].curve("train/loss")[230] == pytest.approx(guided[1].curve("train/loss")[230], rel=1e-3)


def test_the_margin_loss_counts_only_the_best_legal_rival():
    q = torch.tensor([[1.0, 3.0, 9.0], [5.0, 3.0, 0.0], [2.0, 1.5, 0.0], [0.0, 8.0, 8.0]])
    legal = torch.tensor([[1, 1, 0], [1, 1, 1], [1, 1, 1], [1, 0, 0]], dtype=torch.bool)
    assert margin_loss(q, torch.zeros(4, dtype=torch.int64), margin=1, legal=legal).tolist() == [3, 0, 0.5, 0]


def test_a_guide_that_fails_in_training_costs_only_its_advice(train):
    with pytest.warns(UserWarning, match="worn out.*Training goes on"):
        run = train(*SIGNAL, "agent=q_learning", "env.grid.bins=2", "guide=shops.Tiring")
    assert (run.error, run.result["eval_return"]) == (None, 5)


def test_a_stored_run_can_guide(train):
    teacher = train(*LOCK, "agent=q_learning", "guide=shops.combination")
    assert train(*LOCK, "agent=q_learning", f"guide={teacher.folder.name}").result["eval_return"] == 1


ACTIONS = spaces.Dict(
    move=spaces.MultiDiscrete([2, 3], start=[1, -1]), power=spaces.Box(0, 1), kind=spaces.Discrete(2, start=5)
)


@given(st.integers(0, 2**31))
def test_both_libraries_take_a_guides_action_for_the_nearest_of_their_own(seed):
    assert tabular.learners.guidance.GUIDE == GUIDE
    ACTIONS.seed(seed)
    action, flat, factored = ACTIONS.sample(), describe_actions(ACTIONS, 5), describe_actions(ACTIONS, 5, factored=True)
    table = Spaces.of(
        type("Env", (), {"observation_space": spaces.Discrete(1), "action_space": ACTIONS}), {"actions": 5}
    )
    expected = action | {"power": np.round(4 * action["power"]) / 4}
    for decode, actions in (table.action, flat), (action_decoder(flat), flat), (action_decoder(factored), factored):
        np.testing.assert_equal(decode(nearest_number(actions, action)), expected)
