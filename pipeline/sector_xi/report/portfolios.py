"""The user's portfolios on a report's day: their levels, what made them, and their notes."""

from functools import cached_property
from typing import Any

import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.portfolios.holdings import HOLDING_TYPES, held_on
from sector_xi.portfolios.levels import PORTFOLIOS, no_levels, portfolio_stocks, with_percentiles
from sector_xi.portfolios.risk_view import RISK
from sector_xi.report.portfolio_risk import RiskView, size
from sector_xi.report.snapshot import Snapshot, or_empty
from sector_xi.report.states import Cause, Way, cause_of
from sector_xi.report.wording import Row, records, records_by
from sector_xi.store.history import History


class PortfolioView:
    """Without portfolios, `names` and the tables are empty."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, release = snapshot, snapshot.release
        stored = {"holdings": release.table("holdings")} if "holdings" in release.names else {}
        self.holdings = or_empty(stored, {"holdings": HOLDING_TYPES})["holdings"]
        self.names: list[str] = sorted(self.holdings["portfolio"].unique())
        # The holdings have today's tickers, whichever day the report is of.
        self.whole = History(release)

    @cached_property
    def risk(self) -> RiskView:
        tables = RISK.of(self.snapshot.history)
        return RiskView(tables, self.holdings, self.snapshot, self.snapshot.settings.notify)

    @cached_property
    def history(self) -> pd.DataFrame:
        """The rows of `portfolios.csv`. A percentile ranks the level among those up to its day."""
        rows = PORTFOLIOS.of(self.snapshot.history).get("portfolios", no_levels())
        status = self.snapshot.index.drop_duplicates("date").set_index("date")["status"]
        return with_percentiles(rows).assign(status=status.reindex(rows["date"]).to_numpy())

    @cached_property
    def today(self) -> pd.DataFrame:
        """The day's rows of `history`, with their causes, from the highest level down."""
        rows = self.history[self.history["date"] == self.snapshot.day]
        rows = rows.sort_values("level", ascending=False, ignore_index=True)
        tops = {name: stocks[0]["return"] for name, stocks in self.drivers.items()}
        told = records(rows.assign(top_return=rows["portfolio"].map(tops)))
        causes = [_cause(row, self.risk.today.get(row["portfolio"])) for row in told]
        return rows.join(pd.DataFrame(causes, columns=["kind", "cause", "story"], dtype="str"))

    @cached_property
    def withheld(self) -> dict[str, str]:
        """Why, for each portfolio that is held back, and so has no stored holdings."""
        held = self.snapshot.withheld("portfolio")
        return dict(held["remark"].fillna(held["message"]))

    @cached_property
    def drivers(self) -> dict[str, list[Row]]:
        """The three stocks with the largest `share` of each level."""
        if not self.names:
            return {}
        return dict(records_by(self._stocks.groupby("portfolio").head(3), "portfolio"))

    @property
    def hindsight(self) -> str:
        """A sentence on the portfolios whose weights have no dates, if there are any."""
        undated = self.holdings["portfolio"][self.holdings["date"].isna()].unique()
        if not len(undated):
            return ""
        return (
            f"The weights of {name_some(undated)} are undated and apply to every past "
            f"{self.snapshot.unit}, so the history, percentile and track record use hindsight."
        )

    def find(self, name: str) -> str | None:
        """The portfolio that a user means by `name`, or by `portfolio:name`."""
        wanted = name.casefold()
        folded = {known.casefold(): known for known in (*self.withheld, *self.names)}
        found = folded.get(wanted) or folded.get(wanted.removeprefix("portfolio:").strip())
        return name if name in self.names else found

    def explain(self, name: str) -> tuple["pd.Series[Any]", pd.DataFrame]:
        """The row of one of `names`, and its stocks with their models, largest share first."""
        day, rows = self.snapshot.day, self.today[self.today["portfolio"] == name]
        if rows.empty:
            start = self.holdings["date"][self.holdings["portfolio"] == name].min()
            raise InputError(
                f"The portfolio {name} has no weights on {day:%Y-%m-%d}. "
                f"Its first are dated {start:%Y-%m-%d}."
            )
        stocks = self._stocks[self._stocks["portfolio"] == name]
        return rows.iloc[0], stocks.merge(self.whole.models_on(day), "left", "ticker")

    @cached_property
    def _stocks(self) -> pd.DataFrame:
        day = self.snapshot.day
        return portfolio_stocks(self.whole.contributions(day, day), held_on(self.holdings, day))


def _cause(row: Row, risk: Row | None) -> Cause:
    """The level leaves the factors out, and so cannot tell why a portfolio gained or lost."""
    if risk is None or pd.isna(risk["result"]):
        return cause_of(row)
    result, factors, base = risk["result"], risk["factor_result"], risk["result_base"]
    cause = cause_of(row | {"return": result / base})
    own = result - factors
    told = f"{'lost' if result < 0 else 'gained'} {size(abs(result), base)}{risk['partly']}"
    told += f", and the factors explain {size(factors, base, '+')}"
    is_notable = cause.kind != "quiet" or abs(result) > risk["result_volatility"]
    if is_notable and abs(factors) > abs(own):
        way: Way = "fell" if result < 0 else "rose"
        return Cause(way, f"{way} with the factors", f"it {told}")
    # `move` weighs surprises, not money, so the positions may still have gone the other way.
    if cause.kind in ("rose", "fell") and own * row["move"] <= 0:
        cause = Cause("apart", "moved as one", "most of its surprises had one sign")
    clause = cause.clause.removesuffix(", net of the factors")
    clause = clause.replace("its stocks", "its positions")
    return cause._replace(clause=f"{clause}; the portfolio {told}")
