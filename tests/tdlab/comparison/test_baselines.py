import json
import shutil
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import shops
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import tabular
import tdlab

SIGNAL = ["env=gym", "env.id=shops:Signal", "compare.episodes=200"]
TABLE = ["agent=q_learning", "env.grid.bins=2"]
QUICK = {"env.grid.bins": 2, "compare.episodes": 200}
learn = partial(tdlab.train, agent="q_learning", steps=1000, config=QUICK)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tdlab_command):
    pass


def names_of(result):
    return [finding["name"] for finding in result["diagnosis"]]


@pytest.mark.draws
def test_the_verdict_is_the_last_line_and_is_in_the_result_the_curves_and_tensorboard(train, monkeypatch):
    drawn = []
    monkeypatch.setattr("tdlab.plots.learning_curve.save_figure", lambda figure, path: drawn.append(figure))
    run = train(*SIGNAL, *TABLE, "baseline=shops.Counting")
    found = run.result["baseline"]
    assert (found["return"], found["difference"], found["verdict"]) == (3, 2, "better")
    assert 1.5 < found["interval"][0] < 2 < found["interval"][1]
    last = run.output.splitlines()[-1]
    assert last.startswith("The policy is better than the baseline shops.Counting: it returns 5.0")
    assert (run.curve("baseline/return"), run.curve("baseline/difference")[1200]) == ({400: 3, 800: 3, 1200: 3}, 2)
    assert EventAccumulator(str(run.folder)).Reload().Scalars("baseline/final_difference")[0].value == 2
    assert [list(line.get_ydata()) for line in drawn[0].axes[0].lines if line.get_label() == "baseline"] == [[3, 3]]
    policy, baseline = (found["measures"][side] for side in ("policy", "baseline"))
    assert [each[kind]["mistakes"] for each in (policy, baseline) for kind in ("info_sum", "info_last")] == [0, 0, 2, 1]
    assert ["mistakes,", "summed", "0", "2"] in [line.split() for line in run.output.splitlines()]
    assert run.result["diagnosis"] == []
    assert "compared only" not in run.output


def test_worse_and_undecided_come_with_advice_and_no_baseline_is_admitted(train):
    worse = train(*SIGNAL, "agent=q_learning", "env.grid.bins=1", "baseline=shops.right")
    assert (worse.result["baseline"]["verdict"], names_of(worse.result)[0]) == ("worse", "worse_than_baseline")
    assert "guide=shops.right" in worse.output
    tied = train(*SIGNAL, *TABLE, "baseline=shops.right")
    assert names_of(tied.result) == ["undecided_against_baseline"]
    assert tied.output.splitlines()[-1].startswith("It is undecided whether the policy is better")
    alone = train(*SIGNAL[:2], *TABLE)
    assert (alone.result["baseline"], alone.result["diagnosis"]) == (None, [])
    assert "compared only with random play" in alone.output.splitlines()[-1]


@pytest.mark.parametrize(
    "agent", [TABLE, ["agent=dqn"], pytest.param(["agent=dqn", "guide=shops.restless"], marks=pytest.mark.slow)]
)
def test_a_baseline_changes_nothing_that_is_learned(train, agent):
    plain, compared = train(*SIGNAL[:2], *agent), train(*SIGNAL, *agent, "baseline=shops.restless")
    assert compared.result["baseline"]["return"] == pytest.approx(2.5, abs=0.3)
    for name in "policy.safetensors", "best_policy.safetensors", "episodes.csv":
        assert (plain.folder / name).read_bytes() == (compared.folder / name).read_bytes()
    assert plain.result["eval_return"] == compared.result["eval_return"]


@pytest.mark.parametrize(
    ("heuristic", "expected"),
    [
        (lambda observation, info: info["light"], 5),
        (lambda env: env.light, 5),
        (lambda env, seen: np.float32(seen[0] if env.round < 4 else 1 - seen[0]), 4),
        (lambda observation: observation > 0.5, 5),
        (shops.Counting(), 3),
        (shops.Counting, 3),
        ("shops:wrong", 0),
        (partial(lambda observation, flip: int(observation[0]) ^ flip, flip=1), 0),
        ({"_target_": "shops.Tiring", "calls": 10**6}, 5),
    ],
)
def test_a_heuristic_has_many_forms(heuristic, expected):
    env = gym.wrappers.TimeLimit(shops.Signal(), 10)
    assert learn(env, baseline=heuristic).result["baseline"]["return"] == expected


