"""`tdlab eval`."""

import argparse
import json
import math

from scipy.special import stdtrit

from tdlab.commands.opened import OpenedRun
from tdlab.console.screen import Screen
from tdlab.console.words import counted
from tdlab.envs.making import make_env, warn_of_running_statistics
from tdlab.evaluation.episodes import Score, evaluate
from tdlab.evaluation.epsilon import with_epsilon

REPORT_FORMAT = 1
CONFIDENCE = 0.95


def interval(score: Score) -> list[float] | None:
    """Student's t interval for the mean over episodes. One episode gives none."""
    freedom = score.episodes - 1
    if freedom == 0:
        return None
    reach = float(stdtrit(freedom, (1 + CONFIDENCE) / 2)) * score.std / math.sqrt(freedom)
    return [score.mean - reach, score.mean + reach]


def run(arguments: argparse.Namespace) -> None:
    opened, which = OpenedRun(arguments), "best" if arguments.best else "final"
    with make_env(opened.env, opened.model, seed=opened.run_seed) as env:
        warn_of_running_statistics(env)
        score = evaluate(opened.policy, with_epsilon(env, opened.epsilon), opened.seeds, opened.cap)
    bounds = interval(score)
    if arguments.json:
        about = {"format": REPORT_FORMAT, "run": str(arguments.run), "policy": which}
        print(json.dumps(about | score._asdict() | {"confidence": CONFIDENCE, "interval": bounds}))
        return
    rows = {
        "mean return": f"{score.mean:.6g} (sd {score.std:.3g})",
        f"{CONFIDENCE:.0%} interval": f"{bounds[0]:.6g} to {bounds[1]:.6g}" if bounds else "none from one episode",
        "mean length": f"{score.length:.6g}",
    }
    if score.capped:
        rows["cut short"] = f"{score.capped:,} (see --max-steps)"
    Screen(None).section(f"The {which} policy of {arguments.run}, over {counted(score.episodes, 'episode')}", rows)
