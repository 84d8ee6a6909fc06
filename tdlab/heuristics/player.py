"""A heuristic as a policy in one environment."""

import inspect
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gymnasium as gym

from tdlab.errors import TdlabError, in_words
from tdlab.evaluation.episodes import with_masks
from tdlab.heuristics.actions import ActionCheck
from tdlab.heuristics.heuristic import Heuristic

_ON_REQUEST = ("info", "env", "mask")
_BOOKKEEPING = (
    "gymnasium.wrappers.common",
    "tdlab.envs.",
    "tdlab.evaluation.",
)  # the modules of wrappers that users never asked for


class HeuristicError(TdlabError):
    """It raised, or its action can't be taken."""


class Player:
    """It gives the heuristic what that has parameters for, and checks its actions."""

    masked = takes_info = True

    def __init__(self, heuristic: Heuristic, env: gym.Env, grid: Any) -> None:
        actor, self._words, self._check = heuristic.actor, str(heuristic), ActionCheck(env, grid)
        self._act = with_masks(actor).act if heuristic.is_stored else getattr(actor, "act", actor)
        self._reset, self._horizon = getattr(actor, "reset", None), getattr(actor, "horizon", None)
        self._env, self._step = _as_the_user_made_it(env), 0
        names = _parameters(self._act)
        self._wanted = [name for name in _ON_REQUEST if name in names]
        self._takes_step = "step" in names and heuristic.is_stored and bool(self._horizon)
        # The observation goes to the first other parameter. A heuristic may go by `info` or `env` alone.
        self._observed_as = next((name for name in names if name not in _ON_REQUEST), None)
        self._is_by_position = not names or names[0] not in _ON_REQUEST
        self._fix = "Correct it."
        if heuristic.is_stored:
            self._fix = "Was that run trained on the same observations and actions?"

    def reset(self) -> None:
        self._step = 0
        try:
            if callable(self._reset):
                self._reset()
        except Exception as error:
            raise HeuristicError(f"The {self._words} failed in `reset`: {_with_line(error)}. {self._fix}") from error

    def act(self, observation: Any, *, mask: Any = None, info: Any = None) -> Any:
        known = {"info": info, "env": self._env, "mask": mask}
        keywords = {name: known[name] for name in self._wanted}
        if self._takes_step:
            keywords["step"] = min(self._step, int(self._horizon or 0) - 1)
        if self._observed_as and not self._is_by_position:
            keywords[self._observed_as] = observation
        self._step += 1
        try:
            action = self._act(observation, **keywords) if self._is_by_position else self._act(**keywords)
        except Exception as error:
            raise self._error(f"raised {_with_line(error)}", observation) from error
        try:
            return self._check.accepted(action, mask)
        except ValueError as error:
            raise self._error(f"returned {action!r:.200}, {error}", observation) from None

    def _error(self, what: str, observation: Any) -> HeuristicError:
        seen = " ".join(repr(observation).split())
        where = f"That was at step {self._step:,} of an episode, for the observation {seen:.300}"
        return HeuristicError(f"The {self._words} {what}. {where}. {self._fix}")


def _parameters(function: Callable[..., Any]) -> list[str]:
    with suppress(TypeError, ValueError):  # a compiled function may not tell
        return [name for name, each in inspect.signature(function).parameters.items() if each.kind != each.VAR_KEYWORD]
    return []


def _as_the_user_made_it(env: gym.Env) -> Any:
    """Gymnasium's wrappers hide an environment's attributes, so those that only keep books are taken off.

    A game is given as PettingZoo has it.
    """
    while isinstance(env, gym.Wrapper) and type(env).__module__.startswith(_BOOKKEEPING):
        env = env.env
    return env.game if type(env).__module__ == "tabular.games.self_play" else env  # type: ignore[attr-defined]


def _with_line(error: Exception) -> str:
    """With the first line of the heuristic's own code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    return in_words(error).rstrip(".") + (f" ({frames[0].filename}, line {frames[0].lineno})" if frames else "")
