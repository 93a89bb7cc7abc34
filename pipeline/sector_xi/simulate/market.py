"""A stock market with three factors, ARCH(2) noise, a crisis, and a known `xi`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.frequency import span
from sector_xi.market.names import GICS_SECTORS
from sector_xi.results import Result, Summary, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RISK_FREE = 0.0001
_PERSISTENCE = 0.97


@dataclass(frozen=True, repr=False)
class Market(Result):
    """A simulated market. `returns` are dates by tickers, and `sectors` is by ticker."""

    returns: pd.DataFrame
    factors: pd.DataFrame
    """`Mkt-RF`, `SMB`, `HML` and `RF`, in decimals."""
    sectors: pd.Series
    xi: pd.DataFrame
    """The true realized `xi`, dates by sectors."""
    industries: pd.Series | None = None
    """By ticker, where the market has any."""

    def __repr__(self) -> str:
        size = f"{len(self.sectors)} stocks, {self.sectors.nunique()} sectors"
        return f"<Market: {size}, {span(self.returns.index)}>"

    def summary(self) -> Summary:
        """The period, the factors, and each sector's size and true `xi`."""
        facts = {"Period": span(self.returns.index), "Factors": ", ".join(self.factors.columns)}
        table = pd.DataFrame({"stocks": self.sectors.value_counts(), "mean xi": self.xi.mean()})
        return Summary("Simulated market", facts, table)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each sector's true `xi` as a 65-day mean, on `ax` or a new figure."""
        ax = axes(ax)
        self.xi.rolling(65, min_periods=1).mean().plot(ax=ax, ylabel="True xi", linewidth=1)
        return ax

    @property
    def prices(self) -> pd.DataFrame:
        """Prices from 100 on the business day before the first return."""
        eve = self.returns.index[0] - pd.offsets.BDay()
        growth = (1 + self.returns).cumprod()
        return 100 * growth.reindex(growth.index.insert(0, eve), fill_value=1.0)

    def write(self, folder: Path) -> None:
        """Save `prices.csv`, `factors.csv`, `sectors.csv` and `true_xi.csv`."""
        folder.mkdir(parents=True, exist_ok=True)
        self.prices.to_csv(folder / "prices.csv", float_format="%.10g")
        self.factors.to_csv(folder / "factors.csv")
        sectors = self.sectors.to_frame()
        if self.industries is not None:
            sectors["industry"] = self.industries
        sectors.to_csv(folder / "sectors.csv")
        self.xi.to_csv(folder / "true_xi.csv")


def simulate_market(
    stocks: int = 300,
    sectors: int = 11,
    days: int = 1565,
    *,
    start: str = "2019-01-02",
    seed: int = 0,
) -> Market:
    """Simulate a stock market whose true `xi` is known.

    Parameters
    ----------
    stocks, sectors, days : int
        How many of each. Every weekday is a trading day.
    start : str, default "2019-01-02"
        The first day with a return.
    seed : int, default 0
        The source of randomness.

    Returns
    -------
    Market
        Its `returns`, `prices`, `factors`, `sectors` and true `xi`.

    Notes
    -----
    Returns are ``RF + B f + Z``, with three factors `f` and ARCH(2) noise `Z`. Each sector's shocks
    swell and calm together, and a crisis comes 70% of the way through.

    Examples
    --------
    >>> simulate_market(stocks=12, sectors=2, days=500)
    <Market: 12 stocks, 2 sectors, 2019-01-02 to 2020-12-01>
    """
    if not 1 <= sectors <= stocks or days < 2:
        raise InputError("A market needs two days, a sector, and a stock for each sector.")
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range(start, periods=days, name="date")
    names = list(GICS_SECTORS.values())[:sectors]
    names += [f"Sector {number + 1}" for number in range(len(names), sectors)]
    sector_of = np.sort(np.arange(stocks) % sectors)
    tickers = pd.Index([f"S{n + 1:0{len(str(stocks))}}" for n in range(stocks)], name="ticker")

    crisis = np.exp(-0.5 * ((np.arange(days) - 0.7 * days) / 25) ** 2)
    shocks = rng.standard_normal((days, stocks)) * _stress(rng, crisis, sectors)[:, sector_of]
    factors = rng.standard_normal((days, 3)) * [0.009, 0.005, 0.005] * (1 + 1.5 * crisis[:, None])
    factors[:, 0] += 0.0004 - 0.004 * crisis
    loadings = rng.normal([1.0, 0.2, 0.1], [0.25, 0.35, 0.4], (stocks, 3))
    returns = _RISK_FREE + factors @ loadings.T + _arch_noise(rng, shocks)

    membership = np.eye(sectors)[sector_of]
    table = pd.DataFrame(factors, dates, ["Mkt-RF", "SMB", "HML"]).assign(RF=_RISK_FREE)
    return Market(
        returns=pd.DataFrame(np.maximum(returns, -0.9), dates, tickers),
        factors=table,
        sectors=pd.Series(np.array(names)[sector_of], tickers, name="sector"),
        xi=pd.DataFrame(np.sqrt(shocks**2 @ membership), dates, names),
    )


def _stress(rng: np.random.Generator, crisis: Floats, sectors: int) -> Floats:
    """Each sector's daily scale of shocks, with a mean square of 1 as the model requires."""
    days = len(crisis)
    innovations = rng.standard_normal((days, sectors + 1)) * np.sqrt(1 - _PERSISTENCE**2)
    for day in range(1, days):
        innovations[day] += _PERSISTENCE * innovations[day - 1]
    swings = 0.06 * innovations + 0.13 * rng.standard_normal((days, sectors + 1))
    exposure = rng.uniform(0.5, 1.5, sectors)
    scale = np.exp(exposure * (swings[:, :1] + 0.45 * crisis[:, None]) + 0.7 * swings[:, 1:])
    return np.asarray(scale / np.sqrt(np.mean(scale**2, axis=0)))


def _arch_noise(rng: np.random.Generator, shocks: Floats) -> Floats:
    stocks = shocks.shape[1]
    variance = rng.uniform(0.008, 0.018, stocks) ** 2
    a1, a2 = rng.uniform(0.05, 0.2, stocks), rng.uniform(0.02, 0.12, stocks)
    noise, last, before = np.empty_like(shocks), variance, variance
    for day, shock in enumerate(shocks):
        noise[day] = np.sqrt(variance * (1 - a1 - a2) + a1 * last + a2 * before) * shock
        last, before = noise[day] ** 2, last
    return noise
