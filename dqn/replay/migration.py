"""A buffer's state from before the store held raw steps, in today's format.

Such a state holds folded n-step transitions. Each becomes one step with its own discount, past which no return goes.
Sequences, and steps that were still waiting, are unfolded into the steps that they were made of.
"""

import logging
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.errors import SettingError
from dqn.replay.rewards import RewardRange, RewardScale
from dqn.replay.store import Store
from dqn.replay.tables import NONE, Steps, empty_steps
from dqn.settings import Replay

BUFFER_FORMAT = 2  # the first had no number
Arrays = Mapping[str, NDArray]


def upgraded_buffer(state: Mapping[str, Any], layout: dict[str, Any], like: Store, replay: Replay) -> Mapping[str, Any]:
    """The state for a buffer of this `layout`, whose store is `like`."""
    if state.get("format") == BUFFER_FORMAT:
        return state
    if "format" in state:
        raise SettingError(f"This buffer's state has format {state['format']!r}, which needs a newer release of tdlab.")
    arrays, newer = state["arrays"], {**state, "format": BUFFER_FORMAT, "layout": layout}
    has_sequences, entries = "states" in arrays, like.fields["entries"].shape[1] if "entries" in like.fields else 0
    if has_sequences:
        fits = arrays["recent.observations"].shape == (like.streams, replay.burn_in + replay.length + 1, like.features)
    else:
        fits = state["layout"] == layout | {"features": like.features + entries}
    if not fits:
        raise SettingError(f"This state is of a buffer with {state.get('layout', 'other sequences')}, not {layout}.")
    if not arrays:  # it was filled from a log
        return newer | like.state_dict(with_steps=False)

    logging.getLogger("dqn").warning(
        "This state is from an earlier release. Its replay was converted to raw steps, so the run goes on with its"
        " data, but not bit for bit as that release would have."
    )
    store = Store(like.features, like.capacity, streams=like.streams, n_step=like.n_step, gamma=like.gamma)
    if has_sequences:
        newer |= {"priorities": _add_sequences(store, state, replay), "seen": store.added}
    else:
        _add_transitions(store, arrays, int(state["added"]), like)
        _link_rollout(store, state.get("rollout"))
    blank = {
        "rewards": RewardRange().state_dict(),
        "scale": RewardScale().state_dict(),
    }  # the collector's state has them
    return newer | store.state_dict() | blank


def take_over_rewards(store: Store, collector: Mapping[str, Any], *, has_stored_unit: bool) -> None:
    """An earlier collector kept the statistics of the rewards, and stored the rewards themselves in its own unit."""
    store.rewards.load_state_dict(collector["rewards"])
    store.reward_scale.load_state_dict(collector["reward_scale"])
    if has_stored_unit:
        store.tables.steps["reward"] *= store.reward_scale.unit


def without_entries(rows: NDArray[np.float32], like: Store) -> tuple[NDArray[np.float32], dict[str, NDArray]]:
    """A factored action's entries were columns of the observation, before its frames. Returns the rest, and them."""
    if like.encoder is None or rows.shape[-1] == like.features:
        return rows, {}
    first = like.encoder.features + like.encoder.mask_size
    columns = slice(first, first + rows.shape[-1] - like.features)
    return np.delete(rows, columns, axis=-1), {"entries": rows[..., columns].astype(np.int32)}


def _steps(start: NDArray, end: NDArray, stream: int, **outcomes: Any) -> Steps:
    steps = empty_steps(np.array(start, np.float32), np.array(end, np.float32), stream)
    for name, values in outcomes.items():
        steps.outcomes[name] = values
    return steps


def _add_transitions(store: Store, arrays: Arrays, added: int, like: Store) -> None:
    """Each keeps its slot, and with it its priority and its members."""
    start, fields = without_entries(arrays["observations"][:, 0], like)
    end, _ = without_entries(arrays["observations"][:, 1], like)
    outcomes = {name: arrays[name] for name in ("action", "reward", "discount")}
    store.added = added - len(start)
    store.add(_steps(start, end, 0, ends=True, **outcomes), np.arange(store.added, added) % store.capacity, fields)

    for stream in range(store.streams):
        length = arrays[f"window{stream}.length"].item()
        waiting = np.arange(max(length - store.n_step + 1, 0), length) % store.n_step
        start, fields = without_entries(arrays[f"window{stream}.observations"][waiting], like)
        returns, action = arrays[f"window{stream}.reward"][waiting], arrays[f"window{stream}.action"][waiting]
        reward = returns - store.gamma * np.append(returns[1:], 0)[: len(returns)].astype(float)
        end = np.concatenate([start[1:], start[-1:]])  # the last one is unknown, and the next step brings it
        steps = _steps(start, end, stream, action=action, reward=reward, discount=store.gamma)
        store.add(steps, np.arange(len(start)), fields)


