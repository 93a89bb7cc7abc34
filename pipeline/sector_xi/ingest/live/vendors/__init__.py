"""Price vendors. Each module here is one, and its name is the value of `data.prices`.

A module defines `connect(settings)`, a context manager that yields a `Fetch`. Retries, pacing
and the cache are shared.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib import import_module

import pandas as pd

from sector_xi.config.settings import Download

Fetch = Callable[[str, pd.Timestamp, pd.Timestamp], pd.Series]
"""One try for a ticker's adjusted closes by exchange date, both ends included.

It raises `http.NotFoundError` only where the vendor says that it has no such prices,
`http.TransientError` where another try may help, and `SourceError` otherwise.
"""


def connect(name: str, settings: Download) -> AbstractContextManager[Fetch]:
    """The connection of one of `PRICE_SERVICES`."""
    vendor = import_module(f"{__name__}.{name}")
    connection: AbstractContextManager[Fetch] = vendor.connect(settings)
    return connection
