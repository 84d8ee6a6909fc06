import pytest

from tdlab.config.schema import DataConfig
from tdlab.data.reading import as_file, read_log


@pytest.fixture
def read_data(tmp_path):
    """Of a DataFrame, arrays, a path, or the text of a file with that `name`."""

    def read(data, name="log.csv", **keys):
        if isinstance(data, str):
            (tmp_path / name).write_text(data, encoding="utf-8")
            data = tmp_path / name
        return read_log(DataConfig(path=str(as_file(data, tmp_path)), **keys))

    return read
