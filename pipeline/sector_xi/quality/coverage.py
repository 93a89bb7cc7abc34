"""Days on which far more stocks than usual lack a return, or repeat yesterday's price."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.errors import name_some
from sector_xi.findings import Action, Finding
from sector_xi.frequency import span
from sector_xi.market.runs import runs
from sector_xi.market.universe import EXPECTED_FOR, MARKET, OUTSIDE, count_by_sector
from sector_xi.record.usual import STEP, past_year

_SECTOR_SHARE = 0.75
_MARKET_SHARE = 2 / 3
_LEAST_TRADED = 1 / 3
# One or two stocks are missing for ordinary reasons, such as a takeover or a trading halt.
_LEAST_MISSING = 3
# On real days at most 3.6% of the S&P 500, and 19% of one sector, close exactly unchanged.
_STILL_OF_MARKET = 0.05
_STILL_OF_SECTOR = 0.3
_TIMES_USUAL = 2
_YEAR = 252
_ONE_TICK = 1.75
# A stock that is unchanged on fewer of its days than this counts as liquid.
_LIQUID_BELOW = 0.05
# Earlier incidents must not make the next one look ordinary, unless they are this common.
_MOST_INCIDENTS = 0.1
_BY_CHANCE = 1e-7
USUAL_OVER = 250
MEMORY = USUAL_OVER + _YEAR + STEP + 1
"""No earlier row has any effect on a day's standstills, without hindsight."""


class Coverage(NamedTuple):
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
            why = f"{shortfall(row, -1)}, under quality.min_coverage ({least:.0%})."
            message = f"{day} is held back: {why}"
            findings.append(finding("low_coverage", "held_back", row, -1, message))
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
    usual = _usual_share(lack, want, under, hindsight=False)
    # Where not one in a thousand is ever missing, the share alone decides.
    thin: Mask = under & ((usual < 1e-3) | _beyond_chance(lack, want, usual))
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
            empty = Finding("sector_empty", "held_back", message, None, day, days[-1], sector=name)
            findings.append(empty)
    return findings


def standstills(
    returns: pd.DataFrame, sector_codes: NDArray[np.int16], hindsight: bool
) -> tuple[Mask, list[Finding]]:
    """The zeros of each block, and the returns after them, which span two days."""
    values = returns.to_numpy()
    zero, quoted = values == 0, ~np.isnan(values)
    member = sector_codes >= 0
    findings = []
    still = _blocks(zero & member, quoted & member, _STILL_OF_MARKET, hindsight)
    # Thinly traded stocks would hide a block among the others.
    seen = past_year(quoted)
    is_liquid = (past_year(zero) < _LIQUID_BELOW * seen) & (seen >= _YEAR // 2)
    liquid = member & is_liquid.repeat(STEP, axis=0)[: len(zero)]
    still |= _blocks(zero & liquid, quoted & liquid, _STILL_OF_MARKET, hindsight)
    for code in range(sector_codes.max(initial=-1) + 1):
        stocks = np.flatnonzero((sector_codes == code).any(axis=0))
        inside = sector_codes[:, stocks] == code
        still[:, stocks] |= _blocks(
            zero[:, stocks] & inside, quoted[:, stocks] & inside, _STILL_OF_SECTOR, hindsight
        )
    for row in np.flatnonzero(still.any(axis=1)).tolist():
        if _is_quiet_day(values[: row + 1], still[row], member[row]):
            still[row] = False
            continue
        day, tickers = returns.index[row], returns.columns[still[row]]
        message = (
            f"On {day:%Y-%m-%d}, {len(tickers)} stocks repeat the price of the day before, far "
            f"more than is usual for them ({name_some(tickers, 5)}). That is a padded holiday or "
            "a stuck feed, so they have no return on that day or the next."
        )
        # Dated to the next day too, once there is one.
        end = returns.index[min(row + 1, len(returns) - 1)]
        findings.append(Finding("standstill", "warning", message, None, day, end, len(tickers)))
    still[1:] |= still[:-1].copy()
    return still, findings


def _is_quiet_day(returns: Floats, unchanged: Mask, member: Mask) -> bool:
    """Whether about as many stocks moved by one tick on the last day as did not move at all.

    A stock's tick is taken to be the smallest step that it made in the year before.
    """
    sizes = np.abs(returns[-_YEAR:])
    steps = np.where(sizes[:-1] > 0, sizes[:-1], np.inf)
    tick = steps.min(axis=0, initial=np.inf)
    # A fine tick is seldom the whole of a day's move, and the smallest step then says nothing.
    has_coarse_ticks = (sizes[:-1] == 0).any(axis=0) & np.isfinite(tick)
    by_one_tick = member & has_coarse_ticks & (sizes[-1] > 0) & (sizes[-1] < _ONE_TICK * tick)
    moved = member & (sizes[-1] > 0)
    return bool(by_one_tick.sum() >= max(unchanged.sum() / 2, moved.sum() / 3, 1))


def _blocks(zero: Mask, quoted: Mask, least_share: float, hindsight: bool) -> Mask:
    affected, total = zero.sum(axis=1), quoted.sum(axis=1)
    suspect = (affected >= _LEAST_MISSING) & (affected >= least_share * total)
    usual = _usual_share(affected, total, suspect, hindsight)
    # Quiet days leave more prices unchanged, so chance alone is too low a bar.
    far_beyond = affected >= np.minimum(_TIMES_USUAL * usual + least_share, 1) * total
    blocks: Mask = zero & (far_beyond & _beyond_chance(affected, total, usual))[:, None]
    return blocks


def _usual_share(affected: Ints, total: Ints, suspect: Mask, hindsight: bool) -> Floats:
    """For each suspect day, the share affected over the year before; with hindsight, around it."""
    usual = np.full(len(total), np.nan)
    for day in np.flatnonzero(suspect).tolist():
        stop = min(day + USUAL_OVER, len(total)) if hindsight else day
        others = np.arange(max(0, day - USUAL_OVER), stop)
        others = others[(others != day) & (total[others] > 0)]
        incidents = others[suspect[others]]
        worst = incidents[np.argsort(-affected[incidents] / total[incidents], kind="stable")]
        worst = worst[: int(_MOST_INCIDENTS * len(others))]
        seen = total[others].sum() - total[worst].sum()
        if seen:
            # A symptom never seen is rare, not impossible.
            usual[day] = max(affected[others].sum() - affected[worst].sum(), 0.1) / seen
    return usual


def _beyond_chance(affected: Ints, total: Ints, usual: Floats) -> Mask:
    """Whether so many would hardly ever be affected at once, if each were at the usual rate."""
    if np.isnan(usual).all():
        return np.zeros(len(total), bool)
    from scipy.special import bdtrc

    return np.asarray(bdtrc(affected - 1, total, usual) < _BY_CHANCE)
