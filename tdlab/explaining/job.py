"""Explaining a stored run, and writing the page, the JSON and the rule."""

import json
from contextlib import ExitStack
from importlib.metadata import version
from typing import Any

import numpy as np

from dqn.errors import check_count, check_number
from tdlab.config.checks import setting_errors
from tdlab.config.schema import MOST_LEAVES, EnvConfig
from tdlab.envs.global_random import globals_set_aside
from tdlab.errors import TdlabError
from tdlab.explaining.explanation import explanation_in
from tdlab.explaining.opening import Asked, baseline_of, world_of
from tdlab.explaining.page import explanation_page
from tdlab.explaining.rule import rule_source
from tdlab.jobs.reopening import Reopened
from tdlab.process import limit_threads
from tdlab.runs.stored import StoredRun
from tdlab.runs.target import writing

REPORT_FORMAT = 1
PAGE, REPORT, RULE = "explanation.html", "explanation.json", "tree_rule.py"


def explain_run(run: StoredRun, policy: Any, asked: Asked) -> dict[str, Any]:
    """The result is what the JSON holds."""
    seed, folder = Reopened(run).seed if asked.seed is None else asked.seed, asked.out or run.path
    with setting_errors():
        check_count("leaves", asked.leaves, most=MOST_LEAVES)
        check_count("seed", seed, least=0, most=2**64)
        check_number("seconds", asked.seconds, zero=False)
    page, report, rule = (folder / f"{'best_' * asked.best}{name}" for name in (PAGE, REPORT, RULE))
    limit_threads(1)
    with ExitStack() as opened, globals_set_aside(seed):
        baseline, warnings = baseline_of(run, asked)
        world = world_of(run, policy, baseline, asked, seed, opened)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise TdlabError(f"Can't write to {folder}: {error.strerror}. Choose another place with --out.") from error
        draft = opened.enter_context(writing(page))
        found, tree, visits = explanation_in(world, asked.leaves, np.random.default_rng(seed))
        about: dict[str, Any] = {
            "format": REPORT_FORMAT,
            "run": str(run.path),
            "policy": "best" if asked.best else "final",
        }
        found = about | {"estimated": bool(run.config["env"].get("absent")), **found, "page": str(page.absolute())}
        found["warnings"] += warnings
        if run.config["criterion"] == "average" and found["length"]:
            found["gain"] = found["return"] / found["length"]
        if tree is not None:
            origin = {"run": run.path.resolve().name, "policy": found["policy"], "version": version("tdlab")}
            sees = {key: run.config["env"].get(key) for key in ("frame_stack", "observe")}
            sees = {key: value for key, value in sees.items() if value not in (None, 1, EnvConfig.observe)}
            constants = {"ORIGIN": origin} | ({"SEES": sees} if sees else {})
            source = rule_source(tree, world.view, world.actions, constants, masked=world.has_masks)
            opened.enter_context(writing(rule)).write_text(source, encoding="utf-8")
            found["tree"]["path"] = str(rule.absolute())
        draft.write_text(explanation_page(found, world, visits), encoding="utf-8", errors="replace")
        opened.enter_context(writing(report)).write_text(json.dumps(found, indent=2) + "\n", encoding="utf-8")
    return found
