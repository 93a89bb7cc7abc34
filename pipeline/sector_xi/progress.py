"""Progress bars, shown only when standard error is a terminal."""

import sys
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_bar_is_open: ContextVar[bool] = ContextVar("bar_is_open", default=False)


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the items. Of nested loops, only the outermost gets a bar."""
    single = total is None and isinstance(items, list | tuple) and len(items) == 1
    if single or _bar_is_open.get() or not sys.stderr.isatty():
        yield from items
        return

    from rich.console import Console
    from rich.progress import track as rich_track

    _bar_is_open.set(True)
    try:
        yield from rich_track(
            items, description, total=total, console=Console(stderr=True), transient=True
        )
    finally:
        _bar_is_open.set(False)