def test_a_heuristic_sees_single_observations_and_a_stored_run_its_own_stack():
    stacking = QUICK | {"env.frame_stack": 2}
    stacked = learn(shops.Signal, config=stacking, baseline=lambda observation: int(observation.item()))
    assert stacked.result["baseline"]["return"] == 5
    later = learn(shops.Signal, baseline=stacked).result["baseline"]
    assert (later["return"], later["name"]) == (5, str(stacked.folder))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["baseline=shops.broken"], ["baseline shops.broken raised ZeroDivisionError", "shops.py, line"]),
        (["guide=shops.broken"], ["guide shops.broken raised ZeroDivisionError"]),
        (["baseline={_target_:shops.always,action:2}"], ["returned 2, which is not in the action space Discrete(2)"]),
        (["baseline={_target_:shops.always,action:0.5}"], ["returned 0.5, which is not in"]),
        (["baseline={_target_:shops.always,action:null}"], ["returned None, which is not in"]),
        (["env.id=shops:Masked", "baseline={_target_:shops.always,action:2}"], ["mask forbids", "step 4"]),
        (["baseline=shops.absent"], ["Can't import 'shops.absent' of baseline"]),
        (["guide=no_such_module.rule"], ["Can't import 'no_such_module.rule' of guide"]),
        (["baseline=shops"], ["must be a function of one observation"]),
        (["baseline=4"], ["must be a dotted name"]),
        (["baseline=runs/nothing"], ["is not a run's folder"]),
        (["baseline=./shops.py"], ["is no file"]),
        (["compare.seconds=3"], ["Give one: baseline="]),
        (["test_env.id=CartPole-v1"], ["observation space of test_env"]),
        (["+test_env.kwargs.month=3"], ["test_env can't be made", "month"]),
        (["test_env.kwargs.year=3"], ["+test_env.kwargs.year"]),
    ],
)
def test_a_mistake_is_refused_before_training(train, arguments, words):
    run = train(*SIGNAL[:2], *TABLE, *arguments)
    assert [each for each in words if each not in run.error] == []
    assert "Traceback" not in run.error
    assert not run.folder.exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["agent=solve", "env=forest", "guide=shops.always"], "Give it as the baseline"),
        (["agent=td0", "env=forest", "guide=shops.always"], "takes no guide"),
    ],
)
def test_an_agent_that_has_no_use_for_one_says_so(train_fully, arguments, words):
    assert words in train_fully(*arguments).error


def test_a_baseline_that_fails_later_leaves_a_whole_run(train):
    run = train(*SIGNAL, *TABLE, "baseline=shops.Tiring")
    assert "worn out" in run.error
    assert "its policy is saved" in run.error
    assert (run.result["status"], run.result["eval_return"], run.result["baseline"]) == ("finished", 5, None)
    assert tdlab.load(run.folder).act(np.float32([1])) == 1


def test_a_planner_is_compared_in_its_model_by_the_names_of_its_actions():
    def outcomes(state, action):
        return [(1.0, "end" if action == "sell" or state == "old" else "old", {"sell": 1, "keep": 3}[action], False)]

    mdp = tabular.MDP.from_function(outcomes, ["new", "old", "end"], ["sell", "keep"], start="new", terminal=["end"])
    found = tdlab.train(mdp, "solve", baseline=lambda state: "sell").result["baseline"]
    assert (found["return"], found["interval"], found["verdict"], found["deterministic"]) == (1, [5, 5], "better", True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "action"),
    [
        (["agent=point_based", "env=tiger", "env.max_episode_steps=30"], 0),
        (["agent=pareto", "env=deep_sea_treasure", "env.max_episode_steps=30"], 0),
        (["agent=value_iteration", "env=mountaincar"], 2),
        (["agent=backward_induction", "env=frozenlake"], 0),
    ],
)
def test_every_kind_of_planner_beats_a_constant_action(train_fully, arguments, action):
    run = train_fully(*arguments, f"baseline={{_target_:shops.always,action:{action}}}", "compare.episodes=100")
    assert (run.error, run.result["baseline"]["verdict"]) == (None, "better")
    assert run.output.splitlines()[-1].startswith("The policy is better")


def test_episodes_without_a_time_limit_are_cut_at_the_same_step_for_both():
    untrained = {"agent.lr": 0, "eval.diagnose": False}  # so it takes action 0, and never ends
    result = tdlab.train(shops.Endless, "q_learning", 1, config=untrained, baseline=lambda state: 1).result
    found = result["baseline"]
    assert (result["eval_return"], found["return"], found["policy_return"]) == (1000, 1500, 3000)


