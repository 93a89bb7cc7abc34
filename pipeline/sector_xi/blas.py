"""Keep linear algebra on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_thread() -> Iterator[None]:
    """The last digit of a product depends on the number of threads, and `arch`'s optimiser
    magnifies it to the seventh. The matrices here are too small to gain from more."""
    with threadpool_limits(1, "blas"):
        yield
