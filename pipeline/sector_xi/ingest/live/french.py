"""Daily factors from Kenneth French's data library."""

import zipfile
import zlib
from functools import partial
from pathlib import Path

import pandas as pd

from sector_xi.config.download import Download
from sector_xi.errors import InputError
from sector_xi.findings import Finding
from sector_xi.frequency import LONGEST_FACTOR_DELAY
from sector_xi.ingest.files.factor_table import read_factor_table
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.live.cache_files import DamagedFileError, read_or_set_aside, refresh
from sector_xi.market import calendar

FOLDER = "french"
_FILES = {
    "ff3": ("F-F_Research_Data_Factors_daily_CSV.zip", {"Mkt-RF", "SMB", "HML", "RF"}),
    "ff5": ("F-F_Research_Data_5_Factors_2x3_daily_CSV.zip", {"Mkt-RF", "RMW", "CMA", "RF"}),
    "mom": ("F-F_Momentum_Factor_daily_CSV.zip", {"Mom"}),
}


def download_factors(
    model: str, cache: Path, settings: Download, findings: list[Finding]
) -> list[Path]:
    """The cached zip files of a model such as `ff3+mom`, brought up to date."""
    paths = []
    for part in model.split("+"):
        file, columns = _FILES[part]
        path = cache / FOLDER / file
        cached = read_or_set_aside(cached_days, path, findings, "It is downloaded again.")
        days = refresh(
            path,
            f"{settings.french_url.rstrip('/')}/{file}",
            partial(_days_of_reply, columns=columns, cached_path=path, cached=cached),
            settings,
            findings,
            name="the French library's factors",
            is_cached=cached is not None,
            alternative="give --factors a file, or pca",
        )
        findings += _if_stale(file, cached if days is None else days)
        paths.append(path)
    return paths


def cached_days(path: Path) -> pd.Index | None:
    """None where there is no such file. Unpacking a zip checks its own checksum."""
    if not path.exists():
        return None
    try:
        return read_factor_table(Source(path, "factors")).values.index
    except (InputError, OSError, zipfile.BadZipFile, zlib.error):
        raise DamagedFileError(path) from None


def _days_of_reply(
    reply: Path, columns: set[str], cached_path: Path, cached: pd.Index | None
) -> pd.Index:
    if cached is not None and cached_path.read_bytes() == reply.read_bytes():
        return cached
    new = read_factor_table(Source(reply, "factors", label="the reply")).values
    if not columns <= set(new.columns):
        raise InputError(f"the reply lacks {', '.join(sorted(columns - set(new.columns)))}")
    if cached is not None and (new.index[-1] < cached[-1] or len(new) < 0.99 * len(cached)):
        raise InputError("the reply has fewer days than the cached file")
    return new.index


def _if_stale(file: str, days: pd.Index | None) -> list[Finding]:
    if days is None or calendar.now().tz_localize(None) - days[-1] <= LONGEST_FACTOR_DELAY:
        return []
    message = (
        f"The French library's {file} has not moved past {days[-1]:%Y-%m-%d} for over four "
        "months, so later days stay provisional. Check download.french_url, or give --factors "
        "a newer file."
    )
    return [Finding("stale_source", "warning", message)]
