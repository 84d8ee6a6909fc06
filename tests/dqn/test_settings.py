import math
import subprocess
import sys
from copy import deepcopy
from dataclasses import fields, replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dqn
from dqn.declaration import declarations


@pytest.mark.parametrize(
    ("shape", "after_a_quarter"), [("linear", 12.25), ("exponential", 8), ("cosine", 8.5 + 7.5 * math.sqrt(0.5))]
)
def test_a_schedule_moves_over_its_fraction_and_then_stays(shape, after_a_quarter):
    schedule = dqn.Schedule(16, 1, fraction=0.4, shape=shape)
    assert [schedule(at) for at in (0, 0.1, 0.4, 3)] == pytest.approx([16, after_a_quarter, 1, 1])


def test_a_dict_changes_only_the_fields_that_it_names():
    assert dqn.Settings.from_keywords({"replay": {"kind": "rank"}}).replay == dqn.Replay(kind="rank")


@pytest.mark.parametrize("partial", [{"end": 0.05}, dqn.Schedule(end=0.05), deepcopy(dqn.Schedule(end=0.05))])
def test_a_partly_given_schedule_keeps_the_rest_of_its_settings_default(partial):
    keywords = {"epsilon": partial, "lr_scale": partial, "replay": {"kind": "rank", "beta": partial}}
    settings, default = dqn.Settings.from_keywords(keywords), dqn.Settings()
    assert settings.epsilon == replace(default.epsilon, end=0.05)
    assert settings.lr_scale == replace(default.lr_scale, end=0.05)
    assert settings.replay.beta == dqn.Schedule(0.4, 0.05, fraction=1.0)


def test_a_schedule_with_both_ends_lasts_the_whole_run():
    epsilon = dqn.Settings.from_keywords({"epsilon": dqn.Schedule(1.0, 0.05)}).epsilon
    assert vars(epsilon) == {"start": 1.0, "end": 0.05, "fraction": 1.0, "shape": "linear"}


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"lr": 0}, "lr must be a number above 0"),
        ({"lr": math.nan}, "lr must be a number"),
        ({"n_step": 2.5}, "n_step must be a whole number"),
        ({"loss": "hubber"}, "Did you mean 'huber'"),
        ({"bach_size": 3}, "Did you mean 'batch_size'"),
        ({"epsilon": {"end": 1.5}}, "epsilon.end .* at most 1"),
        ({"epsilon": 0.1}, "epsilon must be a dqn.Schedule or a dict"),
        ({"lr_scale": {"shape": "exponential"}}, "above 0 when the shape is exponential"),
        ({"network": {"hidden": [64, 0]}}, r"network.hidden\[1\]"),
        ({"replay": {"capacity": 10}}, "can't hold one batch"),
        ({"distribution": {"low": 1, "high": 1}}, "must be below"),
        ({"distribution": {"low": math.nan}}, "finite number"),
        ({"distribution": {"kind": "categorical", "atoms": 1}}, "at least 2"),
        ({"q_lambda": 0.5}, "needs replay.kind=none n_step=1 target.tau=1"),
        ({"epochs": 2}, "goes with q_lambda"),
        ({"target": {"tau": 0}}, "target.tau"),
    ],
)
def test_a_bad_setting_is_refused_by_name(keywords, words):
    with pytest.raises(dqn.SettingError, match=words):
        dqn.Settings.from_keywords(keywords)


NAMES = [field.name for part in (dqn.Settings, dqn.Schedule, dqn.Replay, dqn.Network) for field in fields(part)]
VALUES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.lists(st.integers())


@given(st.dictionaries(st.sampled_from(NAMES), VALUES | st.dictionaries(st.sampled_from(NAMES), VALUES), max_size=2))
def test_any_keywords_give_usable_settings_or_a_setting_error(keywords):
    try:
        settings = dqn.Settings.from_keywords(keywords)
    except dqn.SettingError:
        return
    assert 0 < settings.lr < math.inf
    assert 0 <= settings.epsilon(0.1) <= 1
    assert 1 <= settings.batch_size <= settings.replay.capacity


@pytest.mark.parametrize(
    ("key", "declared"),
    [each for each in declarations(dqn.Settings()) if each[1].kind in (int, float)],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_every_number_has_help_and_is_refused_by_name_beyond_its_declared_limits(key, declared):
    assert len(declared.help) > 10
    for bad in math.nan, -math.inf, "1", 2 * declared.at_most:
        keywords = [bad] if key == "network.hidden" else bad
        for name in reversed(key.split(".")):
            keywords = {name: keywords}
        with pytest.raises(dqn.SettingError, match=f"^{key}.* must be"):
            dqn.Settings.from_keywords(keywords)


def test_n_step_on_a_log_is_used_or_refused():
    with pytest.raises(dqn.SettingError, match=r"n_step would have no effect.*cut_traces=false"):
        dqn.Settings.from_keywords({"offline": True, "n_step": 3})
    assert dqn.Settings.from_keywords({"offline": True, "n_step": 3, "cut_traces": False}).n_step == 3


def test_every_public_name_exists_and_settings_need_no_torch():
    assert all(hasattr(dqn, name) for name in dqn.__all__)
    code = "import sys, dqn, tabular, tdlab.cli, tdlab.jobs; dqn.Settings().check(); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
