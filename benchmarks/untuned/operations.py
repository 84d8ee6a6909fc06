"""Inventory, queueing, maintenance and pricing problems and a lottery, in the raw units that a user would give them.

Each class simulates its problem in `sample`, and lists the exact probabilities in `outcomes`, which only scoring reads.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

Outcomes = Iterator[tuple[float, Any, float, bool]]  # probability, next state, reward, terminated
Sample = tuple[Any, float, bool]


class FiniteEnv(gym.Env, ABC):
    """An episode starts in any of `starts` with equal probability."""

    states: Sequence[Any]
    starts: Sequence[Any]

    @abstractmethod
    def observe(self, state: Any) -> Any: ...

    @abstractmethod
    def sample(self, state: Any, action: int) -> Sample: ...

    @abstractmethod
    def outcomes(self, state: Any, action: int) -> Outcomes: ...

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.state = self.starts[int(self.np_random.integers(len(self.starts)))]
        return self.observe(self.state), {}

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.state, reward, terminated = self.sample(self.state, int(action))
        return self.observe(self.state), float(reward), terminated, False, {}


def capped_poisson(mean: float, cap: int) -> list[tuple[int, float]]:
    """The values and probabilities of min(X, cap), where X is Poisson."""
    below = [math.exp(-mean) * mean**count / math.factorial(count) for count in range(cap)]
    return list(enumerate([*below, max(0.0, 1 - sum(below))]))


class Inventory(FiniteEnv):
    """A shop orders cases that arrive overnight. Demand follows the weekday, and unmet demand is lost. In cents."""

    SHELF, CASE = 40, 6
    DEMAND = (2.0, 2.0, 3.0, 3.0, 6.0, 9.0, 1.0)
    PRICE, UNIT_COST, DELIVERY, HOLDING = 1099, 450, 2500, 45

    observation_space = spaces.Box(np.zeros(2, np.float32), np.array([SHELF, 6], np.float32))
    action_space = spaces.Discrete(5)
    states = tuple(product(range(SHELF + 1), range(7)))
    starts = ((10, 0),)

    def observe(self, state: tuple[int, int]) -> Any:
        return np.array(state, np.float32)

    def _close_day(self, stock: int, day: int, cases: int, sold: int) -> Sample:
        cost = self.HOLDING * (stock - sold)
        if cases:
            cost += self.DELIVERY + self.UNIT_COST * self.CASE * cases
        return (min(stock - sold + self.CASE * cases, self.SHELF), (day + 1) % 7), self.PRICE * sold - cost, False

    def sample(self, state: tuple[int, int], action: int) -> Sample:
        stock, day = state
        return self._close_day(stock, day, action, min(stock, self.np_random.poisson(self.DEMAND[day])))

    def outcomes(self, state: tuple[int, int], action: int) -> Outcomes:
        stock, day = state
        for sold, probability in capped_poisson(self.DEMAND[day], stock):
            yield probability, *self._close_day(stock, day, action, sold)


class Admission(FiniteEnv):
    """A workshop declines or accepts one offer a step, and pays for each job that waits in its queue. In cents."""

    ROOM, COMPLETION, WAITING = 15, 0.4, 150
    OFFERS = (400, 900, 2000, 4500, 9000)

    observation_space = spaces.Dict(
        {"queue": spaces.Box(0, ROOM, (1,), np.int64), "offer_cents": spaces.Box(0, np.inf, (1,), np.float64)}
    )
    action_space = spaces.Discrete(2)
    states = tuple(product(range(ROOM + 1), OFFERS))
    starts = tuple(product([0], OFFERS))

    def observe(self, state: tuple[int, int]) -> Any:
        return {"queue": np.array([state[0]], np.int64), "offer_cents": np.array([state[1]], np.float64)}

    def _decide(self, queue: int, offer: int, accept: int) -> tuple[int, float]:
        if accept and queue < self.ROOM:
            return queue + 1, offer - self.WAITING * (queue + 1)
        return queue, -self.WAITING * queue

    def sample(self, state: tuple[int, int], action: int) -> Sample:
        queue, reward = self._decide(*state, action)
        if queue and self.np_random.random() < self.COMPLETION:
            queue -= 1
        return (queue, self.OFFERS[self.np_random.integers(len(self.OFFERS))]), reward, False

    def outcomes(self, state: tuple[int, int], action: int) -> Outcomes:
        queue, reward = self._decide(*state, action)
        for offer in self.OFFERS:
            yield self.COMPLETION / len(self.OFFERS), (max(queue - 1, 0), offer), reward, False
            yield (1 - self.COMPLETION) / len(self.OFFERS), (queue, offer), reward, False


class Autoscaling(FiniteEnv):
    """Each minute a service stops a server, waits or starts one, under quiet or busy traffic. In dollars."""

    ROOM, MOST_SERVERS, SWITCH = 10, 4, 0.04
    ARRIVALS = (0.3, 2.4)  # jobs a minute; a server finishes one
    RENT, START, WAITING, FULL = 0.004, 0.003, 0.002, 0.02

    observation_space = spaces.Box(0, np.inf, (3,), np.float32)
    action_space = spaces.Discrete(3)
    states = tuple(product(range(ROOM + 1), range(1, MOST_SERVERS + 1), range(2)))
    starts = ((0, 2, 0), (0, 2, 1))

    def observe(self, state: tuple[int, int, int]) -> Any:
        backlog, servers, busy = state
        return np.array([backlog, servers, 1440 * self.ARRIVALS[busy]], np.float32)  # the last is in jobs a day

    def _serve(self, backlog: int, servers: int, action: int) -> tuple[int, int, float]:
        """The jobs left waiting, the next minute's servers and this minute's reward."""
        waiting, next_servers = max(backlog - servers, 0), min(max(servers + action - 1, 1), self.MOST_SERVERS)
        cost = self.RENT * servers + self.WAITING * waiting
        if next_servers > servers:
            cost += self.START
        if backlog == self.ROOM:
            cost += self.FULL
        return waiting, next_servers, -cost

    def sample(self, state: tuple[int, int, int], action: int) -> Sample:
        backlog, servers, busy = state
        waiting, servers, reward = self._serve(backlog, servers, action)
        backlog = min(waiting + self.np_random.poisson(self.ARRIVALS[busy]), self.ROOM)
        if self.np_random.random() < self.SWITCH:
            busy = 1 - busy
        return (backlog, servers, busy), reward, False

    def outcomes(self, state: tuple[int, int, int], action: int) -> Outcomes:
        backlog, servers, busy = state
        waiting, servers, reward = self._serve(backlog, servers, action)
        for arrivals, probability in capped_poisson(self.ARRIVALS[busy], self.ROOM - waiting):
            yield probability * (1 - self.SWITCH), (waiting + arrivals, servers, busy), reward, False
            yield probability * self.SWITCH, (waiting + arrivals, servers, 1 - busy), reward, False


class Maintenance(FiniteEnv):
    """A pump runs, or stops for an overhaul. Wear hardly lowers its output, but risks a rare, costly failure. In euros.

    The observation is vibration in mm/s, temperature in kelvin, and a mains voltage that never changes.
    """

    WORN_OUT, WEARING = 12, 0.5
    OUTPUT, OUTPUT_LOST, OVERHAUL, FAILURE = 1200, 10, 3000, 60_000

    observation_space = spaces.Box(-np.inf, np.inf, (3,), np.float32)
    action_space = spaces.Discrete(2)
    states = tuple(range(WORN_OUT + 1))
    starts = states  # pumps are taken over in any condition

    def observe(self, state: int) -> Any:
        return np.array([1.8 + 0.05 * state**2, 318 + 1.5 * state, 400], np.float32)

    def _risk(self, wear: int) -> float:
        return 0.08 * (wear / self.WORN_OUT) ** 4

    def sample(self, state: int, action: int) -> Sample:
        if action:
            return 0, -self.OVERHAUL, False
        if self.np_random.random() < self._risk(state):
            return 0, -self.FAILURE, False
        wears = self.np_random.random() < self.WEARING
        return min(state + wears, self.WORN_OUT), self.OUTPUT - self.OUTPUT_LOST * state, False

    def outcomes(self, state: int, action: int) -> Outcomes:
        if action:
            yield 1.0, 0, -self.OVERHAUL, False
            return
        risk, output = self._risk(state), self.OUTPUT - self.OUTPUT_LOST * state
        yield risk, 0, -self.FAILURE, False
        yield (1 - risk) * self.WEARING, min(state + 1, self.WORN_OUT), output, False
        yield (1 - risk) * (1 - self.WEARING), state, output, False


class Pricing(FiniteEnv):
    """A shuttle sets each day's fare until departure. Late buyers pay more, and empty seats earn nothing. In cents."""

    SEATS, DAYS = 12, 7
    FARES = (1500, 2900, 5500, 9900)

    observation_space = spaces.Dict(
        {"seats": spaces.Box(0, SEATS, (1,), np.float32), "hours_left": spaces.Box(0, 24 * DAYS, (1,), np.float32)}
    )
    action_space = spaces.Discrete(len(FARES))
    states = tuple(product(range(SEATS + 1), range(DAYS + 1)))
    starts = tuple(product([4, 8, SEATS], [DAYS]))

    def observe(self, state: tuple[int, int]) -> Any:
        return {"seats": np.array([state[0]], np.float32), "hours_left": np.array([24 * state[1]], np.float32)}

    def _demand(self, days: int, action: int) -> float:
        typical_budget = 8000 - 800 * days
        return 2.5 / (1 + (self.FARES[action] / typical_budget) ** 4)

    def _sell(self, seats: int, days: int, action: int, sold: int) -> Sample:
        return (seats - sold, max(days - 1, 0)), self.FARES[action] * sold, days <= 1 or sold == seats

    def sample(self, state: tuple[int, int], action: int) -> Sample:
        seats, days = state
        return self._sell(seats, days, action, min(seats, self.np_random.poisson(self._demand(days, action))))

    def outcomes(self, state: tuple[int, int], action: int) -> Outcomes:
        seats, days = state
        for sold, probability in capped_poisson(self._demand(days, action), seats):
            yield probability, *self._sell(seats, days, action, sold)


