"""Daily factors from Kenneth French's data library."""

from pathlib import Path

import pandas as pd

from sector_xi.config.settings import Download
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.frequency import LONGEST_FACTOR_DELAY
from sector_xi.ingest.files.panel import read_factor_table
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.live.cache_files import read_or_set_aside, refresh
from sector_xi.market import calendar

_FILES = {
    "ff3": ("F-F_Research_Data_Factors_daily_CSV.zip", {"Mkt-RF", "SMB", "HML", "RF"}),
    "ff5": ("F-F_Research_Data_5_Factors_2x3_daily_CSV.zip", {"Mkt-RF", "RMW", "CMA", "RF"}),
    "mom": ("F-F_Momentum_Factor_daily_CSV.zip", {"Mom"}),
}


def download_factors(
    model: str, cache: Path, settings: Download, findings: list[Finding]
) -> list[Path]:
    """The cached zip files of a model such as `ff3+mom`, brought up to date."""
    files = (_FILES[part] for part in model.split("+"))
    return [_update(cache / "french" / name, needed, settings, findings) for name, needed in files]


def read_zip(path: Path) -> pd.DataFrame:
    """Unpacking a zip checks its own checksum."""
    return read_factor_table(Source(path, "factors", label="the reply")).values


def _update(path: Path, needed: set[str], settings: Download, findings: list[Finding]) -> Path:
    cached = read_or_set_aside(read_zip, path, findings, "It is downloaded again.")

    def read_reply(reply: Path) -> pd.DataFrame:
        if cached is not None and path.read_bytes() == reply.read_bytes():
            return cached
        new = read_zip(reply)
        if lacking := sorted(needed - set(new.columns)):
            raise InputError(f"the reply lacks {name_some(lacking)}")
        old = new if cached is None else cached
        if new.index[-1] < old.index[-1] or len(new) < 0.99 * len(old):
            raise InputError("the reply has fewer days than the cached file")
        return new

    url = f"{settings.french_url.rstrip('/')}/{path.name}"
    name = "the French library's factors"
    alternative = "give --factors a file, or pca"
    last = refresh(path, url, read_reply, cached, settings, findings, name, alternative).index[-1]
    if calendar.now().tz_localize(None) - last > LONGEST_FACTOR_DELAY:
        message = (
            f"The French library's {path.name} has not moved past {last:%Y-%m-%d} for over four "
            "months, so later days stay provisional. Check download.french_url, or give --factors "
            "a newer file."
        )
        findings.append(Finding("stale_source", "warning", message))
    return path
