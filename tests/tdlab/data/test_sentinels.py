"""A few cells that stand for a missing value must not cost a policy the feature that they are in."""

import numpy as np
import pandas as pd
import pytest

import tdlab


@pytest.mark.parametrize("first", [0, 700])
@pytest.mark.slow
def test_a_policy_still_decides_by_a_feature_with_sentinels_and_the_run_names_it(first, tmp_path, capfd, recwarn):
    rng = np.random.default_rng(0)
    level, action = rng.normal(size=2000), rng.integers(2, size=2000)
    log = pd.DataFrame(
        {"noise": rng.normal(size=2000), "level": level, "action": action, "reward": level * (2 * action - 1)}
    )
    log.loc[first::250, "level"] = -9999
    log.assign(terminated=True).to_csv(tmp_path / "log.csv", index=False)
    config = {"data.path": tmp_path / "log.csv", "data.held_out": 0, "steps": 1500, "run_dir": tmp_path / "run"}
    policy = tdlab.train(agent="cql", config=config).policy
    assert [policy.act({"noise": 0, "level": each}) for each in (-1, -0.4, 0.4, 1)] == [0, 0, 1, 1]
    said = " ".join([*"".join(capfd.readouterr()).split(), *(str(each.message) for each in recwarn)])
    assert f"The feature level is -9999 at the log's step {first + 1}," in said
