import ctypes
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from exported import STRICT, Anything, c_act, in_c, in_python, scrambled, written
from gymnasium import spaces
from row_tasks import Crowd, Offers

import dqn
import tabular
from dqn.spaces.columns import Columns
from tdlab import TdlabError
from tdlab.exports import formats
from tdlab.trees.forest import Forest
from tdlab.trees.policy import ForestPolicy

needs_c = pytest.mark.skipif(not shutil.which("cc"), reason="There is no C compiler.")

BOX, THREE = spaces.Box(900, 1000, (3,)), spaces.Discrete(3, start=-1)
NESTED = spaces.Dict(
    a=spaces.Tuple([THREE, spaces.Box(0, 1, ())]),
    b=spaces.MultiDiscrete([2, 3], start=[5, 0]),
    c=spaces.Box(0, 9, (2, 3)),
)
PARTS = spaces.Dict(flow=spaces.Box(-1, 1, (2,)), gear=spaces.Tuple([THREE, spaces.MultiBinary(1)]))
MEMORY = {"replay": {"length": 3, "burn_in": 0}}
SET = {"rows": {"as_set": True}}
plain = partial(Anything, BOX, THREE)
AGENTS = {
    "plain": (plain, {}),
    "bare": (plain, {"network": {"dueling": False, "layer_norm": False}, "normalize_observations": False}),
    "usual sizes": (plain, {"network": {"hidden": [64, 64]}}),
    "linear": (plain, {"network": {"hidden": []}}),
    "noisy": (plain, {"network": {"noisy": True}}),
    "categorical": (plain, {"distribution": {"kind": "categorical", "atoms": 7}}),
    "quantile": (plain, {"distribution": {"kind": "quantile", "atoms": 5}}),
    "implicit": (plain, {"distribution": {"kind": "implicit", "atoms": 4}}),
    "ensemble": (plain, {"network": {"members": 3, "prior_scale": 2.0}}),
    "categorical ensemble": (plain, {"network": {"members": 2}, "distribution": {"kind": "categorical", "atoms": 4}}),
    "lstm": (plain, {"network": {"recurrent": "lstm", "memory": 5}, **MEMORY}),
    "gru ensemble": (plain, {"network": {"recurrent": "gru", "memory": 5, "members": 2}, **MEMORY}),
    "nested": (partial(Anything, NESTED, THREE, 3), {}),
    "grid": (partial(Anything, BOX, spaces.Box(-2, 2, (2,))), {"action_grid": 3}),
    "parts": (partial(Anything, BOX, PARTS), {"action_grid": 2}),
    "factored parts": (partial(Anything, BOX, PARTS), {"action_grid": 3, "factored": True}),
    "factored memory": (
        partial(Anything, BOX, spaces.MultiDiscrete([2, 4]), 6),
        {"factored": True, "network": {"recurrent": "gru", "memory": 4}, **MEMORY},
    ),
    "beyond an int": (partial(Anything, BOX, spaces.MultiDiscrete([5] * 20)), {"factored": True}),
    "set": (partial(Offers, wait="last"), SET),
    "set alone": (partial(Offers, form="box"), SET | {"distribution": {"kind": "categorical", "atoms": 4}}),
    "transposed set": (partial(Offers, form="transposed", wait="first"), SET | {"network": {"members": 2}}),
    "set of vectors": (partial(Offers, form="vectors"), SET | {"distribution": {"kind": "implicit", "atoms": 3}}),
    "set with its mask": (partial(Offers, form="own_mask"), SET),
    "set with an extra row": (partial(Anything, spaces.Box(0, 1, (5, 2)), spaces.Discrete(4)), SET),
    "sequence": (
        partial(Offers, form="sequence", wait="first"),
        SET | {"network": {"recurrent": "gru", "memory": 4}, **MEMORY},
    ),
    "records": (partial(Offers, form="records", wait="last", masked=False), SET),
    "observed sequence": (Crowd, SET | {"network": {"members": 2}}),
}


