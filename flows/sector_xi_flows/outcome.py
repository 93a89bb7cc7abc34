"""What a run tells the terminal and Prefect: the day, what is new, and what is still held."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sector_xi.errors import count, name_some
from sector_xi.findings import FACTORS_LEFT_OUT, RETURNS_LEFT_OUT, UNRESOLVED, last_days
from sector_xi.frequency import span
from sector_xi.job.stages import Preview
from sector_xi.operations.status import held_back, is_behind, staleness
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import notices
from sector_xi.report.summary import summarise, table_headings, table_lines
from sector_xi.report.wording import describe_changes
from sector_xi_flows.terminal import print_table, say

_UNMATCHED = {
    "no_sector": "with prices and no sector",
    "no_prices": "with a sector and no prices",
    "not_a_member": "without a membership row",
    "no_market_cap": "without a market cap",
    "not_in_index": "held in a portfolio and not in the index",
}
_COUNTED = {
    "held_back": "Days and sectors held back",
    "flagged": "Prices flagged",
    "corrected": "Corrections",
}
_TOLD_BY_A_FIRST_RUN = [*UNRESOLVED, RETURNS_LEFT_OUT, FACTORS_LEFT_OUT, "calendar_chosen"]
_MOST_OF_A_KIND = 5


@dataclass
class Outcome:
    analysis: Analysis
    report: Path
    published: bool
    """False where the release was already up to date."""
    warnings: list[str]

    def release_line(self) -> str:
        snapshot = self.analysis.snapshot
        release, settings = snapshot.release, snapshot.settings
        if self.published:
            changes = " ".join(describe_changes(release.manifest.changes, snapshot.unit))
        else:
            # Only a download can lag. Files may end in the past on purpose.
            lags = settings.data.prices in ("yahoo", "tiingo") and is_behind(release, settings, 0)
            changes = "nothing new." if lags or len(held_back(release)) else "already up to date."
        return f"Release {release.manifest.release}: {changes}"

    def remarks(self) -> Iterator[str]:
        """The findings that are new or still stand, and the run's own warnings."""
        snapshot = self.analysis.snapshot
        findings, manifest = snapshot.findings, snapshot.release.manifest
        action, kind = findings["action"], findings["kind"]
        is_new = (findings["release"] == manifest.release) & self.published
        stands = action.isin(["held_back", "flagged"]) & (last_days(findings) >= snapshot.day)
        if manifest.changes.previous_release is None:
            is_told = kind.isin(_TOLD_BY_A_FIRST_RUN) | kind.str.startswith("portfolio_")
            is_told |= action.isin(["warning", "left_out"])
            yield from _finding_lines(findings[stands | (is_new & is_told)])
            for counted, label in _COUNTED.items():
                if number := (is_new & ~stands & (action == counted)).sum():
                    yield f"{label}: {number}, listed in the report"
        else:
            # A new member or a longer file brings old findings along, which are no news.
            recent = snapshot.levels.index[-max(1, manifest.changes.new_days)]
            is_old = findings["end"] < min(recent, snapshot.provisional_since or recent)
            is_told = ~is_old | action.isin(["warning", "held_back", "corrected"])
            yield from _finding_lines(findings[stands | (is_new & is_told)])
        yield from (f"Warning: {warning}" for warning in self.warnings)


def print_outcome(outcome: Outcome) -> None:
    analysis, snapshot = outcome.analysis, outcome.analysis.snapshot
    simulated = ", simulated data" if snapshot.settings.data.simulated else ""
    print(f"{snapshot.options.title}, {snapshot.day:%Y-%m-%d} ({snapshot.status}{simulated})\n")
    print(*summarise(analysis).sentences, sep="\n", end="\n\n")
    rows = [line.cells for line in table_lines(analysis)]
    print_table(table_headings(analysis).cells, rows, words_last=True)
    print(f"\n{outcome.release_line()}")
    if (stale := staleness(snapshot.release, snapshot.settings)) and stale not in outcome.warnings:
        print(stale)
    print(f"Report: {outcome.report}")
    say(*outcome.remarks())


