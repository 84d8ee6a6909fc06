"""A front as a table, with a column for each objective."""

import os
from collections.abc import Sequence

import numpy as np

from tabular.arrays.columns import plain_name
from tabular.arrays.tables import Floats
from tabular.errors import ModelError
from tabular.files.decoding import read_text
from tabular.files.delimited import read_table
from tabular.files.formats import naming_file, require_file, writing_csv
from tabular.files.text import Numbers, as_cell


def write_front(given: str | os.PathLike[str], objectives: Sequence[str], points: Floats) -> None:
    with writing_csv(given, map(as_cell, objectives)) as writer:
        writer.writerows(points.tolist())


def read_front(given: str | os.PathLike[str], objectives: Sequence[str]) -> Floats:
    with naming_file(given) as path:
        require_file(path)
        table = read_table(read_text(path), [plain_name(as_cell(name)) for name in objectives], ())
        texts = [text for column in table.columns.values() for text in column]
        number = Numbers(texts, presume=None if table.delimiter == ";" else ".")
        rows = []
        for place, *cells in zip(table.places, *table.columns.values(), strict=True):
            try:
                rows.append([number(f"the {name}", cell) for name, cell in zip(objectives, cells, strict=True)])
            except ModelError as error:
                raise ModelError(f"{place}{error}") from None
        if not rows:
            raise ModelError("it has no points. Add a row for each.")
    return np.array(rows)
