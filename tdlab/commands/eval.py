"""`tdlab eval`."""

import argparse
import json
import sys
from contextlib import redirect_stdout

from tdlab.commands.opened import OpenedRun
from tdlab.console.screen import Screen
from tdlab.console.training import interval_in_words
from tdlab.console.words import counted
from tdlab.envs.making import time_limit
from tdlab.envs.running_statistics import warn_of_running_statistics
from tdlab.evaluation.episodes import CONFIDENCE
from tdlab.evaluation.evaluator import Evaluator
from tdlab.evaluation.gain import gain_in_words, gain_result

REPORT_FORMAT = 1


def run(arguments: argparse.Namespace) -> None:
    opened, which = OpenedRun(arguments), "best" if arguments.best else "final"
    with redirect_stdout(sys.stderr):  # progress must not mix with the JSON
        screen = Screen(None)
    with opened.envs() as env, screen.progress():
        warn_of_running_statistics(env)
        evaluator = Evaluator(env, opened.evaluation, seed=opened.seed, steps=opened.steps, pulse=screen.pulse)
        if opened.scored_cap and not (opened.cap or time_limit(env)):
            evaluator.cap = opened.scored_cap
        score, episodes = evaluator.final(opened.policy)
    gain = (
        gain_result([each.rewards for each in episodes], deterministic=score.deterministic) if opened.is_average else {}
    )
    bounds = score.interval()
    if arguments.json:
        about = {"format": REPORT_FORMAT, "run": str(arguments.run), "policy": which}
        print(json.dumps(about | score._asdict() | {"confidence": CONFIDENCE, "interval": bounds} | gain))
        return
    interval = interval_in_words(bounds, "{:.6g}".format)
    if score.deterministic or score.episodes == 1:
        interval = "none, since the task is deterministic" if score.deterministic else "none from one episode"
    rows = {
        "mean return": f"{score.mean:.6g} (sd {score.std:.3g})",
        f"{CONFIDENCE:.0%} interval": interval,
        "mean length": f"{score.length:.6g}",
    }
    rows |= {name.removeprefix("info/").replace("_", " "): f"{mean:.6g}" for name, mean in score.infos.items()}
    if opened.envs.config.self_play:
        rows["opponent"] = "random play, in either seat; tdlab compare plays another"
    if gain:
        rows["gain"] = gain_in_words(gain)
    if score.capped:
        rows["cut short"] = f"{score.capped:,} (see --max-steps)"
    Screen(None).section(f"The {which} policy of {arguments.run}, over {counted(score.episodes, 'episode')}", rows)