class Lottery(FiniteEnv):
    """One step: take 10 for sure, or the ticket shown. Every ticket's median is 0, but two have a mean of 30."""

    SURE = 10.0

    observation_space = spaces.Box(0, np.inf, (2,), np.float32)
    action_space = spaces.Discrete(2)
    states = starts = ((0.1, 300.0), (0.02, 1500.0), (0.1, 20.0), (0.02, 100.0))  # the odds and the prize

    def observe(self, state: tuple[float, float]) -> Any:
        return np.array(state, np.float32)

    def sample(self, state: tuple[float, float], action: int) -> Sample:
        odds, prize = state
        if not action:
            return state, self.SURE, True
        return state, prize if self.np_random.random() < odds else 0.0, True

    def outcomes(self, state: tuple[float, float], action: int) -> Outcomes:
        odds, prize = state
        if action:
            yield odds, state, prize, True
            yield 1 - odds, state, 0.0, True
        else:
            yield 1.0, state, self.SURE, True


gym.register("Inventory-v0", f"{__name__}:Inventory", max_episode_steps=182)
gym.register("Admission-v0", f"{__name__}:Admission", max_episode_steps=200)
gym.register("Autoscaling-v0", f"{__name__}:Autoscaling", max_episode_steps=240)
gym.register("Maintenance-v0", f"{__name__}:Maintenance", max_episode_steps=365)
gym.register("Pricing-v0", f"{__name__}:Pricing")
gym.register("LotteryTickets-v0", f"{__name__}:Lottery")
