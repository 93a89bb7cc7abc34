"""The reader for notebooks: plain frames out, and what it noticed as Python warnings."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import pandas as pd

from sector_xi.config.loading import validate
from sector_xi.config.reading import ReadOptions
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError
from sector_xi.ingest.days import on_trading_days
from sector_xi.ingest.files.lists import read_sector_spells
from sector_xi.ingest.files.panel import read_factor_table, read_panel
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.inputs import open_input
from sector_xi.ingest.returns import panel_returns

File = str | os.PathLike[str] | IO[str] | IO[bytes]


def read_returns(path: File, **options: Any) -> pd.DataFrame:
    """Read prices or returns, in any vendor's layout, as simple returns.

    Prices become ``P_t / P_{t-1} - 1``, and percent becomes decimals. Rows on which the market
    was closed are dropped, and no price is filled forward.

    Parameters
    ----------
    path : str, path or open file
        A CSV, workbook, Parquet, Feather, Stata or SAS file, an archive, or a folder of them.
        It may be at an address such as ``s3://…``. A ``.sql`` file is run on the database in
        ``SECTOR_XI_DATABASE``.
    **options
        The ``read.prices`` settings, such as ``value_column`` or ``date_format``. They are needed
        only where an error names them.

    Returns
    -------
    DataFrame
        Decimal returns, with a row for each date, oldest first, and a column for each ticker.

    Raises
    ------
    InputError
        If the file cannot be read with certainty. The message says where, and what to set.

    Warns
    -----
    UserWarning
        If something was left out, or the prices may not be adjusted for dividends.

    Examples
    --------
    >>> from io import StringIO
    >>> file = StringIO('''date,ticker,adj close
    ... 2024-01-02,SAP,100
    ... 2024-01-03,SAP,102
    ... 2024-01-02,BMW,80
    ... 2024-01-03,BMW,76''')
    >>> read_returns(file).round(4)
                 BMW   SAP
    date
    2024-01-03 -0.05  0.02
    """
    with _source(path, "prices", options) as source:
        panel = on_trading_days(read_panel(source), source.findings)
        return panel_returns(panel, source.findings).frame()


def read_factors(path: File, **options: Any) -> pd.DataFrame:
    """Read factor returns: the French library's files, or any table of dated factors.

    Parameters
    ----------
    path : str, path or open file
        A table with a column for each factor, or with a row for each factor and date.
    **options
        The ``read.factors`` settings, such as ``unit="percent"``.

    Returns
    -------
    DataFrame
        Decimal returns by date. The risk-free rate per period, if there is one, is ``RF``.

    Raises
    ------
    InputError
        If the file cannot be read with certainty, or holds levels and not returns.

    Examples
    --------
    >>> from io import StringIO
    >>> file = StringIO(''',Mkt-RF,SMB,RF
    ... 20240102,-0.70,0.25,0.02
    ... 20240103,1.10,-0.40,0.02''')
    >>> read_factors(file)
                Mkt-RF     SMB      RF
    date
    2024-01-02  -0.007  0.0025  0.0002
    2024-01-03   0.011 -0.0040  0.0002
    """
    with _source(path, "factors", options) as source:
        return read_factor_table(source).values


def read_sectors(path: File, **options: Any) -> pd.DataFrame:
    """Read which sector each stock is in, from a list or a fund's holdings.

    Old GICS names and GICS codes become today's names. Other names stay as they are.

    Parameters
    ----------
    path : str, path or open file
        A table of tickers and sectors, optionally with a start and an end for each row.
    **options
        The ``read.sectors`` settings, such as ``ticker_column`` and ``value_column``.

    Returns
    -------
    DataFrame
        The columns ``ticker``, ``sector``, ``start`` and ``end``. Both dates count, and NaT
        leaves that side open.

    Raises
    ------
    InputError
        If a stock is in two sectors at once, or nearly every stock has a sector of its own.

    Examples
    --------
    >>> from io import StringIO
    >>> read_sectors(StringIO("Symbol,GICS Sector\\nBRK.B,40\\nXOM,energy"))
      ticker      sector start end
    0  BRK-B  Financials   NaT NaT
    1    XOM      Energy   NaT NaT
    """
    with _source(path, "sectors", options) as source:
        return read_sector_spells(source)


@contextmanager
def _source(path: File, role: str, options: dict[str, Any]) -> Iterator[Source]:
    """The file as a source, whose findings become warnings once it has been read."""
    settings = validate(ReadOptions, options, "the reader's options")
    if isinstance(path, str | os.PathLike):
        with open_input(os.fspath(path), role, Settings()) as source:
            yield replace(source, options=settings)
    elif callable(getattr(path, "read", None)):
        content = path.read()
        with tempfile.TemporaryDirectory(prefix="sector-xi-", ignore_cleanup_errors=True) as copies:
            copy = Path(copies, "copy")
            copy.write_bytes(content.encode() if isinstance(content, str) else content)
            source = Source(copy, role, settings, label=str(getattr(path, "name", "file")))
            yield source
    else:
        raise InputError(
            f"path must be a path or an open file, not a {type(path).__name__}. Prices that are "
            "already in a table go to simple_returns."
        )
    for finding in source.findings:
        if finding.action != "note":
            warnings.warn(finding.message, stacklevel=4)
