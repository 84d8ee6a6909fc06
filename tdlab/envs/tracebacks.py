"""Telling an error of the user's environment from one of tdlab's own."""

import traceback
from types import TracebackType

import gymnasium as gym

import dqn


def environment_traceback(error: BaseException) -> str | None:
    """The traceback from the environment's own code onwards, or None if the error was not raised in an environment."""
    if isinstance(error, dqn.WorkerError):
        return "".join(getattr(error, "__notes__", ())).rstrip() or None
    if _is_about_compiled_code(error):
        return None
    entry, outermost = error.__traceback__, None
    while entry is not None:
        if isinstance(entry.tb_frame.f_locals.get("self"), gym.Env):
            outermost = outermost or entry
            if not _is_ours_or_a_stock_wrapper(entry):
                break
        entry = entry.tb_next
    if outermost is None:
        return None
    return "".join(traceback.format_exception(type(error), error, entry or outermost)).rstrip()


def _is_ours_or_a_stock_wrapper(entry: TracebackType) -> bool:
    module: str = entry.tb_frame.f_globals.get("__name__", "")
    return module.startswith(("tdlab.", "gymnasium.core", "gymnasium.wrappers."))


def _is_about_compiled_code(error: BaseException) -> bool:
    """Such code has no frames to show, and the message names the function."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return bool(frames) and frames[-1].f_globals.get("__name__") == "dqn.compiled.simulation"
