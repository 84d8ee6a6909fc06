"""A file of finished measurements, so that a benchmark of several hours can be stopped and taken up again."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

FORMAT = 1


class Ledger:
    """It has a line of JSON for each measurement. Delete a line, or the file, to measure again."""

    def __init__(self, path: Path) -> None:
        self._path = path
        path.parent.mkdir(parents=True, exist_ok=True)

    def measured(self, key: str, measure: Callable[[], Any]) -> Any:
        """The result that the file has under `key`, or else that of `measure`, which is then added."""
        for line in self._path.read_text().splitlines() if self._path.exists() else ():
            entry = json.loads(line)
            if (entry["format"], entry["key"]) == (FORMAT, key):
                return entry["result"]
        result = measure()
        with self._path.open("a") as file:
            file.write(json.dumps({"format": FORMAT, "key": key, "result": result}) + "\n")
        return result


def add_ledger(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument(
        "--results",
        type=lambda text: Ledger(Path(text)),
        default=f"runs/{name}.jsonl",
        help="the file that keeps finished runs, which are not run again",
    )
