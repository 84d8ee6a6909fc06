"""How many episodes an evaluation plays, and how long it lets each one run."""

import pickle
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from tdlab.config.schema import DEFAULT_CAP, FINAL_EPISODES, PERIODIC_EPISODES, EvalConfig
from tdlab.envs.episode_ends import InfoMeans
from tdlab.envs.making import time_limit
from tdlab.evaluation.determinism import Determinism
from tdlab.evaluation.episodes import Episode, Score, episode_seeds, play_episode
from tdlab.evaluation.epsilon import with_epsilon
from tdlab.evaluation.lockstep import Copies
from tdlab.learner import Policy
from tdlab.runs.observations import Sample

# Only the time inside the environment counts, and only a slow one has a budget, so others never depend on the clock.
_SLOW_STEP_SECONDS = 3e-4
_PERIODIC_SHARE, _FINAL_SHARE = 0.1, 0.15  # of the training time
_LEAST_PERIODIC_SECONDS, _LEAST_FINAL_SECONDS = 1.0, 5.0
_LEAST_PROBE_STEPS, _MOST_PROBE_SECONDS = 20_000, 10.0
_FINAL_PROBES = 3
_MOST_RESET_SECONDS = 1.0  # in which a slow environment shows that its start is the same for every seed
_MOST_KEPT_EPISODES = 200  # of the final evaluation, for the diagnosis
_PULSE_SECONDS = 0.2


class Evaluator:
    """A run's own evaluation. `pulse` is told in words how far it has come, a few times a second.

    Without a time limit, an episode that reaches `cap` is played on, to see whether it ends by itself. If it does, it
    counts in full and the cap rises. If not, it counts up to the cap, and soon no more are played on.
    """

    def __init__(
        self,
        env: gym.Env,
        config: EvalConfig,
        *,
        seed: int,
        steps: int,
        pulse: Callable[[str], None],
        copies: Copies | None = None,
    ) -> None:
        self._config, self._seed, self._pulse, self._copies = config, seed, pulse, copies
        self.env = _Metered(with_epsilon(env, config.epsilon), lambda step: pulse(f"{self.doing}, step {step:,}"))
        self._determinism, self._is_deterministic = Determinism(self.env.env), False
        self.doing = "evaluating"
        self._limit = config.max_episode_steps or time_limit(env)
        self.cap = self._limit or config.stretch or DEFAULT_CAP
        self.periodic_episodes = config.episodes or PERIODIC_EPISODES  # the fewest that any has had
        self.was_shortened = False  # the final evaluation, to save time
        self._probe_steps, self._longest_in_training = max(steps, _LEAST_PROBE_STEPS), 0
        self._probes = self._patience = 1  # episodes in a row that may yet be played on in vain
        self._debt, self._counted_seconds = 0.0, 0.0
        self.sample = Sample()  # of the final evaluation's observations

    def see_training_episode(self, length: int) -> None:
        self._longest_in_training = max(self._longest_in_training, length)

    def periodic(self, policy: Policy, train_seconds: float) -> Score | None:
        """None if it is left out, because earlier ones took more than their share of the time."""
        credit = _PERIODIC_SHARE * (train_seconds - self._counted_seconds) - self._debt
        self._counted_seconds = train_seconds
        if self._debt and credit < 0:
            self._debt = -credit
            return None
        seeds = episode_seeds(self._seed, self._config.episodes or PERIODIC_EPISODES, final=False)
        budget, before = None if self._config.episodes else max(credit, _LEAST_PERIODIC_SECONDS), self.env.seconds
        score, _ = self.play(policy, seeds, budget, least=1)
        if budget and self.env.is_slow():
            self._debt = max(0.0, self.env.seconds - before - budget)
        if not score.deterministic:
            self.periodic_episodes = min(self.periodic_episodes, score.episodes)
        return score

    def final(self, policy: Policy, train_seconds: float = 0.0) -> tuple[Score, list[Episode]]:
        """The score on held-out seeds, and the first of its episodes."""
        seeds = episode_seeds(self._seed, self._config.final_episodes or FINAL_EPISODES, final=True)
        budget = None if self._config.final_episodes else max(_FINAL_SHARE * train_seconds, _LEAST_FINAL_SECONDS)
        self._probes = self._patience = _FINAL_PROBES
        self.env.sample = self.sample = Sample()
        score, kept = self.play(policy, seeds, budget, least=2)  # the fewest that give an interval
        self.env.sample = None
        if score.deterministic:  # it stands for those that were not played
            kept = [kept[0]._replace(seed=seed) for seed in seeds[:_MOST_KEPT_EPISODES]]
        self.was_shortened = score.episodes < len(seeds) and (self.env.is_slow() or not score.deterministic)
        return score, kept

    def play(
        self, policy: Policy, seeds: list[int], budget: float | None, *, least: int
    ) -> tuple[Score, list[Episode]]:
        """An episode for each seed, unless there is a `budget`.

        Then a deterministic task is played twice, and a slow one `least` times or until it has taken so many seconds.
        """
        returns, kept, infos = list[float](), list[Episode](), InfoMeans()
        steps, capped, identical = 0, 0, True
        for episode in self.episodes(policy, seeds, budget, least):
            returns.append(episode.total)
            infos.add(episode.info)
            steps, capped = steps + len(episode.rewards), capped + episode.capped
            if len(kept) < _MOST_KEPT_EPISODES:
                kept.append(episode)
            identical = identical and episode.is_like(kept[0])
        mean, std, count = float(np.mean(returns)), float(np.std(returns)), len(returns)
        deterministic = self._is_deterministic and len(set(returns)) == 1
        identical = identical or deterministic
        return Score(mean, std, steps / count, count, capped, self.cap, infos.take(), identical, deterministic), kept

    def probe(self, policy: Policy, seeds: list[int]) -> tuple[list[Episode], bool]:
        """The first two episodes, which may raise the cap, and whether every other seed would give the same."""
        return list(islice(self.episodes(policy, seeds, None, least=2), 2)), self._is_deterministic

    def episodes(self, policy: Policy, seeds: list[int], budget: float | None, least: int) -> Iterator[Episode]:
        """In the order of their seeds. After the first two, they may be played side by side in copies."""
        before, traces, self._is_deterministic = self.env.seconds, [], False
        for done, seed in enumerate(seeds):
            if budget and done >= least and self.env.is_slow() and self.env.seconds - before >= budget:
                return
            self.doing = f"evaluating episode {done + 1:,} of {'up to ' if budget else ''}{len(seeds):,}"
            self.env.checksum = 0 if done < 2 else None
            episode = self._episode(policy, seed)
            if done < 2:
                state = self._determinism.fingerprint(policy, seed)
                traces.append((self.env.checksum, episode.rewards.tobytes(), state))
            self.env.checksum = None
            if done == 1 and traces[0] == traces[1] and None not in traces[0]:
                self._is_deterministic = self._starts_alike(policy, seeds)
            yield episode
            if done != 1:
                continue
            if self._is_deterministic and budget:
                return
            is_plain = self._limit and not self.env.is_slow()  # no episode changes the cap, and none is left out
            if is_plain and self._copies and self._copies.can_help(policy, episode, len(seeds) - 2):
                yield from self._copies.play(policy, seeds[2:], self.cap, self._pulse)
                return

    def _starts_alike(self, policy: Policy, seeds: list[int]) -> bool:
        """Whether each seed's reset leaves the same state. It may work out a rare event from the seed itself."""
        starts, deadline = set(), perf_counter() + _MOST_RESET_SECONDS
        for seed in seeds[:_MOST_KEPT_EPISODES]:
            self.env.env.reset(seed=seed)
            starts.add(self._determinism.fingerprint(policy, seed))
            if len(starts) > 1 or None in starts:
                return False
            if self.env.is_slow() and perf_counter() > deadline:
                break
        return True

    def _episode(self, policy: Policy, seed: int) -> Episode:
        if self._limit or not self._probes:
            return play_episode(policy, self.env, seed, self.cap)
        deadline = self.env.seconds + _MOST_PROBE_SECONDS

        def may_go_on(length: int) -> bool:
            too_late = self.env.seconds >= deadline and self.env.is_slow()
            affordable = length < max(self._probe_steps, 2 * self.cap) and not too_late
            return affordable or length < 2 * self._longest_in_training

        episode = play_episode(policy, self.env, seed, self.cap, may_go_on)
        if episode.capped:
            self._probes = 0 if self.env.is_slow() else self._probes - 1
        elif len(episode.rewards) > DEFAULT_CAP:
            self._probes = self._patience
        if len(episode.rewards) > self.cap:
            self.cap = 2 * len(episode.rewards)
        return episode

    def state_dict(self) -> dict[str, Any]:
        return {"cap": None if self._limit else self.cap, "probes": self._probes, "longest": self._longest_in_training}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.cap = self._limit or state["cap"] or DEFAULT_CAP
        self._probes, self._longest_in_training = state["probes"], state["longest"]


