"""TensorBoard's event file, written from its own protocol buffers so that it needs neither torch nor TensorFlow."""

import os
import struct
import textwrap
import time
from pathlib import Path
from typing import Any

import yaml
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary, SummaryMetadata
from tensorboard.compat.proto.tensor_pb2 import TensorProto
from tensorboard.plugins.hparams import api_pb2, plugin_data_pb2

from tdlab.runs.callbacks import Event as RunEvent
from tdlab.runs.hparams import hyperparameters
from tdlab.runs.records import record

_PREFIX = "events.out.tfevents."
_START, _END = "_hparams_/session_start_info", "_hparams_/session_end_info"
_SCORE = "Final/score"  # the capital puts it first among the columns of HParams
_SCORES = ("estimate", "gain", "eval_return", "start_value")
_ROW_PLACE, _ROOM, _LONGEST_RECORD = 3, 500, 10**7  # the row is that record, and may grow by so many bytes


class EventFile:
    """A callback that every run has."""

    def __init__(self, folder: Path, size: int | None = None) -> None:
        """Goes on after `size` bytes of the folder's events, under a new name that a running TensorBoard notices."""
        self._path = path = folder / f"{_PREFIX}{int(time.time())}.{os.getpid()}"
        earlier = [] if size is None else sorted(folder.glob(f"{_PREFIX}*"))
        size = size or 0
        self.file = (earlier[-1].replace(path) if earlier else path).open("ab")
        self._is_new = not 0 < size <= self.file.tell()
        self.file.seek(self.file.truncate(0 if self._is_new else size))
        if self._is_new:
            self._write(file_version="brain.Event:2")

    def on_metrics(self, event: RunEvent) -> None:
        values = [Summary.Value(tag=tag, simple_value=value) for tag, value in event.values.items()]
        self._write(step=event.step, summary=Summary(value=values))

    on_evaluation = on_metrics

    def image(self, step: int, tag: str, picture: bytes) -> None:
        """A PNG or a GIF."""
        width, height = (
            struct.unpack_from("<HH", picture, 6) if picture[:3] == b"GIF" else struct.unpack_from(">II", picture, 16)
        )
        image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=picture)
        self._write(step=step, summary=Summary(value=[Summary.Value(tag=tag, image=image)]))

    def on_start(self, event: RunEvent) -> None:
        """The config as text, and as a row of the HParams tab.

        No run declares an experiment: TensorBoard would take the first one's columns for all, and drop the keys and
        metrics of other agents. Without one, it gathers them from every run.
        """
        start = plugin_data_pb2.SessionStartInfo(start_time_secs=time.time())
        for key, value in hyperparameters(event.values).items():
            setattr(start.hparams[key], "string_value" if isinstance(value, str) else "number_value", value)
        row = _session(_START, session_start_info=start)
        if not self._is_new:
            self._replace_row(row)
            return
        config = yaml.safe_dump(dict(event.values), sort_keys=False, allow_unicode=True)
        text = TensorProto(dtype="DT_STRING", tensor_shape={}, string_val=[textwrap.indent(config, "    ").encode()])
        self._write(summary=_for_plugin("text", "config", text))
        row.value[0].metadata.summary_description = " " * _ROOM
        self._write(summary=row)

    def _replace_row(self, row: Summary) -> None:
        """TensorBoard reads only a run's first, and checkpoints know the file by its size. So it is written over."""
        with self._path.open("r+b") as file:
            for _ in range(_ROW_PLACE):  # a record is its size, a checksum, the event and another checksum
                place, size = file.tell(), int.from_bytes(file.read(12)[:8], "little")
                earlier = file.read(min(size, _LONGEST_RECORD) + 4)
            if len(earlier) == size + 4 and _START.encode() in earlier:
                event = Event(wall_time=time.time(), summary=row)
                padding = event.summary.value[0].metadata
                for _ in range(3):  # the lengths in the message take room too
                    padding.summary_description = " " * (len(padding.summary_description) + size - event.ByteSize())
                if event.ByteSize() == size:
                    file.seek(place)
                    file.write(record(event.SerializeToString()))

    def on_end(self, event: RunEvent) -> None:
        is_finished = event.values["status"] == "finished"
        scores = [event.values[key] for key in _SCORES if isinstance(event.values.get(key), float)]
        if is_finished and scores:
            self._write(step=event.step, summary=Summary(value=[Summary.Value(tag=_SCORE, simple_value=scores[0])]))
        status = api_pb2.STATUS_SUCCESS if is_finished else api_pb2.STATUS_FAILURE
        end = plugin_data_pb2.SessionEndInfo(status=status, end_time_secs=time.time())
        self._write(summary=_session(_END, session_end_info=end))

    def close(self) -> None:
        self.file.close()

    def _write(self, **fields: Any) -> None:
        self.file.write(record(Event(wall_time=time.time(), **fields).SerializeToString()))
        self.file.flush()


def _session(tag: str, **info: Any) -> Summary:
    empty = TensorProto(dtype="DT_FLOAT", tensor_shape={"dim": [{"size": 0}]})
    return _for_plugin("hparams", tag, empty, plugin_data_pb2.HParamsPluginData(**info).SerializeToString())


def _for_plugin(plugin: str, tag: str, tensor: TensorProto, content: bytes = b"") -> Summary:
    about = SummaryMetadata(plugin_data={"plugin_name": plugin, "content": content})
    return Summary(value=[Summary.Value(tag=tag, metadata=about, tensor=tensor)])
