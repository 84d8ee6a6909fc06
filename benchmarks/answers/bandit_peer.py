"""Single-step estimates beside Open Bandit Pipeline's, on the same rows. `pip install --no-deps obp seaborn` adds it.

The rule is the optimal policy, and each log is a middling one of 6,000 rows with its probabilities.
"""

import argparse
import tempfile
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from obp.ope import DoublyRobust, RegressionModel, SelfNormalizedInverseProbabilityWeighting
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks.answers import single
from benchmarks.bench import print_machine, print_table
from tdlab.config.schema import DataConfig
from tdlab.data.reading import as_file, read_log
from tdlab.evaluation.off_policy.estimate import interval
from tdlab.evaluation.off_policy.estimator import Estimator

MODELS, ROWS = {"campaign": single.campaign, "coupons": single.coupons, "dosing": single.dosing}, 6_000

Estimate = tuple[float, float, float]  # and its interval


def ours(log: dict[str, Any], choice: Any) -> Estimate:
    with tempfile.TemporaryDirectory() as folder:
        dataset = read_log(DataConfig(path=str(as_file(log, folder)))).dataset
    value = Estimator(dataset, 0.9).value(lambda rows: choice)
    low, high = interval(value)
    return value.estimate, low, high


def theirs(log: dict[str, Any], choice: Any, actions: int) -> list[Estimate]:
    features = pd.DataFrame(log).drop(
        columns=["action", "reward", "terminated", "propensity", "customer_id"], errors="ignore"
    )
    rows = {"action": log["action"], "reward": log["reward"]}
    model = RegressionModel(HistGradientBoostingRegressor(early_stopping=True, random_state=0), actions)
    rewards = model.fit_predict(pd.get_dummies(features).to_numpy(float), **rows, n_folds=2, random_state=0)
    rows |= {"pscore": log["propensity"], "action_dist": np.eye(actions)[choice][:, :, None]}
    rows |= {"estimated_rewards_by_reg_model": rewards, "position": np.zeros(len(choice), int)}
    found = []
    for estimator in DoublyRobust(), SelfNormalizedInverseProbabilityWeighting():
        _, low, high = estimator.estimate_interval(**rows, n_bootstrap_samples=1_000, random_state=0).values()
        found.append((estimator.estimate_policy_value(**rows), low, high))
    return found


def row(name: str, logs: int) -> list[str]:
    model, found = replace(MODELS[name](), has_probabilities=True), []
    for seed in range(logs):
        log = model.log("middling", ROWS, np.random.default_rng(seed))
        means = model.means(log)
        found.append([ours(log, means.argmax(axis=1)), *theirs(log, means.argmax(axis=1), means.shape[1])])
    estimates, low, high = np.transpose(found)
    errors = np.sqrt(np.mean((estimates / model.optimum - 1) ** 2, axis=1))
    covered = ((low <= model.optimum) & (model.optimum <= high)).sum(axis=1)
    return [name, *(f"{error:.1%}; {count} of {logs}" for error, count in zip(errors, covered, strict=True))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=40)
    logs = parser.parse_args().logs
    print_machine("scikit-learn", "obp")
    print_table(
        ["model", "tdlab", "OBP, doubly robust", "OBP, self-normalized IPW"], (row(name, logs) for name in MODELS)
    )


if __name__ == "__main__":
    main()
