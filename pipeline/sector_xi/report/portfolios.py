"""The user's portfolios on a report's day: their tables, their file and their notes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.index.leaders import LEADER_COLUMNS, weighted_contributions
from sector_xi.portfolios.holdings import HOLDING_TYPES, held_on
from sector_xi.portfolios.levels import no_levels, portfolio_stocks, with_percentiles
from sector_xi.portfolios.risk_view import RISK
from sector_xi.portfolios.view import PORTFOLIOS
from sector_xi.report.causes import Cause, Kind, cause_of
from sector_xi.report.portfolio_risk import RiskView, Row, size
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.text_files import table_csv
from sector_xi.report.wording import as_sentence
from sector_xi.store.history import History

PREFIX = "portfolio:"
"""Before a name, it asks for the portfolio where a sector is called the same."""

_DRIVERS = 3


@dataclass(frozen=True)
class PortfolioView:
    """Without portfolios, `names` and the tables are empty."""

    snapshot: Snapshot

    @cached_property
    def holdings(self) -> pd.DataFrame:
        if "holdings" in self.snapshot.release.names:
            return self.snapshot.release.table("holdings")
        return pd.DataFrame(columns=list(HOLDING_TYPES)).astype(HOLDING_TYPES)

    @cached_property
    def names(self) -> list[str]:
        return sorted(self.holdings["portfolio"].unique())

    @cached_property
    def risk(self) -> RiskView:
        snapshot = self.snapshot
        tables = RISK.of(snapshot.history)
        return RiskView.of(tables, self.holdings, snapshot, snapshot.settings.notify)

    @cached_property
    def history(self) -> pd.DataFrame:
        """The rows of `portfolios.csv`. A percentile ranks the level among those up to its day."""
        rows = PORTFOLIOS.of(self.snapshot.history).get("portfolios", no_levels())
        status = self.snapshot.index.drop_duplicates("date").set_index("date")["status"]
        return with_percentiles(rows).assign(status=status.reindex(rows["date"]).to_numpy())

    @cached_property
    def today(self) -> pd.DataFrame:
        """The day's rows of `history`, from the highest level down.

        With the `kind` of day, its `cause` as a label, and its `story` as a clause.
        """
        rows = self.history[self.history["date"] == self.snapshot.day]
        rows = rows.sort_values("level", ascending=False, ignore_index=True)
        tops = {name: stocks["return"].iloc[0] for name, stocks in self.drivers.items()}
        told = rows.assign(top_return=rows["portfolio"].map(tops)).to_dict("records")
        causes = [_cause(row, self.risk.today.get(row["portfolio"])) for row in told]
        return rows.join(pd.DataFrame(causes, columns=["kind", "cause", "story"], dtype="str"))

    @cached_property
    def withheld(self) -> dict[str, str]:
        """Why, for each portfolio that is held back and has no row on the day."""
        held = self.snapshot.held_back.dropna(subset="portfolio").drop_duplicates("portfolio")
        held = held[~(held["date"] > self.snapshot.day)]
        held = held[~held["portfolio"].isin(self.today["portfolio"])]
        return dict(zip(held["portfolio"], held["remark"].fillna(held["message"]), strict=True))

    def wide(self, column: str) -> pd.DataFrame:
        """Dates by portfolios."""
        return self.history.pivot(index="date", columns="portfolio", values=column)

    @cached_property
    def drivers(self) -> dict[str, pd.DataFrame]:
        """The three stocks with the largest `share` of each level, with `weight` and `sigmas`."""
        if not self.names:
            return {}
        leading = self._stocks.groupby("portfolio").head(_DRIVERS)
        return {str(name): rows for name, rows in leading.groupby("portfolio")}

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

    @property
    def notes(self) -> dict[str, list[str]]:
        """By portfolio, how its file was understood: unknown tickers, cash, shorts, units."""
        findings = self.snapshot.findings.dropna(subset=["portfolio", "remark"])
        findings = findings[findings["action"] != "held_back"]
        return {
            str(name): [as_sentence(remark) for remark in remarks]
            for name, remarks in findings.groupby("portfolio")["remark"]
        }

    def files(self) -> dict[str, bytes]:
        tables = {"portfolios": self.history, **self.risk.tables} if self.names else {}
        return {f"{name}.csv": table_csv(table) for name, table in tables.items()}

    def find(self, name: str) -> str | None:
        """The portfolio that a user means by `name`."""
        wanted = name.casefold()
        folded = {known.casefold(): known for known in (*self.withheld, *self.names)}
        if name in self.names:
            return name
        return folded.get(wanted) or folded.get(wanted.removeprefix(PREFIX).strip())

    def explain(self, name: str) -> tuple["pd.Series[Any]", pd.DataFrame]:
        """The row of one of `names`, and its stocks with their models, largest share first."""
        day = self.snapshot.day
        rows = self.today[self.today["portfolio"] == name]
        self._refuse_withheld(name)
        if rows.empty:
            start = self.holdings["date"][self.holdings["portfolio"] == name].min()
            raise InputError(
                f"The portfolio {name} has no weights on {day:%Y-%m-%d}. "
                f"Its first are dated {start:%Y-%m-%d}."
            )
        stocks = self._stocks[self._stocks["portfolio"] == name]
        models = History(self.snapshot.release).models_on(day)
        return rows.iloc[0], stocks.merge(models, "left", "ticker")

    def over(self, name: str, first: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows of one of `names` from a day on, and its stocks' parts in those that have one.

        A day's `weighted` contributions add up to its squared level.
        """
        self._refuse_withheld(name)
        rows = self.history[(self.history["portfolio"] == name) & (self.history["date"] >= first)]
        whole = History(self.snapshot.release)
        contributions = whole.contributions(first, self.snapshot.day, columns=LEADER_COLUMNS)
        contributions = contributions[contributions["date"].isin(rows["date"])]
        held = self.holdings[self.holdings["portfolio"] == name]
        return rows, weighted_contributions(contributions, held)

    def _refuse_withheld(self, name: str) -> None:
        if name in self.withheld:
            raise InputError(f"Portfolio {name}: {self.withheld[name]}")

    @cached_property
    def _stocks(self) -> pd.DataFrame:
        day = self.snapshot.day
        # The holdings have today's tickers, whichever day the report is of.
        contributions = History(self.snapshot.release).contributions(day, day)
        return portfolio_stocks(contributions, held_on(self.holdings, day))


def _cause(row: Row, risk: Row | None) -> Cause:
    """The level leaves the factors out, and so cannot tell why a portfolio gained or lost."""
    if risk is None or pd.isna(risk["result"]):
        return cause_of(row)
    result, factors, base = risk["result"], risk["factor_result"], risk["result_base"]
    cause = cause_of(row | {"return": result / base})
    own = result - factors
    told = f"{'lost' if result < 0 else 'gained'} {size(abs(result), base)}"
    told += f", and the factors explain {size(factors, base, '+')}"
    is_notable = cause.kind != "quiet" or abs(result) > risk["result_volatility"]
    if is_notable and abs(factors) > abs(own):
        way: Kind = "fell" if result < 0 else "rose"
        return Cause(way, f"{way} with the factors", f"it {told}")
    # `move` weighs surprises, not money, so the positions may still have gone the other way.
    if cause.kind in ("rose", "fell") and own * row["move"] <= 0:
        cause = Cause("apart", "moved as one", "most of its surprises had one sign")
    clause = cause.clause.removesuffix(", net of the factors")
    clause = clause.replace("its stocks", "its positions")
    return cause._replace(clause=f"{clause}; the portfolio {told}")
