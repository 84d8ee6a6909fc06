"""What differs in building an agent that moves for both players of a game."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from dqn.errors import SettingError
from dqn.settings import IN_GAMES, Settings

_MOST_NUMBERS, _LEAST_CAPACITY = 10**8, 10_000  # of the default replay


def fitted_to_game(settings: Settings, env: Any) -> Settings:
    """A board of marks is not standardized, which would blow up its rarely used cells. A large one gets less replay."""
    first = env[0] if isinstance(env, list | tuple) else env
    observations, actions = (
        getattr(first, f"single_{name}_space", getattr(first, f"{name}_space")) for name in ("observation", "action")
    )
    with suppress(NotImplementedError, ValueError, AttributeError):  # the space has no fixed size
        board: Any = spaces.flatten_space(observations)
        if settings.normalize_observations is None and np.abs([board.low, board.high]).max() <= 1:
            settings = replace(settings, normalize_observations=False)
        if settings.replay.capacity == IN_GAMES["replay"]["capacity"]:
            room = max(_MOST_NUMBERS // (spaces.flatdim(observations) + spaces.flatdim(actions)), _LEAST_CAPACITY)
            settings = replace(settings, replay=replace(settings.replay, capacity=min(room, settings.replay.capacity)))
    return settings


def check_suits_self_play(settings: Settings, given: Mapping[str, Any]) -> None:
    """`given` has, by their names, the things that self-play has no use for."""
    if settings.network.recurrent:
        raise SettingError(
            "In self-play one network moves for both players, so a memory would show each what the other saw. Use"
            " agent=dqn, and put the history of the game in the observation."
        )
    for name in (name for name, is_used in {**given, "hindsight": settings.hindsight.strategy}.items() if is_used):
        raise SettingError(f"Self-play doesn't go with {name}. Leave it out.")
