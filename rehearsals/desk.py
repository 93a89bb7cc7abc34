"""A simulated market, and the faulty files in which it reaches a desk each evening."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from sector_xi.simulate import simulate_market

HISTORY = 400
"""Trading days before the first evening."""
# Each incident's chance on any evening, whatever else happens.
CHANCES = {
    "wrong price": 0.06,
    "repeated prices": 0.05,
    "missing sector": 0.04,
    "half-empty day": 0.04,
    "cut file": 0.04,
    "two-day file": 0.2,
    "three-month file": 0.15,
    "rounded prices": 0.08,
    "takeover": 0.015,
    "new member": 0.015,
    "change of sector": 0.015,
    "rename": 0.02,
    "revised return": 0.03,
    "revised factors": 0.02,
}
_MEMBERS, _RESERVES = 36, 9
_LEAST_IN_SECTOR = 9


@dataclass
class Desk:
    """Holds the truth under the stocks' first names, and writes each evening's delivery."""

    folder: Path
    evenings: int
    seed: int
    chances: dict[str, float] = field(default_factory=CHANCES.copy)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.seed)
        market = simulate_market(_MEMBERS + _RESERVES, 3, HISTORY + self.evenings, seed=self.seed)
        self.returns, self.factors = market.returns.copy(), market.factors.copy()
        self.reserves = market.sectors[:: (_MEMBERS + _RESERVES) // _RESERVES].to_dict()
        self.listed = market.sectors.drop(list(self.reserves)).to_dict()
        self.names = {ticker: ticker for ticker in market.sectors.index}
        self.declared: list[tuple[str, str, pd.Timestamp]] = []
        self.needs_history = False
        """An undeclared rename can be seen only in a file with some history."""

    def factors_until(self, today: pd.Timestamp) -> pd.Timestamp:
        """A month's factors arrive on the third day of the month after next."""
        return (today - pd.Timedelta(days=2)).replace(day=1) - pd.offsets.MonthEnd(2)

    def draw(self) -> set[str]:
        return {name for name, chance in self.chances.items() if self.rng.random() < chance}

    def change_the_market(self, today: pd.Timestamp, incidents: set[str]) -> None:
        """The lasting incidents. One that cannot happen today is taken out of `incidents`."""
        sizes = pd.Series(self.listed).value_counts()
        spare = [t for t, sector in self.listed.items() if sizes[sector] > _LEAST_IN_SECTOR]
        if not spare:
            incidents -= {"takeover", "change of sector"}
        if not self.reserves:
            incidents -= {"new member"}
        # A revision within a fitted model's window would rightly leave that model as it is.
        last_final = self.factors_until(today)
        if today.day < 6 or today.day > 24:
            incidents -= {"revised return", "revised factors"}
        last_final_month = self.returns.index[self.returns.index <= last_final][-15:]

        if "change of sector" in incidents:
            ticker = self._one_of(spare)
            self.listed[ticker] = self._one_of(list(sizes.index.drop(self.listed[ticker])))
        if "takeover" in incidents:
            del self.listed[self._one_of(spare)]
        if "new member" in incidents:
            ticker = self._one_of(list(self.reserves))
            self.listed[ticker] = self.reserves.pop(ticker)
        if "rename" in incidents:
            ticker = self._one_of(list(self.listed))
            old, self.names[ticker] = self.names[ticker], f"{ticker}R{today:%y%m%d}"
            if self.rng.random() < 0.5 and not self.needs_history:
                self.declared.append((old, self.names[ticker], today))
            else:
                self.needs_history = True
        if "revised return" in incidents:
            day, ticker = self._one_of(list(last_final_month)), self._one_of(list(self.listed))
            self.returns.loc[day, ticker] += 0.04
            self.needs_history = True
        if "revised factors" in incidents:
            self.factors.loc[last_final_month, "HML"] += 0.0003
        if self.needs_history:
            incidents -= {"two-day file"}

    def deliver(self, today: pd.Timestamp, incidents: set[str]) -> None:
        prices = 100 * (1 + self.returns.loc[:today, sorted(self.listed)]).cumprod()
        sectors = pd.Series(self.listed, name="sector").rename_axis("ticker")
        if "wrong price" in incidents:
            prices.loc[today, self._one_of(list(prices))] *= self._one_of([0.5, 10, 100])
        if "repeated prices" in incidents:
            stuck = self._sector(sectors) if self.rng.random() < 0.5 else self._share(prices, 0.3)
            prices.loc[today, stuck] = prices[stuck].iloc[-2]
        if "missing sector" in incidents:
            prices.loc[today, self._sector(sectors)] = np.nan
        if "half-empty day" in incidents:
            prices.loc[today, self._share(prices, 0.5)] = np.nan
        if "cut file" in incidents:
            prices = prices.iloc[:, : int(0.6 * prices.shape[1])]
        if "rounded prices" in incidents:
            prices = (prices * self.rng.uniform(0.9, 1, prices.shape[1])).round(2)
        if "two-day file" in incidents:
            prices = prices.iloc[-2:]
        elif "three-month file" in incidents:
            prices = prices.iloc[-65:]

        prices.rename(columns=self.names).to_csv(self.folder / "prices.csv")
        sectors.rename(index=self.names).to_csv(self.folder / "sectors.csv")
        self.factors.loc[: self.factors_until(today)].to_csv(self.folder / "factors.csv")
        renames = pd.DataFrame(self.declared, columns=["old", "new", "date"])
        renames.to_csv(self.folder / "renames.csv", index=False)

    def _one_of(self, choices):
        return choices[self.rng.integers(len(choices))]

    def _sector(self, sectors: pd.Series) -> pd.Index:
        return sectors.index[sectors == self._one_of(sorted(set(sectors)))]

    def _share(self, prices: pd.DataFrame, share: float) -> list[str]:
        return list(self.rng.choice(prices.columns, int(share * prices.shape[1]), replace=False))
