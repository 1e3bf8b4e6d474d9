"""The cores that a calculation is given, and the sharing of its work among them by threads.

NumPy, the FFTs and the compiled kernels all let other threads run. BLAS keeps to one thread, since
its idle threads would spin on the cores that these need.
"""

import importlib
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

#: A new thread starts with the default, so the work that it is given is not divided again.
_given: ContextVar[tuple[int, ThreadPoolExecutor | None]] = ContextVar("cores", default=(1, None))


def granted_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cores() -> int:
    """Return the number of threads that `in_threads` has here."""
    return _given.get()[0]


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Let the calculations within the block use this many threads."""
    importlib.import_module("scipy.linalg")  # Only a BLAS that is loaded can be limited.
    with threadpool_limits(1), ThreadPoolExecutor(count) as pool:
        token = _given.set((count, pool if count > 1 else None))
        try:
            yield
        finally:
            _given.reset(token)


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `work` of each item, in their order."""
    pool, items = _given.get()[1], list(items)
    return list(pool.map(work, items) if pool and len(items) > 1 else map(work, items))


def in_shares(work: Callable[[slice], Result], count: int, least: int = 1) -> list[Result]:
    """Return `work` of each thread's slice of range(count), which is at least `least` long."""
    shares = max(min(cores(), count // least), 1)
    edges = (count * share // shares for share in range(shares + 1))
    return in_threads(work, itertools.starmap(slice, itertools.pairwise(edges)))


def in_pieces(work: Callable[[slice], Result], count: int, size: int) -> list[Result]:
    """Return `work` of each slice of range(count), in pieces of `size` that bound the memory."""
    return in_threads(work, (slice(n, min(n + size, count)) for n in range(0, count, size)))
