"""What a run tells the terminal about its data: what is new tonight, and what is still held."""

from typing import TYPE_CHECKING

from sector_xi.errors import name_some

if TYPE_CHECKING:
    from collections.abc import Iterator

    import pandas as pd

    from sector_xi.job.preview import Preview
    from sector_xi.report.snapshot import Snapshot

_UNMATCHED = {
    "no_sector": "with prices and no sector",
    "no_prices": "with a sector and no prices",
    "not_a_member": "without a membership row",
    "no_market_cap": "without a market cap",
    "not_in_index": "held in a portfolio and not in the index",
}
_ALWAYS_NEWS = ["warning", "held_back", "corrected"]
_MOST_OF_A_KIND = 5


def finding_lines(snapshot: "Snapshot", published: bool) -> list[str]:
    """`published` is false where the run found its release up to date, so that nothing is new."""
    from sector_xi.findings import FACTORS_LEFT_OUT, RETURNS_LEFT_OUT, UNRESOLVED, last_days

    findings, manifest = snapshot.findings, snapshot.release.manifest
    is_new = (findings["release"] == manifest.release) & published
    reaches_today = last_days(findings) >= snapshot.day
    standing = findings["action"].isin(["held_back", "flagged"]) & reaches_today

    if manifest.changes.previous_release is None:
        is_told = (findings["action"] == "warning") | findings["kind"].str.startswith("portfolio_")
        is_told |= findings["kind"].isin(
            [*UNRESOLVED, RETURNS_LEFT_OUT, FACTORS_LEFT_OUT, "calendar_chosen"]
        )
        news = findings[standing | (is_new & is_told)]
        history = findings[is_new & ~standing]
        return [*_in_full(news), *_left_out(history), *_counts(history)]
    # A new member or a longer file brings old findings along, which are no news.
    days = snapshot.levels.index
    recent = days[-max(1, manifest.changes.new_days)]
    recent = min(recent, snapshot.provisional_since or recent)
    is_recent = ~(findings["end"] < recent) | findings["action"].isin(_ALWAYS_NEWS)
    news = findings[standing | (is_new & is_recent)]
    return [*_in_full(news), *_left_out(news)]


def preview_lines(preview: "Preview") -> list[str]:
    from sector_xi.errors import count
    from sector_xi.frequency import span

    def days(dates: "pd.Index") -> str:
        return f"{count(len(dates), 'day')}, {span(dates)}" if len(dates) else "no day"

    def stocks(tickers: "pd.Index") -> str:
        return (
            f"{count(len(tickers), 'stock')}: {name_some(tickers)}" if len(tickers) else "no stock"
        )

    def rows(number: int, noun: str, largest: float) -> str:
        return count(number, noun) + (f" (levels by up to {largest:.1%})" if number else "")

    changes = preview.changes
    return [
        "Dry run: nothing was written.",
        f"Would add {days(preview.added_days)}; {stocks(preview.added_stocks)}.",
        f"Would make {count(changes.finalised_days, 'provisional day')} final.",
        f"Would change {rows(changes.revised_rows, 'provisional row', changes.largest_revision)} "
        f"and {rows(changes.restated_rows, 'final row', changes.largest_restatement)}.",
        f"Would remove {days(preview.removed_days)}; {stocks(preview.removed_stocks)}.",
        *_in_full(preview.findings),
        *_left_out(preview.findings),
    ]


def _in_full(findings: "pd.DataFrame") -> "Iterator[str]":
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


def _left_out(findings: "pd.DataFrame") -> "Iterator[str]":
    for kind, group in findings[findings["action"] == "left_out"].groupby("kind"):
        tickers = group["ticker"].unique()
        cause = _UNMATCHED.get(str(kind), f"for a time ({str(kind).replace('_', ' ')})")
        yield f"Left out {len(tickers)} {cause}: {name_some(tickers, 6)}"


def _counts(findings: "pd.DataFrame") -> "Iterator[str]":
    for action, label in (
        ("held_back", "Days and sectors held back"),
        ("flagged", "Prices flagged"),
        ("corrected", "Corrections"),
    ):
        if count := (findings["action"] == action).sum():
            yield f"{label}: {count}, listed in the report"
