"""Price vendors. Each module here is one, and its name is the value of `data.prices`.

A module defines `connect(settings)`, a context manager that yields a `Fetch`. Retries, pacing
and the cache are shared. One that has something to report takes `findings`, a list, as well.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib import import_module
from inspect import signature

import pandas as pd

from sector_xi.config.download import PRICE_SERVICES, Download
from sector_xi.errors import ConfigError
from sector_xi.findings import Finding

Fetch = Callable[[str, pd.Timestamp, pd.Timestamp], pd.Series]
"""One try for a ticker's adjusted closes by exchange date, both ends included.

It raises `http.NotFoundError` only where the vendor says that it has no such prices,
`http.TransientError` where another try may help, and `SourceError` otherwise.
"""


def connect(
    name: str, settings: Download, findings: list[Finding] | None = None
) -> AbstractContextManager[Fetch]:
    """The named vendor's connection."""
    if name not in PRICE_SERVICES:
        raise ConfigError(f"{name!r} is not a price vendor: use {' or '.join(PRICE_SERVICES)}.")
    vendor = import_module(f"{__name__}.{name}")
    extra = {"findings": findings} if "findings" in signature(vendor.connect).parameters else {}
    connection: AbstractContextManager[Fetch] = vendor.connect(settings, **extra)
    return connection
