"""Encoding an observation as the one float32 row that is stored: its vector, action mask and frame indices.

That way the store, samplers and checkpoints handle masks and images without knowing of them.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.errors import SettingError
from dqn.jit import kernel, specialize, subroutine
from dqn.replay.frames import Frames, Indices
from dqn.replay.tables import Streams
from dqn.spaces.images import plane_shape
from dqn.spaces.observations import Description, Vector, encode, encode_batch, encode_images, feature_count, images_in
from dqn.spaces.outliers import SURVEYED
from dqn.spaces.set_normalizer import normalizer_for
from dqn.spaces.sets import SetReader


class ObservationEncoder:
    """Each stream's next observation is first staged, which checks it. Then comes `digest`, and a kernel's `accept`.

    `current` has the row of each stream's latest accepted observation, and `previous` that of the one before.
    `mask_size` is 0 where no action is ever masked.
    """

    def __init__(
        self,
        observations: Description,
        mask_size: int = 0,
        streams: int = 1,
        capacity: int = 1,
        normalize: bool = False,
    ) -> None:
        self.observations, self.features, self.mask_size = observations, feature_count(observations), mask_size
        self.normalizer = normalizer_for(observations) if normalize else None
        self._set = SetReader(observations) if "set" in observations else None
        self.origin = self.normalizer.origin if self.normalizer else np.zeros(self.features)
        self._holders: list[Callable[[], Vector]] = []
        self.width, self.frames, self._columns = self.features + mask_size, list[Frames](), list[slice]()
        for image in images_in(observations):
            shape = plane_shape(image)
            columns = slice(self.width, self.width + shape[0])
            self.frames.append(Frames(shape, image["dtype"], streams, capacity, partial(self._in_use, columns)))
            self._columns.append(columns)
            self.width = columns.stop
        # Most observations are their vector already, and encoding one would take a tenth of a small network's step.
        self._ready = (np.dtype(np.float32), (self.features,)) if observations.get("shape") == [self.features] else None
        self.rows = np.zeros((3, streams, self.width), np.float32)
        self.previous, self.current, self._staged = self.rows
        self.has_frames_or_statistics = bool(self.frames or self.normalizer)
        # So is a single image of bytes or flags. It is written through a view that has its own layout.
        self._image_shape, self._image_views = None, list[NDArray]()
        if observations["type"] == "image" and observations["dtype"] == "uint8" and len(observations["shape"]) == 3:
            staged, self._image_shape = self.frames[0].staged, tuple(observations["shape"])
            self._image_views = list(np.moveaxis(staged, 1, -1) if observations["channels_last"] else staged)
        self._exact = np.zeros((streams, self.features))  # the staged vectors as they came, for the normalizer
        self._staged_rows = list(self._staged)  # views, which are slow to make
        any_strides = np.zeros(4, np.float32)[::2]
        self._copy_finite = specialize(_copy_finite, any_strides, self.origin, self._staged_rows[0])

    def keep_frames_of(self, holder: Callable[[], Vector]) -> None:
        """Keep every frame for as long as one of the rows that `holder` gives refers to it."""
        if holder not in self._holders:
            self._holders.append(holder)

    def stage(self, stream: int, observation: Any, legal: NDArray[np.bool_] | None) -> None:
        row = self._staged_rows[stream]
        if self._set:
            observation, legal = self._read_set(self._set, observation, legal)
        if self.normalizer and not (self.normalizer.outliers.is_surveyed and self.normalizer.has_origin):
            self._exact[stream] = encode(self.observations, observation, np.float64)
            if not self.normalizer.has_origin:
                self.normalizer.set_origin(self._exact[stream])
        is_array = type(observation) is np.ndarray
        ready = is_array and (observation.dtype, observation.shape) == self._ready
        if self.features and not (ready and self._copy_finite(observation, self.origin, row)):
            row[: self.features] = self._vector(observation)
        if self.mask_size:
            self.masks(row)[:] = True if legal is None else legal
        if is_array and observation.shape == self._image_shape and observation.dtype.char in "?B":
            self._image_views[stream][...] = observation.view(np.uint8)
        elif self.frames:
            for frames, planes in zip(self.frames, encode_images(self.observations, observation), strict=True):
                frames.staged[stream] = planes

    def _read_set(self, reader: SetReader, observation: Any, legal: Any) -> tuple[NDArray, Any]:
        vector, present = reader.read(observation, legal)
        return vector, reader.restricted(legal, present, self.mask_size) if reader.varies and self.mask_size else legal

    def change_mask(self, stream: int, observation: Any, legal: NDArray[np.bool_] | None) -> None:
        """That of the stream's current observation."""
        if self._set:
            vector, legal = self._read_set(self._set, observation, legal)
            self.current[stream, : self.features] = self._vector(vector)
        self.masks(self.current[stream])[:] = legal

    def stage_all(self, batch: Any, legal: NDArray[np.bool_] | None) -> None:
        """Stage a vector environment's observations. If this raises ValueError, stage them one by one instead."""
        if self._set or (self.normalizer and not self.normalizer.has_origin):
            raise ValueError("A set is read with its mask, and the first observation is the normalizer's origin.")
        count = len(self._staged)
        if self.features:
            self._exact[...] = encode_batch(self.observations, batch, count)
            self._staged[:, : self.features] = self._exact - self.origin
        if self.mask_size:
            self.masks(self._staged)[:] = True if legal is None else legal
        for frames, planes in zip(self.frames, encode_images(self.observations, batch, (count,)), strict=True):
            frames.staged[...] = planes

    def digest(self, streams: Streams, first_step: int) -> None:
        """Store the frames of these streams' staged observations, and count their vectors in the statistics."""
        if self.frames:
            for frames, columns in zip(self.frames, self._columns, strict=True):
                frames.store(streams, self.current.view(np.int32), self._staged.view(np.int32), columns.start)
        normalizer = self.normalizer
        if normalizer:
            counted = normalizer.see(self._staged, self._exact, streams, first_step)
            if not normalizer.outliers.is_surveyed and normalizer.outliers.noted[0] == SURVEYED:
                self._move_origin(normalizer.survey())
                normalizer.see(self._staged, self._exact, streams[counted:], first_step + counted)

    def _move_origin(self, shift: NDArray[np.float64]) -> None:
        if shift.any():
            is_accepted = (self._staged == self.current)[:, : self.features].all(axis=1)
            for rows in self.previous, self.current, *(holder() for holder in self._holders):
                rows[:, : self.features] += shift
            self._staged[:, : self.features] = self._exact - self.origin
            # `is_current` needs these to the last bit.
            self.current[is_accepted, : self.features] = self._staged[is_accepted, : self.features]

    def _vector(self, observation: Any) -> Vector:
        return self.normalizer.from_origin(observation) if self.normalizer else encode(self.observations, observation)

    def is_current(self, stream: int, observation: Any) -> bool:
        """Whether `observation` equals the stream's current one."""
        row = self.current[stream]
        if self._set:
            return self._is_same_set(self._set, row, observation)
        stored = (images[0] for images in self._images(row[None]))
        given = (planes.transpose(1, 2, 0) for planes in encode_images(self.observations, observation))
        same_vector = np.array_equal(row[: self.features], self._vector(observation))
        return same_vector and all(map(np.array_equal, stored, given))

    def _is_same_set(self, reader: SetReader, row: Vector, observation: Any) -> bool:
        """Absent rows don't count, since they move with the origin."""
        vector, present = reader.read(observation, self.masks(row) != 0 if self.mask_size else None)
        counts = np.r_[np.ones(reader.layout.context, bool), present.repeat(reader.layout.columns + 1)]
        return np.array_equal(row[: self.features][counts], self._vector(vector)[counts])

    def masks(self, rows: Vector) -> Vector:
        return rows[..., self.features : self.features + self.mask_size]

    def arrays(self, rows: Vector) -> list[NDArray]:
        """A batch of rows as `QNetwork.to_observation` takes it."""
        if self.width == self.features:
            return [self.normalizer(rows) if self.normalizer else rows]
        arrays = self._images(rows)
        if self.features:
            vectors = np.ascontiguousarray(rows[:, : self.features])
            arrays.append(self.normalizer(vectors) if self.normalizer else vectors)
        return arrays

    def as_observed(self, rows: Vector) -> Any:
        """A batch of rows in the environment's units: its images and then its vectors, as a tuple if there are two."""
        return self._together(self._images(rows), (rows[:, : self.features] + self.origin).astype(np.float32))

    def blank(self, count: int) -> Any:
        """Zeros in that form."""
        images = [
            np.moveaxis(np.zeros((count, *each.staged.shape[1:]), each.staged.dtype), 1, -1) for each in self.frames
        ]
        return self._together(images, np.zeros((count, self.features), np.float32))

    def _together(self, images: list[NDArray], vectors: Vector) -> Any:
        arrays = images + [vectors] * bool(self.features)
        return arrays[0] if len(arrays) == 1 else tuple(arrays)

    def _images(self, rows: Vector) -> list[NDArray]:
        pairs = zip(self.frames, self._columns, strict=True)
        return [frames.gather(rows[:, columns].view(np.int32)) for frames, columns in pairs]

    def state_dict(self) -> dict[str, Any]:
        return {
            "current": self.current.copy(),
            "frames": [list(frames.chunks) for frames in self.frames],
            "normalizer": self.normalizer and self.normalizer.state_dict(),
            "outliers": self.normalizer and self.normalizer.outliers.state_dict(),
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.load_normalizer(state["normalizer"])
        if self.normalizer and state.get("outliers"):
            self.normalizer.outliers.load_state_dict(state["outliers"])
        self.current[...] = state["current"]
        for frames, chunks in zip(self.frames, state["frames"], strict=True):
            frames.load(chunks)

    def load_normalizer(self, state: Mapping[str, Any] | None, *, keep_origin: bool = False) -> None:
        """Take over the statistics that a network was trained with. If it had none, normalization ends."""
        if self.normalizer is None:
            if state is not None:
                raise SettingError("This state is of an agent with normalize_observations on. Turn it on.")
        elif state is None:
            self.normalizer.switch_off()
            self.normalizer = None
        else:
            self.normalizer.load_state_dict(state, keep_origin=keep_origin)

    def _in_use(self, columns: slice) -> Iterator[Indices]:
        for rows in self.current, *(holder() for holder in self._holders):
            yield rows[..., columns].view(np.int32)


@kernel
def _copy_finite(vector: Vector, origin: NDArray[np.float64], row: Vector) -> bool:
    """Copy `vector − origin` into `row` and return True, unless an entry is NaN or infinite."""
    for value in vector:
        if not np.isfinite(value):
            return False
    for feature, value in enumerate(vector):
        row[feature] = value - origin[feature]
    return True


@subroutine
def accept(rows: Vector, stream: int) -> None:
    """In an encoder's `rows`, make a stream's staged observation its current one, and that one the previous."""
    for column in range(rows.shape[2]):
        rows[0, stream, column], rows[1, stream, column] = rows[1, stream, column], rows[2, stream, column]
