"""Tables and messages for a terminal. Users' text is never read as markup."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from sector_xi.errors import name_some

if TYPE_CHECKING:
    import pandas as pd

    from sector_xi.findings import Finding
    from sector_xi_flows.pipeline import Outcome

_UNMATCHED = {
    "no_sector": "with prices and no sector",
    "no_prices": "with a sector and no prices",
    "not_a_member": "without a membership row",
    "no_market_cap": "without a market cap",
}


def say(message: str) -> None:
    print(message, file=sys.stderr)


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts)) + 2
    for name, value in facts.items():
        print(f"{name[:1].upper() + name[1:] + ':':<{width}}{value}")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Never cut to the terminal's width: a shortened number is a wrong one."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = [cell.rjust(width) for cell, width in zip(line, widths, strict=True)]
        print("  ".join([line[0].ljust(widths[0]), *cells[1:]]).rstrip())


def say_warnings(findings: Iterable["Finding"]) -> None:
    for finding in findings:
        if finding.action != "note":
            say(f"Warning: {finding.message}")


def print_outcome(outcome: "Outcome") -> None:
    from sector_xi.report import wording

    snapshot = outcome.analysis.snapshot
    manifest, since = snapshot.release.manifest, snapshot.provisional_since
    status = f"provisional since {since:%Y-%m-%d}" if since else "final"
    simulated = ", simulated data" if snapshot.settings.data.simulated else ""
    print(f"{snapshot.options.title}, {snapshot.day:%Y-%m-%d} ({status}{simulated})\n")
    headings = ["Sector", "Level", snapshot.smoothing, "Percentile", "Top stock"]
    print_table(headings, wording.summary_rows(outcome.analysis))
    changes = " ".join(wording.describe_changes(manifest.changes, snapshot.unit))
    print(
        f"\nRelease {manifest.release}: {changes if outcome.published else 'already up to date.'}"
    )
    print(f"Report: {outcome.report}", flush=True)
    _say_findings(snapshot.findings)
    for warning in (*snapshot.notices, *outcome.warnings):
        say(f"Warning: {warning}")


def _say_findings(findings: "pd.DataFrame") -> None:
    left_out = findings[findings["action"] == "left_out"]
    for kind, group in left_out.groupby("kind"):
        tickers = group["ticker"].unique()
        cause = _UNMATCHED.get(str(kind), f"for a time ({str(kind).replace('_', ' ')})")
        say(f"Left out {len(tickers)} {cause}: {name_some(tickers, 6)}")
    for action, label in (
        ("held_back", "Days held back"),
        ("flagged", "Prices flagged"),
        ("corrected", "Corrections"),
    ):
        if count := (findings["action"] == action).sum():
            say(f"{label}: {count}, listed in the report")
