"""The framing of events, against TensorBoard's own."""

import io

from hypothesis import given
from hypothesis import strategies as st
from tensorboard.summary.writer.record_writer import RecordWriter

from tdlab.runs.records import record


@given(st.binary())
def test_a_record_is_what_tensorboard_writes(data):
    theirs = io.BytesIO()
    RecordWriter(theirs).write(data)
    assert record(data) == theirs.getvalue()
