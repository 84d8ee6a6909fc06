import json
import runpy

import gymnasium as gym
import numpy as np
import pytest
import yaml

import tdlab
from tdlab.config.schema import EnvConfig
from tdlab.envs.making import make_env

pytestmark = pytest.mark.filterwarnings("ignore:.*WARN")
TABLE, DEEP = ("agent=q_learning",), ("agent=dqn", "agent.learning_starts=100", "agent.updates=1")


def env(name, **kwargs):
    given = (f"+env.kwargs.{key}={value}" for key, value in kwargs.items())
    return "env=gym", f"env.id=unusual_envs:{name}-v0", "eval.diagnose=false", *given


def config_of(run):
    return yaml.safe_load((run.folder / "config.yaml").read_text())


@pytest.mark.parametrize(
    ("fault", "agent", "words"),
    [
        ("old_reset", "dqn", "not (observation, info). That is the old Gym API"),
        ("old_step", "q_learning", "four values. That is the old Gym API"),
        ("old_step", "solve", "four values. That is the old Gym API"),
        ("two_rewards", "dqn", "reward must be one number, but it is array([1., 1.]), of the shape (2,)"),
        ("no_reward", "dqn", "reward must be a number, not None"),
        ("two_flags", "dqn", "True or False as `terminated`"),
        ("floats_as_bytes", "dqn", "holds float64 values such as 0.25, but its declared space is Box(0, 255"),
        ("beyond_bytes", "dqn", "values such as 300"),
        ("fractions", "q_learning", "values such as 0.5"),
        ("shape", "dqn", "has the shape (3,)"),
        ("category", "dqn", "is 2, but its declared space is Discrete(2)"),
        ("part", "dqn", "observation['b'] has the shape (5,)"),
        ("missing_part", "dqn", "has the keys ['a']"),
    ],
)
def test_an_environment_that_would_be_misread_is_refused_before_there_is_a_folder(train, fault, agent, words):
    run = train(f"agent={agent}", *env("Misshapen", fault=fault))
    assert words in run.error
    assert not run.folder.exists()


def test_a_reset_without_a_seed_is_named_as_the_old_api(train):
    assert "takes no `seed` or no `options`. That is the old Gym API" in train(*env("NoSeed")).error


@pytest.mark.slow
def test_an_environment_for_worker_processes_is_checked_too(train):
    assert "old Gym API" in train(*env("Misshapen", fault="old_step"), "env.processes=1").error


def test_a_reward_in_an_array_of_one_counts_as_that_number(train):
    assert train(*TABLE, *env("Misshapen", fault="boxed_reward")).result["eval_return"] == 7


def test_values_beyond_the_bounds_reach_the_agent_at_full_precision_through_no_wrapper_of_ours(train):
    run = train(*DEEP, *env("Misshapen", fault="beyond_bounds"), "steps=120")
    assert run.error is None
    stored = config_of(run)["env"]
    made = make_env(EnvConfig(**stored))
    assert made.reset()[0].tolist() == [1e9 + 0.125]
    assert str(made) == str(gym.make(stored["id"], **stored["kwargs"]))


@pytest.mark.parametrize("agent", [TABLE, DEEP], ids=["table", "deep"])
@pytest.mark.parametrize("source", ["info", "observation", "method"])
@pytest.mark.slow_but_every(3)
def test_each_kind_of_mask_is_kept_to_unless_masks_are_off_or_it_does_not_fit(train, tdlab_command, source, agent):
    short = *agent, "steps=500", "gamma=0"
    assert train(*short, *env("Masked", source=source)).result["eval_return"] == 7
    assert train(*short, *env("Masked", source=source), "env.masks=false").result["eval_return"] == 35
    with pytest.warns(UserWarning, match="must have 2 entries.*uses no masks"):
        run = train(*short, *env("Masked", source=source, length=5))
    assert (run.result["eval_return"], config_of(run)["env"]["masks"]) == (35, False)
    assert json.loads(tdlab_command("eval", str(run.folder), "--trust", "--json")[0])["mean"] == 35


def test_a_mask_that_was_asked_for_must_fit(train):
    assert "env.masks=false" in train(*env("Masked", source="info", length=5), "env.masks=true").error


@pytest.mark.parametrize("form", ["tuple", "dict"])
@pytest.mark.slow_but_every(2)
def test_a_deep_agent_learns_tuple_and_dict_actions_within_their_masks(train, tdlab_command, form):
    run = train(*DEEP, *env("TwoChoices", form=form), "gamma=0")
    assert run.result["eval_return"] == 7
    expected = (1, 6) if form == "tuple" else {"side": 1, "other": 6}
    mask = gym.make("unusual_envs:TwoChoices-v0", form=form).unwrapped.action_masks()
    assert tdlab.load(run.folder).act(1, mask=mask) == expected
    assert tdlab_command("export", str(run.folder), "-o", "policy.py")[1] is None
    assert runpy.run_path("policy.py")["act"](1, mask) == expected


@pytest.mark.parametrize(("wrapper", "key"), [("NormalizeObservation", "observations"), ("NormalizeReward", "rewards")])
def test_running_statistics_are_refused_with_the_key_that_replaces_them(train, wrapper, key):
    error = train(*env("Normalizing", wrapper=wrapper)).error
    assert wrapper in error
    assert f"agent.normalize_{key}" in error


