"""The file that a command writes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tdlab.errors import TdlabError
from tdlab.runs.folder import is_record, replacing


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Write a file atomically. A place that can't be written is refused before the work is done."""
    if is_record(path):
        raise TdlabError(f"{path} is one of a run's own files. Choose another name with --out.")
    try:
        with replacing(path) as draft:
            draft.touch()
            yield draft
    except OSError as error:
        raise TdlabError(f"Can't write {path}: {error.strerror or error}. Choose another place with --out.") from error
