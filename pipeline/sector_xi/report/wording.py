"""Numbers, counts and lists as a reader wants them."""

import datetime as dt
import math
from collections import defaultdict
from typing import Any

import pandas as pd

from sector_xi.errors import count
from sector_xi.store.release import Changes

Row = dict[Any, Any]


def records(table: pd.DataFrame) -> list[Row]:
    """As `to_dict("records")`, in a fraction of its time."""
    names = table.columns.tolist()
    columns = (column.tolist() for _, column in table.items())
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def records_by(table: pd.DataFrame, column: str) -> defaultdict[Any, list[Row]]:
    """The rows that have each value of a column."""
    groups = defaultdict(list)
    for row in records(table):
        groups[row[column]].append(row)
    return groups


def fixed(value: float, pattern: str = ".2f") -> str:
    """A number for reading: a dash where there is none, and no sign on a rounded zero."""
    if not math.isfinite(value):
        return "-"
    text = format(value, pattern)
    return text if text.strip("+-0.%") else text.lstrip("+-")


def day_text(day: dt.date) -> str:
    """Such as `2 Sep 2020`."""
    return f"{day.day} {day:%b %Y}"


def as_sentence(clause: str) -> str:
    """With a capital first letter, and the others as they are."""
    return clause[:1].upper() + clause[1:]


def rose_or_fell(change: float) -> str:
    """Such as `fell 1.2%`."""
    size = f"{abs(change):.1%}"
    return "was flat" if size == "0.0%" else f"{'rose' if change > 0 else 'fell'} {size}"


def listed(names: list[str]) -> str:
    """Such as `A, B and C`."""
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def describe_changes(changes: Changes, unit: str) -> list[str]:
    """What a release did to the one before it, in sentences."""
    previous = changes.previous_release
    if (again := changes.rolled_back_to) is not None:
        return [f"Release {again} was published again, in place of release {previous}."]
    if previous is None:
        return [f"This is the first release, with {count(changes.new_days, unit)}."]
    lines = [f"{count(changes.new_days, f'new {unit}')} since release {previous}."]
    if changes.finalised_days:
        lines.append(f"{count(changes.finalised_days, f'provisional {unit}')} became final.")
    if changes.removed_days:
        lines.append(f"This release removes {count(changes.removed_days, f'published {unit}')}.")
    if changes.revised_rows:
        lines.append(
            f"{count(changes.revised_rows, 'provisional row')} moved; the largest change in a "
            f"level was {changes.largest_revision:.1%}."
        )
    if changes.restated_from or changes.restated_rows:
        cause = f"Restated from {changes.restated_from}" if changes.restated_from else "Refitted"
        kept = f" Release {previous} is kept." if changes.restated_from else ""
        lines.append(
            f"{cause}: {count(changes.restated_rows, 'final row')} changed, levels by up to "
            f"{changes.largest_restatement:.1%}.{kept}"
        )
    return lines
