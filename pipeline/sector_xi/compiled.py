"""Compile numerical kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from sector_xi.arrays import Floats

F = TypeVar("F", bound=Callable[..., Any])

CORES: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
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


def read_only(values: Floats) -> Floats:
    """A view of one array type, writable source or not, so that a kernel compiles once."""
    view = values.view()
    view.flags.writeable = False
    return view
