"""A run's summary and correlation table, for Prefect's user interface."""

import re
from typing import Any

import pandas as pd
from prefect.artifacts import create_markdown_artifact, create_table_artifact

from sector_xi.report import wording
from sector_xi_flows.pipeline import Outcome


def attach(outcome: Outcome) -> None:
    day = f"{outcome.analysis.snapshot.day:%Y-%m-%d}"
    create_markdown_artifact(summary(outcome), "sector-xi-summary", f"Sector risk on {day}")
    rows = correlation_rows(outcome.analysis.correlation)
    create_table_artifact(rows, "sector-xi-correlations", f"Correlations of the level, to {day}")


def plain(text: str) -> str:
    """Text that Markdown shows as it is. Prefect renders table cells as Markdown too."""
    return re.sub(r"[&<>\\`*_\[\]|~#$@=\n]|:(?=/)|(?<=www)\.", lambda m: f"&#{ord(m[0])};", text)


def summary(outcome: Outcome) -> str:
    analysis, snapshot = outcome.analysis, outcome.analysis.snapshot
    status = "provisional" if snapshot.provisional_since else "final"
    lines = [f"# {plain(snapshot.options.title)}, {snapshot.day:%Y-%m-%d} ({status})", ""]
    lines += [plain(" ".join(wording.headlines(analysis))), ""]
    lines += [f"| Sector | Level | {snapshot.smoothing} level | Percentile | Top stock |"]
    lines += ["|---|--:|--:|--:|---|"]
    lines += [f"| {' | '.join(map(plain, row))} |" for row in wording.summary_rows(analysis)]
    lines += ["", *(f"- {plain(text)}" for text in (*snapshot.notices, *outcome.warnings))]
    return "\n".join([*lines, "", f"Report: {plain(str(outcome.report))}"])


def correlation_rows(correlation: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {"sector": plain(str(name))}
        | {plain(str(other)): None if pd.isna(r) else round(r, 2) for other, r in row.items()}
        for name, row in correlation.iterrows()
    ]
