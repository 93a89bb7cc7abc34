"""The reader for notebooks: plain frames out, and what it noticed as Python warnings."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from sector_xi.config.loading import validate
from sector_xi.config.reading import ReadOptions
from sector_xi.findings import Finding
from sector_xi.ingest.alignment import on_trading_days
from sector_xi.ingest.files.factor_table import read_factor_table
from sector_xi.ingest.files.lists import read_sector_spells
from sector_xi.ingest.files.panel import read_panel
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.returns import panel_returns


def read_returns(path: Path | str, **options: Any) -> pd.DataFrame:
    """Decimal simple returns, dates by tickers, from a file or folder of prices or returns.

    The options of all three readers are the `read.*` settings, such as `date_format`.
    """
    source = _source(path, "prices", options)
    returns = panel_returns(on_trading_days(read_panel(source), source.findings), source.findings)
    _warn(source.findings)
    return returns


def read_factors(path: Path | str, **options: Any) -> pd.DataFrame:
    """Decimal factor returns by date, with the risk-free rate, if any, as `RF`."""
    source = _source(path, "factors", options)
    factors = read_factor_table(source).values
    _warn(source.findings)
    return factors


def read_sectors(path: Path | str, **options: Any) -> pd.DataFrame:
    """`ticker`, `sector`, `start` and `end`; an open end is NaT."""
    source = _source(path, "sectors", options)
    spells = read_sector_spells(source)
    _warn(source.findings)
    return spells


def _source(path: Path | str, role: str, options: dict[str, Any]) -> Source:
    return Source(Path(path), role, validate(ReadOptions, options, "the reader's options"))


def _warn(findings: Iterable[Finding]) -> None:
    for finding in findings:
        if finding.action != "note":
            warnings.warn(finding.message, stacklevel=3)