def _link_rollout(store: Store, rollout: Mapping[str, Any] | None) -> None:
    """The steps of the rollout in progress are single ones, and λ-returns will go through them."""
    if rollout is not None and rollout["slot"]:
        steps, follower = store.tables.steps, np.array(rollout["follower"][: rollout["slot"]])
        linked = np.flatnonzero(follower != NONE)
        steps["follower"][linked], steps["goes_on"][linked] = follower[linked], True
        steps["previous"][follower[linked]] = linked
        store.tables.streams["latest"] = latest = np.array(rollout["latest"])
        steps["stream"][latest[latest != NONE]] = np.flatnonzero(latest != NONE)


def _add_sequences(store: Store, state: Mapping[str, Any], replay: Replay) -> NDArray[np.float64]:
    """Join the overlapping sequences into episodes again. Returns a priority for each slot, if they had any."""
    arrays, burn_in, stride = state["arrays"], replay.burn_in, replay.stride
    observations, ends, priorities = arrays["observations"], arrays["end"], np.ones(store.capacity)
    rewards, lasts = _unfolded(arrays["reward"], ends, store.gamma), ends.max(axis=1)
    for chain in _chains(arrays, int(state["added"]), stride):
        # Each sequence gives the steps up to the next one's start, and the state that it began in.
        stops = np.array([burn_in + stride] * (len(chain) - 1) + [lasts[chain[-1]]])
        at = owners, times = np.repeat(chain, stops - burn_in), np.concatenate([np.arange(burn_in, s) for s in stops])
        states = np.zeros((len(times), arrays["states"].shape[1]), np.float32)
        states[np.maximum(np.arange(len(chain)) * stride - burn_in, 0)] = arrays["states"][chain]
        outcomes = {"action": arrays["action"][at], "reward": rewards[at], "discount": store.gamma}
        steps = _steps(observations[at], observations[owners, times + 1], 0, **outcomes)
        steps.outcomes["cut"][1:] = ((ends[at] == times + 1) & (ends[at] < lasts[owners]))[:-1]
        steps.outcomes["ends"][-1], steps.outcomes["discount"][-1] = True, arrays["discount"][at][-1]
        if replay.prioritized:
            priorities[(store.added + np.arange(len(times))) % store.capacity] = state["priorities"][owners]
        store.add(steps, np.arange(len(times)), {"state": states})

    recent = {name.removeprefix("recent."): each for name, each in arrays.items() if name.startswith("recent.")}
    for stream, length in enumerate(recent["lengths"].tolist()):  # the steps that no sequence holds yet
        first = length - (length - replay.length) % stride if length >= replay.length else 0
        now, after = ((stream, np.arange(first + shift, length + shift) % (ends.shape[1] + 1)) for shift in (0, 1))
        outcomes = {name: recent[name][now] for name in ("action", "reward", "cut")} | {"discount": store.gamma}
        steps = _steps(recent["observations"][now], recent["observations"][after], stream, **outcomes)
        store.add(steps, np.arange(length - first), {"state": recent["states"][now]})
    return priorities[: len(store)]


def _unfolded(returns: NDArray, ends: NDArray, gamma: float) -> NDArray[np.float64]:
    """The rewards, where the return at each time is the discounted sum of those from there to before its end."""
    rewards = returns.astype(float)
    for time in reversed(range(ends.shape[1])):
        later = np.arange(time + 1, ends.shape[1])
        rewards[:, time] -= (rewards[:, later] * (later < ends[:, time, None])) @ gamma ** (later - time)
    return rewards


def _chains(arrays: Arrays, added: int, stride: int) -> list[list[int]]:
    """The slots of each episode's sequences. One follows another if it begins as that one ends."""
    observations, actions, count = arrays["observations"], arrays["action"], len(arrays["action"])
    chains: list[list[int]] = []
    by_ending = defaultdict[bytes, list[list[int]]](list)
    for slot in (number % count for number in range(added - count, added)):
        fitting = by_ending[observations[slot, :-stride].tobytes() + actions[slot, :-stride].tobytes()]
        chain = fitting.pop() if fitting and arrays["has_burn_in"][slot] else []
        if not chain:
            chains.append(chain)
        chain.append(slot)
        if arrays["end"][slot, -1] and arrays["discount"][slot, -1]:
            by_ending[observations[slot, stride:].tobytes() + actions[slot, stride:].tobytes()].append(chain)
    return chains