def episode(env, policy, seed):
    """Each observation and mask, with the action that the policy takes."""
    observation, info = env.reset(seed=seed)
    policy.reset()
    for _ in range(8):
        action = policy.act(observation, mask=info.get("action_mask"))
        yield observation, info.get("action_mask"), action
        observation, _, terminated, truncated, info = env.step(action)
        if terminated or truncated:
            return


@pytest.mark.slow_but_every(9)
@pytest.mark.parametrize("name", AGENTS)
def test_python_takes_the_policys_actions_in_its_environment(name, tmp_path):
    make, keywords = AGENTS[name]
    policy = scrambled(make(), **keywords).policy()
    module = in_python(policy, tmp_path)
    for seed in range(10):
        state = {"state": module["initial_state"]()} if policy.has_memory else {}
        for observation, mask, action in episode(make(), policy, seed):
            found = module["act"](observation, mask, **state)
            np.testing.assert_equal(found, action)
            assert type(found) is type(action)
            assert make().action_space.contains(found)


@needs_c
@pytest.mark.slow_but_every(27)
@pytest.mark.parametrize("name", AGENTS)
def test_c_passes_its_check_under_the_sanitizers_and_compiles_cleanly_as_cpp(name, tmp_path, monkeypatch):
    make, keywords = AGENTS[name]
    monkeypatch.setenv("CC", "cc -fsanitize=address,undefined -fno-sanitize-recover=all")
    monkeypatch.setenv("ASAN_OPTIONS", "detect_leaks=0")
    assert "compiled with cc" in written(scrambled(make(), **keywords).policy(), tmp_path / "policy.c")["checked"]
    for compiler in ["cc", "-std=c99"], ["cc", "-O3"], ["c++", "-x", "c++"]:
        subprocess.run([compiler[0], *STRICT, *compiler[1:], "-c", "policy.c"], cwd=tmp_path, check=True)
    symbols = subprocess.check_output(["nm", tmp_path / "policy.o"], text=True).splitlines()
    assert not [each for each in symbols if each.split()[-2] in "bBdDC" or "alloc" in each]


@needs_c
def test_c_takes_raw_observations_and_refuses_bad_ones(tmp_path):
    policy = scrambled(Anything(NESTED, THREE, 3)).policy()
    written(policy, tmp_path / "policy.c")
    library, module = in_c(tmp_path / "policy.c"), in_python(policy, tmp_path)
    for seed in range(30):
        seen, mask = Anything(NESTED, THREE).reset(seed=seed)[0], [seed % 2, 1, 1]
        flat = [*seen["a"], *seen["b"], *seen["c"].ravel()]
        assert c_act(library, flat, mask) == policy.act(seen, mask=mask) + 1
    assert c_act(library, flat, [0, 0, 0]) == -1
    with pytest.raises(ValueError, match="allows no action"):
        module["act"](seen, [0, 0, 0])
    for bad in (2, 0.5), (0.5, 0.5), (0, np.nan), (0, np.inf):
        assert c_act(library, [*bad, *flat[2:]]) == -1
        with pytest.raises(ValueError, match="not finite, or is none of its categories"):
            module["act"](seen | {"a": bad})


@needs_c
@pytest.mark.parametrize("actions", [spaces.Discrete(5), spaces.MultiDiscrete([2, 3])])
def test_a_mask_in_the_observation_counts(actions, tmp_path):
    space = spaces.Dict(action_mask=spaces.Box(1, 1, (5,)), x=BOX)
    policy = scrambled(Anything(space, actions)).policy()
    written(policy, tmp_path / "policy.c")
    library, module = in_c(tmp_path / "policy.c"), in_python(policy, tmp_path)
    mask, number, action = ([0, 0, 0, 1, 0], 3, 3) if actions.shape == () else ([0, 1, 0, 1, 0], 4, [1, 1])
    np.testing.assert_equal(module["act"]({"action_mask": mask, "x": [950] * 3}), action)
    assert c_act(library, [*mask, 950, 950, 950]) == number


