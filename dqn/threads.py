"""Limiting the thread pools of torch and BLAS for the length of a call.

Each pool takes every core by default, and its threads wait for one another by spinning. For a small network that gains
nothing, and beside other work it can cost a factor of a hundred.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import threadpoolctl

from dqn.scipy_blas import cython_blas


@cache
def _pools(with_torch: bool) -> list[tuple[Any, Any]]:
    """How to read and how to set the size of each pool. A policy that acts in NumPy has only that one's."""
    pools: list[tuple[Any, Any]] = []
    if with_torch:
        import torch

        cython_blas()  # only a library that is loaded can be found
        pools.append((torch.get_num_threads, torch.set_num_threads))
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    return pools + [(each.get_num_threads, each.set_num_threads) for each in blas]


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """After the block, each pool has its earlier size. None leaves them as they are."""
    sizes = [] if threads is None else [(resize, size()) for size, resize in _pools(bool(sys.modules.get("torch")))]
    changed = [(resize, size) for resize, size in sizes if size != threads]
    try:
        for resize, _ in changed:
            resize(threads)
        yield
    finally:
        for resize, size in changed:
            resize(size)
