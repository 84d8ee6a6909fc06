"""TensorBoard's event file, written from its own protocol buffers so that it needs neither torch nor TensorFlow."""

import os
import struct
import textwrap
import time
from pathlib import Path
from typing import Any

import yaml
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams import api_pb2, metadata, plugin_data_pb2
from tensorboard.plugins.text.summary_v2 import text_pb
from tensorboard.summary.writer.record_writer import RecordWriter

from tdlab.config.schema import leaves
from tdlab.runs.callbacks import Event as RunEvent

_PREFIX = "events.out.tfevents."


class EventFile:
    """A callback that every run has."""

    def __init__(self, folder: Path, size: int | None = None) -> None:
        """Goes on after `size` bytes of the folder's events, under a new name that a running TensorBoard notices."""
        path = folder / f"{_PREFIX}{int(time.time())}.{os.getpid()}"
        earlier = [] if size is None else sorted(folder.glob(f"{_PREFIX}*"))
        size = size or 0
        self.file = (earlier[-1].replace(path) if earlier else path).open("ab")
        self._is_new = not 0 < size <= self.file.tell()
        self.file.seek(self.file.truncate(0 if self._is_new else size))
        self._records = RecordWriter(self.file)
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
        if not self._is_new:
            return
        config = event.values
        code_block = textwrap.indent(yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True), "    ")
        self._write(summary=text_pb("config", code_block))
        start = plugin_data_pb2.SessionStartInfo(start_time_secs=time.time())
        for key, value in leaves(config):
            if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 2**53:
                start.hparams[key].number_value = value
            else:
                start.hparams[key].string_value = str(value)
        self._session(metadata.SESSION_START_INFO_TAG, session_start_info=start)

    def on_end(self, event: RunEvent) -> None:
        status = api_pb2.STATUS_SUCCESS if event.values["status"] == "finished" else api_pb2.STATUS_FAILURE
        end = plugin_data_pb2.SessionEndInfo(status=status, end_time_secs=time.time())
        self._session(metadata.SESSION_END_INFO_TAG, session_end_info=end)

    def close(self) -> None:
        self._records.close()

    def _session(self, tag: str, **info: Any) -> None:
        about = metadata.create_summary_metadata(plugin_data_pb2.HParamsPluginData(**info))
        self._write(summary=Summary(value=[Summary.Value(tag=tag, metadata=about, tensor=metadata.NULL_TENSOR)]))

    def _write(self, **fields: Any) -> None:
        self._records.write(Event(wall_time=time.time(), **fields).SerializeToString())
        self._records.flush()
