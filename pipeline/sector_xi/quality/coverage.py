"""Days and sectors on which too few of the expected stocks have a usable return."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Ints, Mask
from sector_xi.errors import name_some
from sector_xi.findings import Action, Finding
from sector_xi.frequency import span
from sector_xi.market.members import count_by_sector
from sector_xi.market.runs import runs
from sector_xi.market.universe import EXPECTED_FOR, MARKET, OUTSIDE
from sector_xi.quality.surges import beyond_chance, usual_share

_SECTOR_SHARE = 0.75
_MARKET_SHARE = 2 / 3
_LEAST_TRADED = 1 / 3
# One or two stocks are missing for ordinary reasons, such as a takeover or a trading halt.
_LEAST_MISSING = 3


@dataclass(frozen=True)
class Coverage:
    held_days: Mask
    """Days with no row in the index."""
    withheld: Mask
    """Dates by sectors, the market last: rows without a value."""
    findings: list[Finding]


class Tally(NamedTuple):
    """Numbers of stocks, as dates by sectors with the market last."""

    members: Ints
    expected: Ints
    lacking: Ints
    given_up: Ints
    """No longer expected from that day on."""
    lacking_names: NDArray[np.object_]
    """By date, as a message lists them."""

    @classmethod
    def of(
        cls, usable: pd.DataFrame, sector_codes: NDArray[np.int16], rows: slice, members: Ints
    ) -> "Tally":
        """Of some rows, whose `members` are given. The earlier ones show who is expected."""
        present = usable.to_numpy()
        member = sector_codes != OUTSIDE
        expected = _expected(present) & member
        lacking = (expected & ~present)[rows]
        given_up = np.zeros_like(expected)
        given_up[1:] = expected[:-1] & ~expected[1:] & member[1:]
        counts = [
            count_by_sector(marked, sector_codes[rows], members.shape[1] - 1)
            for marked in (expected[rows], lacking, given_up[rows])
        ]
        tickers = usable.columns.to_numpy()
        names = np.full(len(lacking), "", object)
        for row in np.flatnonzero(counts[1][:, -1]).tolist():
            names[row] = name_some(tickers[lacking[row]])
        return cls(members, counts[0], counts[1], counts[2], names)

    @classmethod
    def of_nothing(cls, days: int, sectors: int) -> "Tally":
        """For days that were not screened."""
        zeros = np.zeros((days, sectors + 1), np.int64)
        return cls(zeros, zeros, zeros, zeros, np.full(days, "", object))


def check_coverage(dates: pd.Index, tally: Tally, sectors: list[str], least: float) -> Coverage:
    """Withhold thin sectors, and hold back a day on which even the other sectors are thin."""
    want = tally.expected
    lack = tally.lacking
    if least == 0:
        return Coverage(np.zeros(len(dates), bool), np.zeros(want.shape, bool), [])

    shares = [min(least, _SECTOR_SHARE)] * len(sectors) + [min(least, _MARKET_SHARE)]
    withheld = np.column_stack(
        [_is_thin(lack[:, n], want[:, n], share) for n, share in enumerate(shares)]
    )
    withheld &= lack >= _LEAST_MISSING
    others_lack, others_want = ((count * ~withheld)[:, :-1].sum(axis=1) for count in (lack, want))
    held = _is_thin(others_lack, others_want, least) | (others_lack == others_want)
    held &= lack[:, -1] > 0
    # No later file fills what was suspended. Once complete days follow, the rest is all there is.
    is_thin = held[:, None] | withheld
    is_followed = np.arange(len(dates)) < np.flatnonzero(~is_thin.any(axis=1)).max(initial=0)
    is_enough = is_followed[:, None] & (want - lack >= _LEAST_TRADED * want) & (want > lack)
    withheld = np.where(is_followed[:, None], is_thin & ~is_enough & (lack > 0), withheld)
    held &= ~is_enough[:, -1]
    withheld[held] = False
    is_partial = (is_thin & is_enough & (lack > 0)).any(axis=1) & ~held

    def finding(kind: str, action: Action, row: int, column: int, message: str) -> Finding:
        share = 1 - lack[row, column] / want[row, column]
        sector = [*sectors, MARKET][column] if kind == "sector_withheld" else None
        return Finding(kind, action, message, None, dates[row], dates[row], share, sector=sector)

    def shortfall(row: int, column: int) -> str:
        have = want[row, column] - lack[row, column]
        return f"{have} of {want[row, column]} expected stocks have a usable return"

    findings = []
    for row in np.flatnonzero(lack[:, -1]).tolist():
        day = f"{dates[row]:%Y-%m-%d}"
        if held[row]:
            message = f"{day} is held back: {shortfall(row, -1)}, under quality.min_coverage"
            findings.append(
                finding("low_coverage", "held_back", row, -1, f"{message} ({least:.0%}).")
            )
            continue
        for column in np.flatnonzero(withheld[row]).tolist():
            name = [*sectors, MARKET][column]
            message = f"{name} is withheld on {day}: {shortfall(row, column)}."
            findings.append(finding("sector_withheld", "held_back", row, column, message))
        if is_partial[row]:
            message = f"{day} is published on the stocks that traded: {shortfall(row, -1)}."
            findings.append(finding("thin_day", "warning", row, -1, message))
        message = f"On {day} there is no usable return for {tally.lacking_names[row]}."
        findings.append(finding("missing_returns", "note", row, -1, message))
    findings += _given_up(dates, tally, sectors, is_thin[:, :-1])
    return Coverage(held, withheld, findings)


def _expected(present: Mask) -> Mask:
    """Days without any return do not count as time, so an outage makes no stock look delisted."""
    is_traded = present.any(axis=1)
    seen = present.T.compress(is_traded, axis=1)
    # Stocks by traded days, after a column for the time before the first.
    recent = np.zeros((len(seen), 1 + seen.shape[1]), bool)
    for lag in range(min(EXPECTED_FOR + 1, seen.shape[1])):
        recent[:, 1 + lag :] |= seen[:, : seen.shape[1] - lag]
    return recent.take(np.cumsum(is_traded), axis=1).T


def _is_thin(lack: Ints, want: Ints, least: float) -> Mask:
    """Under the share, and not merely because these stocks often miss a day."""
    under = want - lack < least * want - 1e-9
    usual = usual_share(lack, want, under, hindsight=False)
    # Where not one in a thousand is ever missing, the share alone decides.
    thin: Mask = under & ((usual < 1e-3) | beyond_chance(lack, want, usual))
    return thin


def _given_up(dates: pd.Index, tally: Tally, sectors: list[str], withheld: Mask) -> list[Finding]:
    """Say when a shortfall ends only because the missing stocks are no longer expected."""
    counts = tally.given_up[:, :-1]
    findings = []
    for row, code in zip(*np.nonzero((counts[1:] >= _LEAST_MISSING) & withheld[:-1]), strict=True):
        day, name = dates[row + 1], sectors[code]
        is_empty = (tally.members[row + 1 :, code] > 0) & (tally.expected[row + 1 :, code] == 0)
        message = (
            f"From {day:%Y-%m-%d}, {counts[row + 1, code]} stocks of {name} count as delisted, "
            f"after {EXPECTED_FOR} days without a return."
        )
        findings.append(Finding("stocks_given_up", "warning", message, None, day, day, sector=name))
        if is_empty[0]:
            days = dates[row + 1 :][: next(runs(is_empty))[1]]
            message = (
                f"{name} is withheld from {span(days)}: none of its stocks has a return. "
                "Mend the prices, or take those stocks out of the sectors."
            )
            findings.append(
                Finding("sector_empty", "held_back", message, None, days[0], days[-1], sector=name)
            )
    return findings
