"""`tdlab play`."""

import argparse
import os
import sys

from tdlab.commands import against_a_person
from tdlab.commands.opened import OpenedRun
from tdlab.config.schema import DEFAULT_CAP
from tdlab.console.screen import Screen
from tdlab.envs.making import time_limit
from tdlab.errors import TdlabError
from tdlab.evaluation.episodes import play
from tdlab.evaluation.epsilon import with_epsilon
from tdlab.evaluation.rendering import frame_rate, frames, write_gif, write_mp4
from tdlab.runs.target import writing


def run(arguments: argparse.Namespace) -> None:
    screen, out = Screen(None), arguments.out
    if out and out.suffix.lower() not in (".gif", ".mp4"):
        raise TdlabError(f"--out must end in .gif or .mp4, not {out}.")
    if (out and arguments.human) or (arguments.seat and not arguments.human):
        raise TdlabError("--human plays in the terminal, and takes --seat. --out records the policy alone. Choose one.")
    opened = OpenedRun(arguments)
    if arguments.human:
        against_a_person.run(arguments, opened)
        return
    if not out and _has_screen():
        _show(opened, screen)
        return
    path = out or arguments.run / ("best_play.gif" if arguments.best else "play.gif")
    with opened.envs.for_rendering("rgb_array") as env, writing(path) as draft:
        pictures = frames(
            opened.policy, with_epsilon(env, opened.epsilon), opened.seeds, opened.cap or opened.scored_cap
        )
        if path.suffix.lower() == ".mp4":
            write_mp4(draft, pictures, frame_rate(env))
        else:
            with draft.open("wb") as file:
                write_gif(file, pictures, frame_rate(env))
    screen.line(f"Wrote {path}" if out else f"There is no screen, so it was recorded: {path}")


def _has_screen() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _show(opened: OpenedRun, screen: Screen) -> None:
    with opened.envs.for_rendering("human") as env:
        cap = opened.cap or time_limit(env) or opened.scored_cap or DEFAULT_CAP
        for number, seed in enumerate(opened.seeds, 1):
            total = 0.0
            for step in play(opened.policy, with_epsilon(env, opened.epsilon), seed, cap):
                total += step.reward
                if _window_was_closed():
                    return
            screen.line(f"episode {number}: return {total:.6g}")


def _window_was_closed() -> bool:
    pygame = sys.modules.get("pygame")
    return bool(pygame and pygame.display.get_init() and pygame.event.peek(pygame.QUIT))
