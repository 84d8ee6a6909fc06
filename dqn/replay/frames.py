"""Deduplicating stacked frames: each image plane is stored once, however many observations contain it.

An observation is kept as the indices of its planes. A plane that equals one of the observation before, or another of
its own, gets that one's index. So a stack of frames costs one frame a step, with no need to know how it was stacked.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from dqn.jit import inlined, kernel, subroutine
from dqn.jit.numba_internals import moved_to
from dqn.memory import require_memory
from dqn.replay.tables import Streams

_CHUNK_BYTES = 2**26
_memcmp = types.ExternalFunction("memcmp", types.intc(types.uintp, types.uintp, types.uintp))

Indices = NDArray[np.int32]


class Planes(NamedTuple):
    """The stored planes, as a kernel finds them with `plane_at`."""

    addresses: NDArray[np.uintp]  # of the chunks
    chunk_planes: int
    example: NDArray  # of a flat plane's size and type


class Frames:
    """Grows by chunks. When none has room, the planes whose indices `in_use` no longer gives are free again."""

    def __init__(
        self,
        shape: tuple[int, int, int],
        dtype: str,
        streams: int,
        capacity: int,
        in_use: Callable[[], Iterable[Indices]],
    ) -> None:
        self._shape, self._dtype, self._capacity, self._in_use = shape, np.dtype(dtype), capacity, in_use
        self._plane_bytes = shape[1] * shape[2] * self._dtype.itemsize
        self._chunk_planes = max(2 * shape[0], min(capacity // 2, _CHUNK_BYTES // self._plane_bytes))
        self._observations = self._stored = 0
        self._require_memory(planes_a_step=1)
        self.staged = np.zeros((streams, *shape), dtype)  # what `store` stores
        self._flat_staged = self.staged.reshape(streams, shape[0], -1)
        self._free: Indices
        self.load([])

    def store(self, streams: Streams, before: Indices, after: Indices, column: int) -> None:
        """Store the staged images of `streams`, and write their indices into `after`, from `column` on.

        `before` has those of each stream's last observation in the same place.
        """
        most = len(streams) * self._shape[0]
        if len(self._free) < most:
            self._make_room(most)
        taken = _store(self.planes, self._free, self._flat_staged, streams, before, after, column)
        self._free = self._free[taken:]
        self._stored += taken
        self._observations += len(streams)

    def gather(self, indices: Indices) -> NDArray:
        """From (batch, planes) to images of (batch, height, width, planes)."""
        planes, height, width = self._shape
        indices = np.ascontiguousarray(indices)
        if indices.size and indices.view(np.uint32).max() >= len(self.chunks) * self._chunk_planes:
            raise IndexError("A stored observation refers to a frame that this collector doesn't have.")
        images = np.empty((len(indices), height * width, planes), self._dtype)
        _interleave(self.planes, indices, images)
        return images.reshape(-1, height, width, planes)

    def load(self, chunks: Sequence[NDArray]) -> None:
        """There is always a first chunk, since the indices of a stream that has had no observation are 0."""
        self.chunks: list[NDArray] = []
        self._free = np.zeros(0, np.int32)
        for _ in range(max(len(chunks), 1)):
            self._add_chunk()
        for own, chunk in zip(self.chunks, chunks, strict=False):
            own[...] = chunk

    def _make_room(self, needed: int) -> None:
        used = np.zeros(len(self.chunks) * self._chunk_planes, bool)
        for indices in self._in_use():
            used[indices] = True
        free = np.flatnonzero(~used)
        while len(free) < max(self._chunk_planes // 2, needed):
            if self._observations >= 100:
                self._require_memory(planes_a_step=self._stored / self._observations)
            free = np.concatenate([free, len(self.chunks) * self._chunk_planes + np.arange(self._chunk_planes)])
            self._add_chunk()
        self._free = free.astype(np.int32)

    def _add_chunk(self) -> None:
        self.chunks.append(np.zeros((self._chunk_planes, *self._shape[1:]), self._dtype))
        addresses = np.array([chunk.ctypes.data for chunk in self.chunks], np.uintp)
        self.planes = Planes(addresses, self._chunk_planes, self.chunks[0][0].ravel())

    def __reduce__(self) -> Any:
        """A copy would keep the addresses of these chunks."""
        raise TypeError("An agent that stores images can't be copied or pickled. Use state_dict and load_state_dict.")

    def _require_memory(self, planes_a_step: float) -> None:
        what = f"A replay buffer of {self._capacity:,} images"
        size = int(self._capacity * planes_a_step * self._plane_bytes)
        require_memory(size, what=what, fix="Lower replay.capacity, or shrink the images.")


def _array_at(_: Any, address: Any, example: Any) -> Any:
    """The array of the example's shape and type that lies at an address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return moved_to(context, builder, example, values[1], values[0])

    return example(types.uintp, example), generate


array_at = intrinsic(_array_at)


@inlined
def plane_at(planes: Planes, index: int) -> NDArray:
    chunk, row = divmod(index, planes.chunk_planes)
    plane: NDArray = array_at(planes.addresses[chunk] + np.uintp(row * planes.example.nbytes), planes.example)
    return plane


@subroutine
def _find(planes: Planes, wanted: NDArray, candidates: Indices, likely: int) -> int:
    """The first of `candidates` whose plane equals `wanted`, starting the search at `likely`, or −1."""
    for attempt in range(len(candidates)):
        index = candidates[(likely + attempt) % len(candidates)]
        if _memcmp(plane_at(planes, index).ctypes.data, wanted.ctypes.data, wanted.nbytes) == 0:
            return int(index)
    return -1


@kernel
def _store(
    planes: Planes, free: Indices, images: NDArray, streams: Streams, before: Indices, after: Indices, column: int
) -> int:
    """Returns how many of `free` it has taken."""
    taken, count = 0, images.shape[1]
    for stream in streams:
        earlier, indices = before[stream][column : column + count], after[stream][column : column + count]
        for plane in range(count):
            given = images[stream, plane]
            index = _find(planes, given, earlier, plane)
            if index < 0:
                index = _find(planes, given, indices[:plane], 0)
            if index < 0:
                index, taken = free[taken], taken + 1
                kept = plane_at(planes, index)
                for pixel in range(len(given)):
                    kept[pixel] = given[pixel]
            indices[plane] = index
    return taken


@kernel
def _interleave(planes: Planes, indices: Indices, images: NDArray) -> None:
    """With planes last, a convolution is half as fast again on a CPU."""
    for i in range(len(indices)):
        if indices.shape[1] == 4:  # the usual stack; only a fixed number is copied with vector instructions
            stack, out = indices[i], images[i].reshape(images[i].size)
            a, b = plane_at(planes, stack[0]), plane_at(planes, stack[1])
            c, d = plane_at(planes, stack[2]), plane_at(planes, stack[3])
            for k in range(len(a)):
                out[4 * k], out[4 * k + 1], out[4 * k + 2], out[4 * k + 3] = a[k], b[k], c[k], d[k]
            continue
        for plane in range(indices.shape[1]):
            source, pixels = plane_at(planes, indices[i, plane]), images[i, :, plane]
            for pixel in range(len(source)):
                pixels[pixel] = source[pixel]