class Summary(NamedTuple):
    mean: float
    std: float
    length: float
    episodes: int
    capped: int  # episodes that were cut short


def evaluate(policy: Policy, env: gym.Env, seeds: list[int], max_episode_steps: int | None = None) -> Summary:
    """The undiscounted returns of one greedy episode for each seed."""
    evaluator = Evaluator(env, EvalConfig(max_episode_steps=max_episode_steps), seed=0, steps=0, pulse=lambda _: None)
    return Summary(*evaluator.play(policy, seeds, None, least=1)[0][:5])


class _Metered(gym.Wrapper):
    """Adds up the seconds that the environment takes, and calls `pulse` with the episode's step now and then.

    Unless `checksum` is None, each observation goes into it, and likewise into `sample`.
    """

    def __init__(self, env: gym.Env, pulse: Callable[[int], None]) -> None:
        super().__init__(env)
        self.seconds, self._step, self._pulse, self._next_pulse = 0.0, 0, pulse, 0.0
        self._all_steps = 0
        self.checksum: int | None = None
        self.sample: Sample | None = None

    def is_slow(self) -> bool:
        return self.seconds > _SLOW_STEP_SECONDS * self._all_steps

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        started, self._step = perf_counter(), 0
        first = self.env.reset(seed=seed, options=options)
        self.seconds += perf_counter() - started
        self._see(first[0])
        return first

    def step(self, action: Any) -> Any:
        started = perf_counter()
        outcome = self.env.step(action)
        now = perf_counter()
        self.seconds += now - started
        self._step += 1
        self._all_steps += 1
        if now >= self._next_pulse:
            self._next_pulse = now + _PULSE_SECONDS
            self._pulse(self._step)
        self._see(outcome[0])
        return outcome

    def _see(self, observation: Any) -> None:
        if self.sample:
            self.sample.see(observation)
        checksum, self.checksum = self.checksum, None
        if checksum is not None:
            with suppress(Exception):  # an observation that can't be pickled can't be compared
                self.checksum = zlib.crc32(pickle.dumps(observation), checksum)
