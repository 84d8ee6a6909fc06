import tracemalloc

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from tdlab import TdlabError
from tdlab.runs import state_file
from tdlab.runs.state_file import DamagedError, read_state, write_state

ARRAYS = arrays(
    st.sampled_from(["?", "u1", "i4", "f2", "f4", "i8", "f8"]), array_shapes(min_dims=0, min_side=0, max_side=3)
)
KEYS = st.sampled_from(["array", "dict", "tuple", "é", 3])
TREES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**130), 2**130)
    | st.floats()
    | st.text(max_size=3)
    | ARRAYS
    | ARRAYS.map(np.transpose),
    lambda parts: st.lists(parts, max_size=3) | st.tuples(parts, parts) | st.dictionaries(KEYS, parts, max_size=3),
    max_leaves=8,
)


@given(TREES)
def test_any_tree_comes_back_as_it_was(tmp_path_factory, tree):
    write_state(path := tmp_path_factory.getbasetemp() / "state", {"tree": tree})
    assert repr(read_state(path)["tree"]) == repr(tree)
    np.testing.assert_equal(read_state(path)["tree"], tree)


def test_it_is_a_safetensors_file(tmp_path):
    write_state(tmp_path / "state", {"a": np.arange(3, dtype="u1"), "b": np.eye(2)})
    assert safetensors.numpy.load_file(tmp_path / "state")["1"].tolist() == [[1, 0], [0, 1]]


def test_any_flipped_byte_and_any_cut_is_noticed(tmp_path):
    write_state(path := tmp_path / "state", {"step": 7, "weights": np.arange(5.0)})
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]:
            path.write_bytes(damaged)
            with pytest.raises(DamagedError):
                read_state(path)


def test_a_newer_format_is_not_called_damaged(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(state_file, "CHECKPOINT_FORMAT", 2)
        write_state(tmp_path / "state", {})
    with pytest.raises(TdlabError, match="newer release"):
        read_state(tmp_path / "state")


def test_neither_writing_nor_reading_copies_a_buffer(tmp_path):
    buffer = np.ones((1_000_000, 8), np.float32)
    tracemalloc.start()
    write_state(tmp_path / "state", {"whole": buffer, "strided": buffer[:, :4]})
    state, peak = read_state(tmp_path / "state"), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < buffer.nbytes / 8
    assert state["strided"].sum() == 4_000_000
