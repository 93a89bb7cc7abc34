"""Tables and messages for a terminal. Users' text is never read as markup."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from sector_xi_flows.cli.news import finding_lines

if TYPE_CHECKING:
    from sector_xi.findings import Finding
    from sector_xi.report.snapshot import Snapshot
    from sector_xi_flows.pipeline import Outcome


def say(message: str) -> None:
    print(message, file=sys.stderr)


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts)) + 2
    for name, value in facts.items():
        print(f"{name[:1].upper() + name[1:] + ':':<{width}}{value}")


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], words_last: bool = False
) -> None:
    """Never cut to the terminal's width: a shortened number is a wrong one."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = [cell.rjust(width) for cell, width in zip(line, widths, strict=True)]
        if words_last:
            cells[-1] = line[-1]
        print("  ".join([line[0].ljust(widths[0]), *cells[1:]]).rstrip())


def say_warnings(findings: Iterable["Finding"]) -> None:
    for finding in findings:
        if finding.action != "note":
            say(f"Warning: {finding.message}")


def is_up_to_date(snapshot: "Snapshot") -> bool:
    """Nothing is held back, and no download lags. Files may end in the past on purpose."""
    from sector_xi.operations.status import held_back, is_behind

    release = snapshot.release
    is_downloaded = snapshot.settings.data.prices in ("yahoo", "tiingo")
    is_late = is_downloaded and is_behind(release, snapshot.settings, 0)
    return held_back(release).empty and not is_late


def print_outcome(outcome: "Outcome") -> None:
    """What a run says at its end: the first screen, the release, and the findings."""
    from sector_xi.operations.status import staleness
    from sector_xi.report import summary, table, wording

    snapshot = outcome.analysis.snapshot
    manifest, status = snapshot.release.manifest, snapshot.status
    simulated = ", simulated data" if snapshot.settings.data.simulated else ""
    print(f"{snapshot.options.title}, {snapshot.day:%Y-%m-%d} ({status}{simulated})\n")
    print(*summary.summarise(outcome.analysis).sentences, sep="\n", end="\n\n")
    rows = [line.cells for line in table.table_lines(outcome.analysis)]
    print_table(table.table_headings(outcome.analysis).cells, rows, words_last=True)
    changes = " ".join(wording.describe_changes(manifest.changes, snapshot.unit))
    if not outcome.published:
        changes = "already up to date." if is_up_to_date(snapshot) else "nothing new."
    print(f"\nRelease {manifest.release}: {changes}")
    stale = staleness(snapshot.release, snapshot.settings)
    if stale and stale not in outcome.warnings:
        print(stale)
    print(f"Report: {outcome.report}", flush=True)
    for line in finding_lines(snapshot, outcome.published):
        say(line)
    for warning in outcome.warnings:
        say(f"Warning: {warning}")