def test_the_python_file_needs_only_numpy_and_takes_other_numbers_of_rows(tmp_path):
    policy = scrambled(Offers(wait="last"), **SET).policy()
    written(policy, tmp_path / "shipped.py")
    seen = {key: each.tolist() for key, each in Offers(40).reset(seed=1)[0].items()}
    script = (
        f"import sys, shipped; print(shipped.act({seen}), *{{'dqn', 'tdlab', 'gymnasium', 'torch'}} & set(sys.modules))"
    )
    found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert found.split() == [str(policy.act(seen, mask=np.ones(41)))]


HOSTILE = ['a"); system("x', "*/ #error /*", "'" * 3 + '"' * 3 + "\nraise SystemExit", "größe ??/", "back\\"]


@needs_c
def test_names_stay_text(tmp_path):
    columns = Columns(HOSTILE, [None, HOSTILE, None, None, None], HOSTILE)
    policy = ForestPolicy(Forest.of([], np.array([0, 0, 1, 0, 0])), columns)
    assert in_python(policy, tmp_path)["act"](dict.fromkeys(HOSTILE, 1)) == HOSTILE[2]
    written(policy, tmp_path / "policy.c", prefix="pump")
    library = in_c(tmp_path / "policy.c")
    library.pump_feature_name.restype = library.pump_action_name.restype = ctypes.c_char_p
    for at, name in enumerate(HOSTILE):
        assert library.pump_feature_name(at) == library.pump_action_name(at) == name.encode()
        assert library.pump_category(1, name.encode()) == at
    assert (library.pump_feature_name(5), library.pump_category(1, b"other")) == (None, -1)


def learned_table(env, **keywords):
    learner = tabular.TDControl(env, steps=500, seed=0, **keywords)
    learner.advance(500)
    return learner.policy()


TABLES = {
    "names": lambda: tabular.Policy.of(tabular.solve(tabular.problems.recycling_robot())),
    "horizon": lambda: tabular.Policy.of(tabular.backward_induction(tabular.problems.forest().replace(horizon=4))),
    "grid": lambda: learned_table(gym.make("Pendulum-v1"), grid={"bins": 4, "actions": 3}),
    "parts": lambda: learned_table(Anything(spaces.Tuple([THREE, NESTED["b"]]), PARTS), grid={"actions": 2}),
}


@needs_c
@pytest.mark.slow_but_every(4)
@pytest.mark.parametrize("name", TABLES)
def test_a_table_passes_its_checks(name, tmp_path):
    policy = TABLES[name]()
    assert "the policy's actions on 200" in written(policy, tmp_path / "policy.c")["checked"]
    library, module = in_c(tmp_path / "policy.c"), in_python(policy, tmp_path)
    if name == "names":
        assert module["ACTIONS"][module["act"]("low")] == module["ACTIONS"][c_act(library, [1])] == "recharge"


@pytest.mark.parametrize("suffix", [".py", pytest.param(".c", marks=needs_c)])
def test_an_export_that_differs_is_refused(suffix, tmp_path, monkeypatch):
    policy, lower = scrambled(plain()).policy(), formats.program_of
    monkeypatch.setattr(formats, "program_of", lambda _: replace(lower(policy), offset=1.0))
    with pytest.raises(TdlabError, match="decides otherwise"):
        written(policy, tmp_path / f"policy{suffix}")


def test_without_a_compiler_it_says_what_was_checked(tmp_path, monkeypatch):
    policy = scrambled(plain()).policy()
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "no C compiler was found" in written(policy, tmp_path / "policy.c")["checked"]


def test_what_cannot_be_source_code_names_the_format_that_takes_it(tmp_path):
    image = dqn.DQN(Anything(spaces.Box(0, 255, (8, 8, 1), np.uint8), THREE), steps=1, engine="torch").policy()
    own = dqn.DQN(plain(), steps=1, network={"module": "own_parts.Network", "kwargs": {"width": 3}}).policy()
    for policy, cause in (image, "have an image"), (own, "the user's own"):
        with pytest.raises(TdlabError, match=f"{cause}. It is exported as .onnx,"):
            written(policy, tmp_path / "policy.c")
