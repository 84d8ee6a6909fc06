"""What a run ran on."""

import json
import platform
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path

_PACKAGES = ("tdlab", "gymnasium", "hydra-core", "numba", "numpy", "scipy", "torch")


def versions() -> dict[str, str | None]:
    found: dict[str, str | None] = {"python": platform.python_version(), "git_commit": _git_commit()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _git_commit() -> str | None:
    """The commit of tdlab's checkout, with -dirty after uncommitted edits, or the one that pip installed from."""
    checkout = Path(__file__).resolve().parents[2]
    with suppress(OSError, subprocess.SubprocessError, metadata.PackageNotFoundError, KeyError):
        if (checkout / ".git").exists():
            command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            return subprocess.run(command, cwd=checkout, capture_output=True, text=True, check=True).stdout.strip()
        origin = json.loads(metadata.distribution("tdlab").read_text("direct_url.json") or "{}")
        return str(origin["vcs_info"]["commit_id"])
    return None