def test_frozen_statistics_pass_and_a_stored_run_with_running_ones_opens(train, tdlab_command):
    run = train(*DEEP, *env("Normalizing", wrapper="NormalizeObservation", frozen="true"), "steps=120")
    path = run.folder / "config.yaml"
    path.write_text(path.read_text().replace("frozen: true", "frozen: false"))
    with pytest.warns(UserWarning, match="NormalizeObservation keeps running statistics"):
        assert tdlab_command("eval", str(run.folder), "--trust")[1] is None


@pytest.mark.filterwarnings("error:The environment did not repeat", "ignore:The environment's constructor draws")
@pytest.mark.parametrize("agent", [TABLE, pytest.param((*DEEP, "env.num_envs=3"), marks=pytest.mark.slow)])
def test_the_global_generators_follow_from_the_seed(train, tdlab_command, agent):
    arguments = *agent, *env("GlobalCoin"), "steps=500", "checkpoint.every=250"
    run = train(*arguments, "eval.every=0")
    episodes = run.table("episodes.csv")
    assert train(*arguments, "eval.every=45").table("episodes.csv") == episodes
    assert train(*arguments, "seed=1").table("episodes.csv") != episodes
    score = json.loads(tdlab_command("eval", str(run.folder), "--trust", "--json")[0])["mean"]
    assert score == run.result["eval_return"]
    (run.folder / "result.json").unlink()
    (run.folder / "checkpoints/step-000000000500.safetensors").unlink()
    assert tdlab_command("train", f"resume={run.folder.name}")[1] is None
    assert (run.table("episodes.csv"), run.result["eval_return"]) == (episodes, score)


def test_what_a_constructor_draws_follows_from_the_seed_and_is_warned_of(train):
    with pytest.warns(UserWarning, match="constructor draws a part of the problem"):
        first, again, other = (train(*TABLE, *env("Drawn"), "steps=40", f"seed={seed}") for seed in (0, 0, 1))
    in_training = float(first.table("episodes.csv")[0]["return"])
    assert first.result["eval_return"] == again.result["eval_return"] == pytest.approx(in_training)
    assert first.result["eval_return"] != other.result["eval_return"]
    assert gym.make("Drawn-v0").unwrapped.prize != gym.make("Drawn-v0").unwrapped.prize


def test_a_modules_class_is_not_taken_for_its_namesake_in_the_registry():
    registered = make_env(EnvConfig(id="unusual_envs:Drawn"))
    assert registered.spec.max_episode_steps == 20
    assert "Masked-v0" in gym.registry
    assert type(make_env(EnvConfig(id="shops:Masked"))).__module__ == "shops"


def test_a_draw_that_changes_nothing_is_not_warned_of(train, recwarn):
    assert train(*TABLE, *env("Drawn", matters="false"), "steps=40").result["eval_return"] == 20
    assert not [each for each in recwarn if "constructor" in str(each.message)]


@pytest.mark.parametrize("agent", [TABLE, DEEP], ids=["table", "deep"])
def test_a_mask_that_allows_nothing_is_an_error_unless_it_is_to_allow_all(train, agent):
    arguments = *agent, *env("DeadEnd"), "steps=120"
    assert "env.empty_masks=true" in train(*arguments).error
    with pytest.warns(UserWarning, match="every action is allowed there"):
        run = train(*arguments, "env.empty_masks=true")
    assert {float(row["return"]) for row in run.table("episodes.csv")} == {run.result["eval_return"]} == {3}


def test_without_a_state_of_its_own_an_environment_still_gets_seeded_generators(train):
    arguments = *TABLE, *env("GlobalCoin"), "env.global_random=false", "steps=300"
    assert train(*arguments).table("episodes.csv") == train(*arguments, "eval.every=45").table("episodes.csv")


@pytest.mark.parametrize("agent", [TABLE, DEEP], ids=["table", "deep"])
@pytest.mark.parametrize(("fault", "saved"), [("step 333", 332), ("reset 40", None)])
@pytest.mark.slow_but_every(3)
def test_an_error_in_the_environment_loses_nothing(train, tdlab_command, monkeypatch, agent, fault, saved):
    arguments = *agent, *env("Breakable"), "steps=500"
    whole = train(*arguments)
    monkeypatch.setenv("BREAK", fault)
    run = train(*arguments)
    assert run.result["status"] == "failed"
    assert 'raise KeyError("the sensor is unplugged")' in run.error
    assert "tdlab/training" not in run.error
    assert run.error.endswith(f"train resume={run.folder.name}")
    assert tdlab.load(run.folder).act(0) in (0, 1)
    steps = [int(path.stem.removeprefix("step-")) for path in (run.folder / "checkpoints").iterdir()]
    assert steps == [run.result["steps"]] == [saved or int(run.table("episodes.csv")[-1]["step"])]
    monkeypatch.delenv("BREAK")
    assert tdlab_command("train", f"resume={run.folder.name}")[1] is None
    assert run.table("episodes.csv") == whole.table("episodes.csv")
    assert np.array_equal(tdlab.load(run.folder).q_values(0), tdlab.load(whole.folder).q_values(0))


def test_an_error_in_evaluation_leaves_a_checkpoint_of_that_step(train, tdlab_command, monkeypatch):
    monkeypatch.setenv("BREAK", "step 150")
    run = train(*TABLE, *env("Breakable"), "steps=100", "eval.every=50", "eval.episodes=30")
    assert (run.result["status"], run.result["steps"]) == ("failed", 50)
    monkeypatch.delenv("BREAK")
    assert "at step 50" in tdlab_command("train", f"resume={run.folder.name}")[0]
    assert run.result["status"] == "finished"
