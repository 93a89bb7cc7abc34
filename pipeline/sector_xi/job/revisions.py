"""Keep the inputs behind the final rows, and notice when a vendor rewrites them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sector_xi.errors import name_some
from sector_xi.findings import Finding
from sector_xi.ingest.market_data import MarketData
from sector_xi.ingest.universe import OUTSIDE
from sector_xi.job.history import History

# Re-adjusting a price history moves its returns in the sixth decimal or so.
_RETURN_ROUNDING = 2e-5
_FACTOR_ROUNDING = 1e-7
_OTHER_SECTOR = -2


def used_returns(data: MarketData) -> Iterator[pd.DataFrame]:
    """`date`, `ticker`, `sector` and `return`, a year at a time."""
    for year in data.dates.year.unique():
        part = data.between(*data.dates.year.searchsorted([year, year + 1]).tolist())
        day, stock = np.nonzero(~np.isnan(part.returns.T))
        codes = part.sector_codes[stock, day]
        yield pd.DataFrame(
            {
                "date": part.dates[day],
                "ticker": pd.Categorical.from_codes(stock, part.tickers),
                "sector": pd.Categorical.from_codes(codes, pd.Index(part.sectors)),
                "return": part.returns[stock, day].astype(np.float32),
            }
        )


def used_factors(data: MarketData) -> pd.DataFrame:
    table = data.factors.assign(RF=data.risk_free).rename_axis("date").reset_index()
    return table.melt("date", var_name="factor").sort_values(["date", "factor"])


def revised_inputs(history: History, data: MarketData) -> list[Finding]:
    """Compare the inputs with those recorded when the kept rows became final."""
    release = history.continued
    if release is None or history.after is None:
        return []
    factors = release.table("factors")
    factors = factors[factors["date"].between(data.dates[0], history.after)]
    if factors.empty:
        return []
    first, last = factors["date"].min(), factors["date"].max()
    both = factors.merge(used_factors(data), "left", ["date", "factor"])
    same = np.isclose(both["value_x"], both["value_y"], 0, _FACTOR_ROUNDING, equal_nan=True)
    # A day that has gone from the prices shows among the returns, below.
    same |= ~both["date"].isin(data.dates).to_numpy()
    changes = {"The factors": both["date"][~same].min()}

    tickers: dict[str, pd.Timestamp] = {}
    known: set[str] = set()
    for year in release.years("inputs"):
        stored = release.yearly("inputs", [year], categories=True)
        known |= set(stored["ticker"].cat.categories.tolist())
        start, end = max(first, pd.Timestamp(year, 1, 1)), min(last, pd.Timestamp(year, 12, 31))
        if start <= end:
            tickers = _changed_stocks(stored, data, start, end, known) | tickers
    if tickers:
        changes[
            f"Returns or sectors of {name_some(sorted(tickers, key=tickers.__getitem__), 5)}"
        ] = min(tickers.values())
    return [
        Finding(
            "inputs_changed",
            "warning",
            f"{what} changed from {day:%Y-%m-%d} on. Final rows stay as published; "
            f"to recompute them, run with --restate-from {day:%Y-%m-%d}.",
            date=day,
        )
        for what, day in changes.items()
        if pd.notna(day)
    ]


def _changed_stocks(
    stored: pd.DataFrame, data: MarketData, start: pd.Timestamp, end: pd.Timestamp, known: set[str]
) -> dict[str, pd.Timestamp]:
    """The first day on which each stock differs."""
    dates = pd.DatetimeIndex(stored["date"])
    within = slice(dates.searchsorted(start), dates.searchsorted(end, "right"))
    stored, dates = stored.iloc[within], dates[within]
    now = data.between(
        int(data.dates.searchsorted(start)), int(data.dates.searchsorted(end, "right"))
    )
    ticker, sector = stored["ticker"].cat, stored["sector"].cat
    stock = now.tickers.get_indexer(ticker.categories)[ticker.codes.to_numpy()]
    day = now.dates.get_indexer(dates)
    gone = (stock < 0) | (day < 0)
    vanished = (
        stored[gone].groupby("ticker", observed=True)["date"].min().to_dict() if gone.any() else {}
    )

    recode = pd.Index(now.sectors).get_indexer(sector.categories)
    recode = np.append(np.where(recode < 0, _OTHER_SECTOR, recode), OUTSIDE)
    returns, codes = np.full(now.returns.shape, np.nan), np.full_like(now.sector_codes, OUTSIDE)
    returns[stock[~gone], day[~gone]] = stored["return"].to_numpy()[~gone]
    codes[stock[~gone], day[~gone]] = recode[sector.codes.to_numpy()[~gone]]
    present = ~np.isnan(now.returns)
    # A new member brings its history along; that changes nothing from before it joined.
    recorded = np.array([name in known for name in now.tickers.tolist()])
    mattered = recorded[:, None] | (now.sector_codes != OUTSIDE)
    differs = (np.abs(returns - now.returns) > _RETURN_ROUNDING) | (np.isnan(returns) == present)
    differs = (differs & mattered) | (present & (codes != now.sector_codes))
    changed = np.flatnonzero(differs.any(axis=1)).tolist()
    firsts = {now.tickers[row]: now.dates[int(differs[row].argmax())] for row in changed}
    return firsts | {str(name): min(day, firsts.get(name, day)) for name, day in vanished.items()}
