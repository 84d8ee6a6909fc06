"""Models in which each row is a decision of its own. A policy's value is its mean expected reward on fresh cases."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from benchmarks.answers.sequential import EPSILONS, Array

Cases = dict[str, Array]
_FRESH = 200_000


@dataclass(frozen=True)
class Single:
    """`cases` draws so many, and `means` gives each action's expected reward in them. `pay` draws the rewards."""

    cases: Callable[[int, np.random.Generator], Cases]
    means: Callable[[Cases], Array]
    pay: Callable[[Array, Cases, np.random.Generator], Array]
    has_probabilities: bool = False
    gamma: float = 0.9

    @cached_property
    def _fresh(self) -> tuple[Cases, Array]:
        cases = self.cases(_FRESH, np.random.default_rng(10**9))
        return cases, self.means(cases)

    def behaviour(self, kind: str, cases: Cases) -> Array:
        """The middling policy takes the action after the best one wherever the first feature is high."""
        means = self.means(cases)
        slip = (next(iter(cases.values())) > np.median(next(iter(self._fresh[0].values())))) * (kind == "middling")
        usual = np.eye(means.shape[1])[(means.argmax(axis=1) + slip) % means.shape[1]]
        return np.asarray((1 - EPSILONS[kind]) * usual + EPSILONS[kind] / means.shape[1])

    @property
    def optimum(self) -> float:
        return float(self._fresh[1].max(axis=1).mean())

    def logged_value(self, kind: str) -> float:
        return float((self.behaviour(kind, self._fresh[0]) * self._fresh[1]).sum(axis=1).mean())

    def value(self, act_batch: Callable[[Any], Any]) -> float:
        cases, means = self._fresh
        return float(means[np.arange(_FRESH), act_batch(cases)].mean())

    def log(self, kind: str, rows: int, rng: np.random.Generator) -> Cases:
        cases = self.cases(rows, rng)
        policy, each = self.behaviour(kind, cases), np.arange(rows)
        action = (policy.cumsum(axis=1)[:, :-1] < rng.random((rows, 1))).sum(axis=1)
        log = cases | {"action": action, "reward": self.pay(self.means(cases)[each, action], cases, rng)}
        return (
            log | {"terminated": each >= 0} | ({"propensity": policy[each, action]} if self.has_probabilities else {})
        )


def _numbers(count: int, rows: int, rng: np.random.Generator) -> Cases:
    return {f"x{at}": rng.standard_normal(rows).round(3) for at in range(count)}


def _sale(means: Array, cases: Cases, rng: np.random.Generator) -> Array:
    return np.asarray((rng.random(len(means)) < means) * 1.0)


def campaign() -> Single:
    """No letter, or one of two. One suits recent buyers, the other the web's customers, and both annoy some."""

    def cases(rows: int, rng: np.random.Generator) -> Cases:
        return _numbers(7, rows, rng) | {"channel": rng.choice(["phone", "shop", "web"], rows)}

    def means(given: Cases) -> Array:
        base, annoyed = -1.9 + 0.5 * given["x0"] + 0.3 * given["x3"], -0.8 * (given["x2"] > 0.8)
        letters = 0.1 + 0.7 * np.tanh(given["x1"]) + annoyed, -0.2 + 0.9 * (given["channel"] == "web") + annoyed
        return np.asarray(expit(base[:, None] + np.column_stack([0 * base, *letters])))

    return Single(cases, means, _sale)


def coupons() -> Single:
    """Ten sizes of coupon, for customers who come ten times each and differ in ways that the log doesn't show."""

    def cases(rows: int, rng: np.random.Generator) -> Cases:
        customer = rng.integers(rows // 10, size=rows)
        return {name: each[customer] for name, each in _numbers(3, rows // 10, rng).items()} | {"customer_id": customer}

    def means(given: Cases) -> Array:
        best = np.clip(4.5 + 2.5 * given["x1"], 0, 9)[:, None]
        return np.asarray(
            np.exp(0.3 * given["x0"])[:, None] * (10 - 0.25 * np.minimum((np.arange(10) - best) ** 2, 25))
        )

    def pay(means: Array, given: Cases, rng: np.random.Generator) -> Array:
        own = rng.gamma(4, 0.25, given["customer_id"].max() + 1)[given["customer_id"]]
        return np.asarray(means * own * rng.exponential(size=len(means)))

    return Single(cases, means, pay, has_probabilities=True)


def placebo() -> Single:
    """The first action is a little better than the other three everywhere, and no feature says anything of that."""

    def means(given: Cases) -> Array:
        return np.asarray(expit(given["x0"] - 1)[:, None] * [1, 0.97, 0.97, 0.97])

    return Single(lambda rows, rng: _numbers(10, rows, rng), means, _sale)


def dosing() -> Single:
    """Five doses. The right one rises with weight and falls with age, and a ward changes it."""

    def cases(rows: int, rng: np.random.Generator) -> Cases:
        return _numbers(6, rows, rng) | {"ward": rng.choice([f"W{each}" for each in range(40)], rows)}

    def means(given: Cases) -> Array:
        ward = np.sin(np.char.lstrip(given["ward"], "W").astype(int) * 2.0)
        right = 2 + 0.8 * given["x0"] - 0.6 * given["x1"] + 0.5 * given["x2"] * given["x3"] + 0.6 * ward
        return np.asarray(expit(1 + 0.5 * given["x4"][:, None] - 0.9 * np.abs(np.arange(5) - right[:, None])))

    return Single(cases, means, _sale)
