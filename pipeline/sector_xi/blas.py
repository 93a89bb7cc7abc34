"""Keep linear algebra on one thread."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    """The last digit of a product depends on the number of threads, and `arch`'s optimiser
    magnifies it to the seventh. The matrices here are too small to gain from more."""
    with _loaded_libraries(len(sys.modules)).limit(limits=1, user_api="blas"):
        yield


@lru_cache(maxsize=1)
def _loaded_libraries(_imported_modules: int) -> ThreadpoolController:
    """The search is slow, and only an import can bring another library."""
    return ThreadpoolController()
