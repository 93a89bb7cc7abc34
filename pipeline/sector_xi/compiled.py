"""Compiling numerical kernels, and running them on all cores."""

import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from sector_xi.arrays import Floats

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def compiled(function: F) -> F:
    """Compile on first use, and cache the machine code if any folder is writable."""
    try:
        return cast("F", numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast("F", numba.njit(**_OPTIONS)(function))


def compiled_part(function: F) -> F:
    """A function that only kernels call. It compiles sooner, and is cached within its caller."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast("F", numba.njit(**options)(function))


def checksum_of(path: str) -> int:
    """For a default argument of a kernel that calls code in another file.

    numba's cache notices changes in a kernel's own file and in its arguments, but no others.
    """
    return zlib.crc32(Path(path).read_bytes())


def in_threads(work: Callable[[int, int], None], shares: int, jobs: int | None = None) -> None:
    """Call `work(thread, threads)` once in each thread, using at most `shares` threads."""
    cores = jobs or numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    threads = max(1, min(cores, shares))
    if threads == 1:
        work(0, 1)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(work, range(1, threads), [threads] * (threads - 1))
        work(0, threads)
        list(others)


def read_only(values: Floats) -> Floats:
    """A view of one array type, writable source or not, so that a kernel compiles once."""
    view = values.view()
    view.flags.writeable = False
    return view
