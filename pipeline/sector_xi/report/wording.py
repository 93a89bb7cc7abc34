"""Plain sentences computed from the data."""

import math

import pandas as pd

from sector_xi.report.analysis import SINGLE_NAME_SHARE, Analysis
from sector_xi.store.manifest import Changes

_TONES = ((10, "very calm"), (30, "calm"), (70, "ordinary"), (90, "elevated"), (101, "high"))


def tone(percentile: float) -> str:
    return next((word for below, word in _TONES if percentile < below), "")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def fixed(value: float, pattern: str = ".2f") -> str:
    """A number for reading: a dash where there is none, and no sign on a rounded zero."""
    if not math.isfinite(value):
        return "-"
    text = format(value, pattern)
    return text if text.strip("+-0.%") else text.lstrip("+-")


def summary_rows(analysis: Analysis) -> list[list[str]]:
    """Sector, level, smoothed level, percentile and top stock."""
    return [
        [
            row["sector"],
            fixed(row["level"]),
            fixed(row["level_smooth"]),
            fixed(row["percentile"], ".0f"),
            row["top_ticker"] if pd.notna(row["top_ticker"]) else "-",
        ]
        for row in analysis.today.to_dict("records")
    ]


def headlines(analysis: Analysis) -> list[str]:
    snapshot, market = analysis.snapshot, analysis.today.iloc[0]
    if pd.isna(market["level"]):
        return [f"Only {count(market['n_stocks'], 'stock')} could be used, too few for a value."]
    if pd.isna(market["percentile"]):
        sentences = [
            f"The market's level is {market['level']:.2f}, where 1 is what the model expects."
        ]
    else:
        days, rank = snapshot.levels.index, market["percentile"]
        side = "higher" if rank >= 50 else "lower"
        share = min(99, round(max(rank, 100 - rank)))
        sentences = [
            f"Stock-specific risk is {tone(rank)}: the market's level of {market['level']:.2f} is "
            f"{side} than on {share}% of {snapshot.unit}s since {days[0]:%B %Y}."
        ]

    sectors = analysis.today.iloc[1:].dropna(subset="level")
    if len(sectors):
        top = sectors.iloc[0]
        role = "is the highest sector, at" if len(sectors) > 1 else "stands at"
        cause = f"{top['top_ticker']} alone makes up {top['top_share']:.0%} of it"
        if top["top_share"] < SINGLE_NAME_SHARE:
            cause = "no single stock dominates it"
        sentences.append(f"{top['sector']} {role} {top['level']:.2f}; {cause}.")

    if pd.notna(change := market["month_change"]):
        trend = f"has {'risen' if change > 0 else 'fallen'} {abs(change):.1%}"
        trend = "is flat" if abs(change) < 0.005 else trend
        sentences.append(
            f"The market's {snapshot.smoothing} level {trend} "
            f"over the past month, at {market['level_smooth']:.2f}."
        )
    return sentences


def describe_changes(changes: Changes, unit: str) -> list[str]:
    if changes.previous_release is None:
        return [f"This is the first release, with {count(changes.new_days, unit)}."]
    lines = [f"{count(changes.new_days, f'new {unit}')} since release {changes.previous_release}."]
    if changes.finalised_days:
        lines.append(f"{count(changes.finalised_days, f'provisional {unit}')} became final.")
    if changes.revised_rows:
        lines.append(
            f"{count(changes.revised_rows, 'provisional row')} moved; the largest change in a "
            f"level was {changes.largest_revision:.1%}."
        )
    if changes.restated_from or changes.restated_rows:
        cause = f"Restated from {changes.restated_from}" if changes.restated_from else "Refitted"
        kept = f" Release {changes.previous_release} is kept." if changes.restated_from else ""
        lines.append(
            f"{cause}: {count(changes.restated_rows, 'final row')} changed, levels by up to "
            f"{changes.largest_restatement:.1%}.{kept}"
        )
    return lines
