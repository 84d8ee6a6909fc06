"""A log's schema in a run's folder."""

import json
from pathlib import Path

from tabular.errors import ModelError
from tabular.logs.schema import Schema
from tdlab.errors import TdlabError
from tdlab.runs.folder import SCHEMA


def stored_schema(run: Path) -> Schema | None:
    """None for a run from before they were stored."""
    if not (run / SCHEMA).is_file():
        return None
    try:
        return Schema.from_json(json.loads((run / SCHEMA).read_text(encoding="utf-8-sig")))
    except (OSError, ValueError, RecursionError) as error:
        cause = error if isinstance(error, ModelError) else f"it is damaged: {error}."
        raise TdlabError(f"{run / SCHEMA}: {cause} Without this file, the log is read by the run's keys.") from error
