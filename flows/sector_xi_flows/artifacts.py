"""A run's summary and correlation table, for Prefect's user interface."""

import re
from typing import Any

import pandas as pd
from prefect.artifacts import create_markdown_artifact, create_table_artifact

from sector_xi.report import wording
from sector_xi.report.notices import notices
from sector_xi.report.summary import summarise
from sector_xi.report.table import table_headings, table_lines
from sector_xi_flows.cli.output import is_up_to_date
from sector_xi_flows.pipeline import Outcome

_MOST_FINDINGS = 10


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
    verdict, *points = summarise(analysis).sentences
    headings, *rows = (
        f"| {' | '.join(map(plain, line.cells))} |"
        for line in (table_headings(analysis), *table_lines(analysis))
    )
    warnings = [*(notice.text for notice in notices(snapshot)), *outcome.warnings]
    paragraphs = [
        f"# {plain(snapshot.options.title)}, {snapshot.day:%Y-%m-%d} ({snapshot.status})",
        *(f"> {plain(text)}" for text in warnings),
        f"**{plain(verdict)}**",
        *map(plain, points),
        "\n".join([headings, "|---|--:|--:|--:|--:|---|", *rows]),
        *_news(outcome),
        f"Report: {plain(str(outcome.report))}",
    ]
    return "\n\n".join(paragraphs)


def _news(outcome: Outcome) -> list[str]:
    """What this run added. Findings known before stay in the report."""
    snapshot = outcome.analysis.snapshot
    if not outcome.published:
        why = ": the release was already up to date" if is_up_to_date(snapshot) else ""
        return [f"Nothing is new{why}."]
    lines = wording.describe_changes(snapshot.release.manifest.changes, snapshot.unit)
    findings = snapshot.findings[snapshot.is_news & (snapshot.findings["action"] != "note")]
    lines += list(findings.sort_values("date", ascending=False)["message"][:_MOST_FINDINGS])
    if len(findings) > _MOST_FINDINGS:
        lines.append(f"{len(findings) - _MOST_FINDINGS} more findings are in the report.")
    return ["## New in this release", "\n".join(f"- {plain(line)}" for line in lines)]


def correlation_rows(correlation: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {"sector": plain(str(name))}
        | {plain(str(other)): None if pd.isna(r) else round(r, 2) for other, r in row.items()}
        for name, row in correlation.iterrows()
    ]
