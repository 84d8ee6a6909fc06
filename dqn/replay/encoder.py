"""Encoding an observation as the one float32 row that is stored: its vector, action mask and frame indices.

That way n-step windows, samplers and checkpoints handle masks and images without knowing of them.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dqn.errors import SettingError
from dqn.jit import kernel, specialize
from dqn.replay.frames import Frames, Indices
from dqn.replay.ring import Ring
from dqn.spaces.images import plane_shape
from dqn.spaces.normalizer import Normalizer
from dqn.spaces.observations import Description, Vector, encode, encode_images, feature_count, images_in


class ObservationEncoder:
    """`current` has the row of each stream's latest observation. `mask_size` is 0 where no action is ever masked."""

    def __init__(
        self,
        observations: Description,
        mask_size: int = 0,
        streams: int = 1,
        capacity: int = 1,
        normalize: bool = False,
    ) -> None:
        self.observations, self.features, self.mask_size = observations, feature_count(observations), mask_size
        self.normalizer = Normalizer(observations) if normalize else None
        self._origin = self.normalizer.origin if self.normalizer else np.zeros(self.features)
        self._rings: list[Ring] = []
        self.width, self._images = self.features + mask_size, list[tuple[slice, Frames]]()
        for image in images_in(observations):
            shape = plane_shape(image)
            columns = slice(self.width, self.width + shape[0])
            self._images.append((columns, Frames(shape, image["dtype"], capacity, partial(self._in_use, columns))))
            self.width = columns.stop
        # Most observations are their vector already, and encoding one would take a tenth of a small network's step.
        self._ready = (np.dtype(np.float32), (self.features,)) if observations.get("shape") == [self.features] else None
        self.current = np.zeros((streams, self.width), np.float32)
        self.rows = list(self.current)  # views, which are slow to make
        any_strides = np.zeros(4, np.float32)[::2]
        self._copy_finite = specialize(_copy_finite, any_strides, self._origin, self.rows[0])

    def keep_frames_of(self, ring: Ring) -> None:
        """Keep every frame for as long as a row in `ring` refers to it."""
        if all(ring is not known for known in self._rings):
            self._rings.append(ring)

    def write(self, stream: int, observation: Any, legal: NDArray[np.bool_] | None) -> Vector:
        """Encode `observation` as the stream's current one. Returns a view of its row."""
        row: Vector = self.rows[stream]
        normalizer = self.normalizer
        if normalizer and not normalizer.has_origin:
            normalizer.set_origin(observation)
        ready = type(observation) is np.ndarray and (observation.dtype, observation.shape) == self._ready
        if self.features and not (ready and self._copy_finite(observation, self._origin, row)):
            row[: self.features] = self._vector(observation)
        if normalizer:
            normalizer.see(row)
        if self.mask_size:
            self.masks(row)[:] = True if legal is None else legal
        if self._images:
            for (columns, frames), planes in zip(
                self._images, encode_images(self.observations, observation), strict=True
            ):
                frames.store(stream, planes, row[columns].view(np.int32))
        return row

    def _vector(self, observation: Any) -> Vector:
        return self.normalizer.from_origin(observation) if self.normalizer else encode(self.observations, observation)

    def is_current(self, stream: int, observation: Any) -> bool:
        """Whether `observation` equals the stream's current one."""
        row = self.current[stream]
        stored = (frames.gather(row[None, columns].view(np.int32))[0] for columns, frames in self._images)
        given = (planes.transpose(1, 2, 0) for planes in encode_images(self.observations, observation))
        same_vector = np.array_equal(row[: self.features], self._vector(observation))
        return same_vector and all(map(np.array_equal, stored, given))

    def masks(self, rows: Vector) -> Vector:
        return rows[..., self.features : self.features + self.mask_size]

    def arrays(self, rows: Vector) -> list[NDArray]:
        """A batch of rows as `QNetwork.to_observation` takes it."""
        if self.width == self.features:
            return [self.normalizer(rows) if self.normalizer else rows]
        arrays = [frames.gather(rows[:, columns].view(np.int32)) for columns, frames in self._images]
        if self.features:
            vectors = np.ascontiguousarray(rows[:, : self.features])
            arrays.append(self.normalizer(vectors) if self.normalizer else vectors)
        return arrays

    def state_dict(self) -> dict[str, Any]:
        return {
            "current": self.current.copy(),
            "frames": [list(frames.chunks) for _, frames in self._images],
            "normalizer": self.normalizer and self.normalizer.state_dict(),
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.load_normalizer(state["normalizer"])
        self.current[...] = state["current"]
        for (_, frames), chunks in zip(self._images, state["frames"], strict=True):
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
        stored = [rows for ring in self._rings for rows in ring.observations()]
        for rows in self.current, *stored:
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
