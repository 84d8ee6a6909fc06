"""The collector's way to run a compiled environment in a kernel, and what keeps it from doing so."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from dqn.acting import rollout
from dqn.acting.episode_statistics import FINISHED
from dqn.acting.exploration import Exploration, not_finite
from dqn.acting.gymnasium_vector import GymnasiumVector
from dqn.acting.recorder import Episode
from dqn.compiled.forms import CompiledVectorEnv
from dqn.engines.fused.acting import KernelActor
from dqn.errors import TERMINATES, SettingError
from dqn.jit import specialize
from dqn.jit.closures import bit_stream
from dqn.networks.q_network import QFunction
from dqn.replay.store import Store
from dqn.spaces.actions import action_table

if TYPE_CHECKING:
    from dqn.acting.collector import Collector

_MOST_LAUNCHES = 4_096  # in one call of the kernel, after which Python sees a signal
_ROOM = 4_096  # for episodes, beyond those of one launch


def why_no_compiled_loop(collector: "Collector", q_values: QFunction | None) -> str | None:
    observations, feed = collector.encoder.observations, collector.feed
    if collector._following:
        return "a guide is a Python function"
    if not isinstance(feed, GymnasiumVector):
        return "it needs the environment's vector form, and not separate copies"
    obstacles = {
        "the vector environment has a wrapper": not isinstance(feed.env, CompiledVectorEnv),
        "the exploration strategy is a Python function": type(collector._exploration) is not Exploration,
        "the intrinsic reward is a Python function": collector.intrinsic_reward,
        "the observations are images": collector.encoder.frames,
        "the observations are a set of rows": "set" in observations,
        "the observations are categories": observations["type"] != "numbers",
        "the actions are factored": "factored" in collector.actions,
        "the network has memory or is an ensemble": collector.context,
        "the fused engine does not compute the Q-values": not isinstance(q_values, KernelActor),
    }
    return next((words for words, applies in obstacles.items() if applies), None)


class CompiledLoop:
    """A part of `collector`, whose state it moves on. It has none of its own that a resumed run needs."""

    def __init__(self, collector: "Collector", store: Store, network: KernelActor) -> None:
        feed, encoder, streams = collector.feed, collector.encoder, collector.streams
        assert isinstance(feed, GymnasiumVector)
        assert isinstance(feed.env, CompiledVectorEnv)
        self._collector, self._store, self._network, self._feed = collector, store, network, feed
        self._simulation, self._answer, self._normalizer = feed.env.simulation, feed.env.answer, encoder.normalizer
        table = action_table(collector.actions)
        self._actor = rollout.Actor(
            collector._statistics,
            collector._exploration.choosing,
            collector._exploration.mean_duration,
            bit_stream(collector.rng),
            collector._seeds,
            encoder.origin,
            collector._steps,
            collector._history,
            np.array(table.reshape(len(table), -1), np.float64, order="C"),
            collector.may_terminate,
            inputs=np.zeros((streams, encoder.features), np.float32),
            everyone=collector._everyone,
            streams=np.zeros(streams, np.int64),
            ended=np.zeros(streams + _ROOM, FINISHED),
            progress=np.zeros(1, rollout.PROGRESS),
        )
        self._roll_out: Callable[..., int] = specialize(rollout.roll_out, *self._arguments(), np.zeros(0), 0)

    def _arguments(self) -> tuple[Any, ...]:
        normalizer, simulation = self._normalizer, self._simulation
        environment, network = simulation.closure.bound, self._network.pass_for(simulation.count)
        counting = normalizer.counting() if normalizer else None
        return self._actor, counting, simulation.copies, environment, network, self._store.tables

    def is_ready(self) -> bool:
        """Python makes the first reset, shows the normalizer its first observations, and repeats a step that failed."""
        normalizer = self._normalizer
        is_surveyed = normalizer is None or (normalizer.has_origin and normalizer.outliers.is_surveyed)
        return is_surveyed and self._feed.is_between_steps

    def run(self, last: int, epsilon: Callable[[int], float]) -> None:
        """Take steps towards the step `last`."""
        collector, streams, waiting = self._collector, self._collector.streams, len(self._collector._launched)
        last = min(last, collector.steps + _MOST_LAUNCHES * streams)
        epsilons = _at_each(epsilon, range(collector.steps + waiting, last, streams))
        self._actor.progress[0] = collector.steps, self._store.added, streams - waiting, 0, 0, 0, 0
        arguments = self._arguments()
        try:
            reason = self._roll_out(*arguments, epsilons, last)
        except Exception as error:  # only the user's functions raise
            raise self._simulation.raised(error) from None
        finally:
            self._catch_up()
        if reason == rollout.HAS_OUTLIER:
            assert self._normalizer is not None
            *_, seen, first_step = self._actor.progress.item(0)
            self._normalizer.report_outliers(collector.encoder.rows[2], self._actor.streams[:seen], first_step)
        elif reason == rollout.Q_NOT_FINITE:
            raise not_finite()
        elif reason == rollout.TERMINATED:
            raise SettingError(TERMINATES)
        elif reason != rollout.DONE:
            raise self._simulation.refused(reason)

    def _catch_up(self) -> None:
        """Leave the collector, its feed and the store as the same steps in Python would have."""
        collector = self._collector
        collector.steps, self._store.added, stored, ended, has_failed, *_ = self._actor.progress.item(0)
        collector._launched = collector._everyone[stored:]
        collector._idle = collector.streams - int(np.count_nonzero(collector._playing))
        if ended:
            collector._ended += map(Episode._make, self._actor.ended[:ended].tolist())
        self._feed.was_stepped(self._answer)
        if has_failed:
            self._feed.launch(collector._launched, collector._exploration.actions)
            collector._fail()


def _at_each(epsilon: Callable[[int], float], steps: range) -> np.ndarray:
    """An agent's timetable gives them all at once."""
    at_each = getattr(epsilon, "at_each", None)
    return np.asarray(at_each(steps) if at_each else [epsilon(step) for step in steps], np.float64)