def test_each_environment_plays_only_its_own_part(train):
    shops.Signal.resets.clear()
    years = ["+eval_env.kwargs.year=1", "+eval_env.kwargs.bonus=1", "+test_env.kwargs.year=2"]
    run = train(*SIGNAL[:2], *TABLE, *years, "+test_env.kwargs.flipped=true")
    result, resets = run.result, list(shops.Signal.resets)
    assert (result["eval_return"], result["best_return"], result["tested_on"]) == (5, 10, "test_env")
    assert (result["training_env"]["eval_return"], result["eval_env"]["eval_return"]) == (5, 10)
    assert resets[: resets.index(2)].count(0) > 1200 // 5  # training was over by then
    other = train(*SIGNAL[:2], *TABLE, *years)
    for name in "policy.safetensors", "best_policy.safetensors":
        assert (run.folder / name).read_bytes() == (other.folder / name).read_bytes()
    assert train(*SIGNAL[:2], *TABLE, *years, "+test_env.kwargs.bonus=9", "stop.eval_return=20").result["steps"] == 1200


@pytest.mark.parametrize(
    ("test_env", "baseline", "is_found"),
    [
        (partial(shops.Signal, flipped=True), None, True),
        (partial(shops.Signal, flipped=True), shops.always, True),
        (partial(shops.Signal, flipped=True, bonus=3), shops.always, True),  # it earns more there, and loses its lead
        (shops.Signal(bonus=-3), shops.always, False),  # harder for everyone
        ({"kwargs": {"weather": 1}}, None, False),
    ],
)
def test_a_policy_that_is_better_where_it_trained_is_reported(test_env, baseline, is_found):
    config = QUICK if baseline else {"env.grid.bins": 2}
    result = learn(shops.Signal, config=config, test_env=test_env, baseline=baseline).result
    assert ("better_where_it_trained" in names_of(result)) == is_found


def test_what_has_no_name_is_passed_again_to_resume():
    given = {"baseline": lambda seen: 0, "test_env": partial(shops.Signal, bonus=1)}
    folder = learn(shops.Signal, **given).folder
    for key in given:
        with pytest.raises(tdlab.TdlabError, match=f"Pass it again.* {key}="):
            tdlab.train(
                shops.Signal, steps=1500, resume=folder, **{name: each for name, each in given.items() if name != key}
            )
    result = tdlab.train(shops.Signal, steps=1500, resume=folder, **given).result
    assert (result["eval_return"], result["baseline"]["verdict"]) == (10, "better")


def test_a_run_keeps_its_test_model_and_refuses_one_with_other_names(train_fully, tdlab_command, tmp_path):
    table = "state,action,next_state,probability,reward,done\n{0},go,{1},1,{2},0\n{1},go,{1},1,0,1\n"
    for name, cells in {"old": "ab1", "new": "ab2", "other": "ba2"}.items():
        (tmp_path / f"{name}.csv").write_text(table.format(*cells))
    planning = "agent=solve", "env=file", "env.path=old.csv"
    assert "other states" in train_fully(*planning, "test_env.path=other.csv").error
    run = train_fully(*planning, "test_env.path=new.csv")
    (tmp_path / "new.csv").unlink()
    assert run.result["eval_return"] == 2 * run.result["training_env"]["eval_return"] > 0
    moved = str(shutil.move(run.folder, "moved"))
    means = [json.loads(tdlab_command("eval", moved, "--json", *on)[0])["mean"] for on in ([], ["--on", "env"])]
    assert means[0] == 2 * means[1] > 0


@pytest.mark.slow
def test_a_search_aims_at_the_difference_and_only_its_winner_sees_the_test(tdlab_command, tmp_path):
    space = ["+search.space={gamma:[0.5,0.9]}", "search.metric=baseline_difference", "search.checks=[]"]
    sizes = ["search.trials=4", "search.seeds=1", "search.final_seeds=2", "steps=600", "hydra.sweep.dir=found"]
    output, error = tdlab_command(
        "train",
        "-m",
        *SIGNAL,
        "agent=q_learning",
        "env.grid.bins=2",
        *space,
        *sizes,
        "baseline=shops.Counting",
        "+test_env.kwargs.bonus=1",
    )
    assert error is None
    results = {path.parts[-3]: json.loads(path.read_text()) for path in tmp_path.glob("found/*/*/result.json")}
    assert {(name[:4], each["tested_on"]) for name, each in results.items()} == {("tria", "env"), ("best", "test_env")}
    assert "baseline_difference 2 (sd 0) over 2 of 2 seeds, on test_env" in output
    assert "better on 2 seeds" in output
    report, _ = tdlab_command("report", "found")
    assert "+2 (2 better)" in report
    assert "baseline_difference,baseline_better" in (tmp_path / "found/summary.csv").read_text()
