"""Writing a stored run's policy in another format."""

from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tdlab.exports.formats import exported, suffixes_for
from tdlab.runs.observations import kept_observations
from tdlab.runs.target import writing


def export_run(run: Path, policy: Any, out: Path | None, *, best: bool, prefix: str | None) -> dict[str, str]:
    """Returns the `path`, and words on what it holds and how it was checked."""
    path = out or run / f"{'best_policy' if best else 'policy'}{''.join(suffixes_for(policy)[:1])}"
    origin = {"run": run.resolve().name, "policy": "best" if best else "final", "version": version("tdlab")}
    with ExitStack() as drafts:
        own = drafts.enter_context(writing(path))
        files, words = exported(policy, path, kept_observations(run), origin, prefix)
        for name, content in files.items():
            (own if name == path else drafts.enter_context(writing(name))).write_bytes(content)
    return {"path": str(path), **words}