def print_preview(preview: Preview) -> None:
    def extent(days: pd.Index, stocks: pd.Index) -> str:
        dates = f"{count(len(days), 'day')}, {span(days)}" if len(days) else "no day"
        names = f"{count(len(stocks), 'stock')}: {name_some(stocks)}" if len(stocks) else "no stock"
        return f"{dates}; {names}"

    def rows(number: int, noun: str, largest: float) -> str:
        return count(number, noun) + (f" (levels by up to {largest:.1%})" if number else "")

    changes = preview.changes
    revised = rows(changes.revised_rows, "provisional row", changes.largest_revision)
    restated = rows(changes.restated_rows, "final row", changes.largest_restatement)
    print("Dry run: nothing was written.")
    print(f"Would add {extent(preview.added_days, preview.added_stocks)}.")
    print(f"Would make {count(changes.finalised_days, 'provisional day')} final.")
    print(f"Would change {revised} and {restated}.")
    print(f"Would remove {extent(preview.removed_days, preview.removed_stocks)}.")
    print(*_finding_lines(preview.findings), sep="\n")


def as_markdown(outcome: Outcome) -> str:
    analysis, snapshot = outcome.analysis, outcome.analysis.snapshot
    verdict, *points = summarise(analysis).sentences
    lines = [table_headings(analysis), *table_lines(analysis)]
    headings, *rows = (f"| {' | '.join(map(_plain, line.cells))} |" for line in lines)
    paragraphs = [
        f"# {_plain(snapshot.options.title)}, {snapshot.day:%Y-%m-%d} ({snapshot.status})",
        *(f"> {_plain(notice.text)}" for notice in notices(snapshot)),
        f"**{_plain(verdict)}**",
        *map(_plain, points),
        "\n".join([headings, "|---|--:|--:|--:|--:|---|", *rows]),
        *map(_plain, [outcome.release_line(), *outcome.remarks(), f"Report: {outcome.report}"]),
    ]
    return "\n\n".join(paragraphs)


def correlation_rows(correlation: pd.DataFrame) -> list[dict[Any, Any]]:
    table = correlation.round(2).rename(index=_plain, columns=_plain).astype(object)
    return table.where(table.notna(), None).reset_index(names="sector").to_dict("records")


def _plain(text: str) -> str:
    """Text that Markdown shows as it is. Prefect renders table cells as Markdown too."""
    return re.sub(r"[&<>\\`*_\[\]|~#$@=\n]|:(?=/)|(?<=www)\.", lambda m: f"&#{ord(m[0])};", text)


def _finding_lines(findings: pd.DataFrame) -> Iterator[str]:
    """The latest few of each kind in full, and the stocks that are left out."""
    action, kind = findings["action"], findings["kind"]
    for label, chosen in (
        ("Warning", action == "held_back"),
        ("Warning", action == "warning"),
        ("Suspect price", action == "flagged"),
        ("Corrected", action == "corrected"),
        ("Renamed", kind == "renamed"),
        ("Accepted", kind == "delivery_accepted"),
        ("Note", kind == "calendar_chosen"),
        ("Note", (action == "note") & kind.str.startswith("portfolio_")),
    ):
        for _, group in findings[chosen].groupby("kind"):
            latest = group.sort_values("date", ascending=False, kind="stable")["message"]
            yield from (f"{label}: {message}" for message in latest[:_MOST_OF_A_KIND])
            if len(latest) > _MOST_OF_A_KIND:
                yield f"{label}: {len(latest) - _MOST_OF_A_KIND} more like these are in the report."
    for name, tickers in findings[action == "left_out"].groupby("kind")["ticker"].unique().items():
        cause = _UNMATCHED.get(str(name), f"for a time ({str(name).replace('_', ' ')})")
        yield f"Left out {len(tickers)} {cause}: {name_some(tickers, 6)}"
