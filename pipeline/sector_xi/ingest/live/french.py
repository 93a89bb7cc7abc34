"""Daily factors from Kenneth French's data library."""

from functools import partial
from pathlib import Path

from sector_xi.config.download import Download
from sector_xi.errors import InputError
from sector_xi.findings import Finding
from sector_xi.ingest.files.factor_table import read_factor_table
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.live.cached_file import refresh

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
        paths.append(cache / "french" / file)
        refresh(
            paths[-1],
            f"{settings.french_url.rstrip('/')}/{file}",
            partial(_check, cached=paths[-1], columns=columns),
            settings,
            findings,
            name="the French library's factors",
            alternative="give --factors a file, or pca",
        )
    return paths


def _check(reply: Path, cached: Path, columns: set[str]) -> None:
    if cached.exists() and cached.read_bytes() == reply.read_bytes():
        return
    new = read_factor_table(Source(reply, "factors", label="the reply")).values
    if not columns <= set(new.columns):
        raise InputError(f"the reply lacks {', '.join(sorted(columns - set(new.columns)))}")
    try:
        old = read_factor_table(Source(cached, "factors")).values
    except InputError:
        return
    if new.index[-1] < old.index[-1] or len(new) < 0.99 * len(old):
        raise InputError("the reply has fewer days than the cached file")
