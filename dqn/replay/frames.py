"""Deduplicating stacked frames: each image plane is stored once, however many observations contain it.

An observation is kept as the indices of its planes. A plane that equals one of the observation before, or another of
its own, gets that one's index. So a stack of frames costs one frame a step, with no need to know how it was stacked.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from dqn.jit import kernel
from dqn.memory import require_memory

_CHUNK_BYTES = 2**26

Indices = NDArray[np.int32]


class Frames:
    """Grows by chunks. When none has room, the planes whose indices `in_use` no longer gives are free again."""

    def __init__(
        self, shape: tuple[int, int, int], dtype: str, capacity: int, in_use: Callable[[], Iterable[Indices]]
    ) -> None:
        self._shape, self._dtype, self._capacity, self._in_use = shape, np.dtype(dtype), capacity, in_use
        self._plane_bytes = shape[1] * shape[2] * self._dtype.itemsize
        self._chunk_planes = max(2 * shape[0], min(capacity // 2, _CHUNK_BYTES // self._plane_bytes))
        self.chunks: list[NDArray] = []
        self._free: list[int] = []
        self._latest: dict[int, dict[bytes, int]] = {}  # of each stream, the indices of its last observation's planes
        self._observations = self._stored = 0
        self._require_memory(planes_a_step=1)

    def store(self, stream: int, planes: NDArray, indices: Indices) -> None:
        """`indices` has those of the stream's last observation, and gets those of `planes`."""
        if len(self._free) < len(planes):
            self._make_room()
        before, now = self._latest.get(stream, {}), dict[bytes, int]()
        for i, plane in enumerate(np.ascontiguousarray(planes)):
            content = plane.tobytes()
            index = now.get(content, before.get(content))
            if index is None:
                index = self._free.pop()
                chunk, row = divmod(index, self._chunk_planes)
                self.chunks[chunk][row] = plane
                self._stored += 1
            indices[i] = now[content] = index
        self._latest[stream] = now
        self._observations += 1

    def gather(self, indices: Indices) -> NDArray:
        """From (batch, planes) to images of (batch, height, width, planes)."""
        planes, height, width = self._shape
        images, indices = np.empty((len(indices), height * width, planes), self._dtype), np.ascontiguousarray(indices)
        for chunk in range(indices.min() // self._chunk_planes, indices.max() // self._chunk_planes + 1):
            _interleave(self.chunks[chunk].reshape(self._chunk_planes, -1), chunk * self._chunk_planes, indices, images)
        return images.reshape(-1, height, width, planes)

    def load(self, chunks: Sequence[NDArray]) -> None:
        self.chunks, self._free, self._latest = [], [], {}
        for chunk in chunks:
            self._add_chunk()
            self.chunks[-1][...] = chunk

    def _make_room(self) -> None:
        used = np.zeros(len(self.chunks) * self._chunk_planes, bool)
        for indices in self._in_use() if self.chunks else ():
            used[indices] = True
        self._free = np.flatnonzero(~used)[::-1].tolist()
        if len(self._free) < max(self._chunk_planes // 2, self._shape[0]):
            if self._observations >= 100:
                self._require_memory(planes_a_step=self._stored / self._observations)
            self._add_chunk()
            self._free[:0] = reversed(range(len(used), len(used) + self._chunk_planes))

    def _add_chunk(self) -> None:
        self.chunks.append(np.zeros((self._chunk_planes, *self._shape[1:]), self._dtype))

    def _require_memory(self, planes_a_step: float) -> None:
        what = f"A replay buffer of {self._capacity:,} images"
        size = int(self._capacity * planes_a_step * self._plane_bytes)
        require_memory(size, what=what, fix="Lower replay.capacity, or shrink the images.")


@kernel
def _interleave(chunk: NDArray, first: int, indices: Indices, images: NDArray) -> None:
    """Fill in the planes that this chunk holds. With planes last, a convolution is half as fast again on a CPU."""
    for i in range(len(indices)):
        for plane in range(indices.shape[1]):
            row = indices[i, plane] - first
            if 0 <= row < len(chunk):
                source, pixels = chunk[row], images[i, :, plane]
                for pixel in range(len(source)):
                    pixels[pixel] = source[pixel]
