"""Gather a delivery from the files and services that the settings name."""

import hashlib
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from sector_xi.config.secrets import masked
from sector_xi.config.settings import FRENCH_MODELS, PRICE_SERVICES, Settings
from sector_xi.errors import InputError
from sector_xi.findings import Finding
from sector_xi.frequency import FEW_ROWS, Frequency, infer_frequency
from sector_xi.ingest import days
from sector_xi.ingest.amendments import read_corrections, read_renames
from sector_xi.ingest.files import lists
from sector_xi.ingest.files.panel import Panel, read_factor_table, read_panel
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.inputs import checksum, open_input
from sector_xi.ingest.returns import bridge_renames, linking_closes, panel_returns, return_precision
from sector_xi.market import calendar
from sector_xi.market.corrections import Correction
from sector_xi.market.data import FactorInput, require_fine_enough
from sector_xi.market.grid import Grid
from sector_xi.market.matching import Matches, differs_in_zeros_only, match_tickers
from sector_xi.market.renames import no_renames
from sector_xi.market.units import Kind
from sector_xi.market.universe import Universe

STYLE_ETFS = ("IWD", "IWF", "IWM", "IWN", "IWO", "SPY")
# A stock with a value in one of so many first rows was trading before them.
_FIRST_ROWS = 5


@dataclass(frozen=True)
class Delivery:
    """What one run's files and downloads hold."""

    returns: Grid
    precision: Grid
    closes: pd.DataFrame | None
    """The first row of prices and the last few; None where returns were delivered."""
    priced_tickers: pd.Index
    """Those with any value, even if it makes no return."""
    first_day: pd.Timestamp
    last_day: pd.Timestamp
    frequency: Frequency
    exchange: str
    factors: FactorInput
    proxies: pd.DataFrame | None
    universe: Universe
    renames: pd.DataFrame
    corrections: list[Correction]
    findings: list[Finding]
    checksums: dict[str, str]
    factor_vintage: str | None


@dataclass(frozen=True)
class Lookback:
    """How far back a run's queries must reach."""

    since: Mapping[str, pd.Timestamp] = field(default_factory=dict)
    """By role. A role that is not here needs all its rows."""
    for_new_stocks: pd.Timestamp | None = None
    """The first day that a model needs. None: `since` already reaches that far."""
    recorded: Collection[str] = ()
    """The tickers whose past the record has, former ones included."""


@dataclass(frozen=True)
class Known:
    """What the record knows, and a short delivery cannot show. Empty on a first run."""

    frequency: Frequency | None = None
    factor_days: pd.Index | None = None
    priced: Collection[str] = ()
    listed: Collection[str] = ()
    """The tickers in its spelling, which later deliveries follow."""
    lookback: Lookback = field(default_factory=Lookback)
    days: pd.Index = field(default_factory=lambda: pd.DatetimeIndex([]).as_unit("ns"))
    """Those with returns. They show on which days the market trades."""
    takes_closed_days: bool = False


def load_delivery(
    settings: Settings, cache: Path, known: Known, allow_gaps: bool = False
) -> Delivery:
    """With `allow_gaps`, a download may lack stocks that the vendor failed to send."""
    # The user's own files come first, so that their mistakes show before any download.
    for path in settings.data.paths():
        if not path.exists():
            raise InputError(f"{path}: no such file or folder.")
    with ExitStack() as copies:
        return _Loader(settings, cache, known, copies, set(known.priced)).load(allow_gaps)


@dataclass
class _Loader:
    """The live sources are imported where they are used, since a run on files needs none."""

    settings: Settings
    cache: Path
    known: Known
    copies: ExitStack
    priced: set[str]
    findings: list[Finding] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)

    def load(self, allow_gaps: bool) -> Delivery:
        named, known, findings = self.settings.data, self.known, self.findings
        origin = named.returns or named.prices or "yahoo"
        panel = None if origin in PRICE_SERVICES else self._prices_file(origin)
        corrections = []
        if named.corrections:
            corrections = read_corrections(self._source(named.corrections, "corrections"))
        universe, renames = self._universe(panel.aliases if panel else {})
        frequency: Frequency = "daily"
        is_one_day = False
        if panel:
            panel, universe, corrections = self._in_one_spelling(panel, universe, corrections)
            dates = panel.values.filled_dates
            is_one_day = len(dates) < 2
            recorded = known.frequency if len(dates) < FEW_ROWS else None
            frequency = recorded or infer_frequency(dates)
        factors, vintage = self._factors(frequency)
        factor_days = None
        if isinstance(factors, pd.DataFrame):
            factor_days = factors.dropna().index
            if known.factor_days is not None:
                factor_days = factor_days.union(known.factor_days)
        panel = panel or self._download(origin, universe, renames, factor_days, allow_gaps)

        panel, exchange = self._on_market_days(panel, frequency, factor_days)
        panel = bridge_renames(panel, renames)
        returns = panel_returns(panel, findings)
        # On a holiday, a file of two days rightly has nothing new for the record.
        if len(returns) == 0 and (is_one_day or known.frequency is None):
            problem = "gives no return: that needs prices on two consecutive days."
            raise InputError(f"{masked(origin)} {problem}")
        dates = panel.values.dates
        findings += calendar.if_outdated(exchange, dates[-1])
        return Delivery(
            returns=returns,
            precision=return_precision(panel, returns),
            closes=linking_closes(panel),
            priced_tickers=panel.values.lives.index,
            first_day=dates[0],
            last_day=dates[-1],
            frequency=frequency,
            exchange=exchange,
            factors=factors,
            proxies=self._proxies(dates, factor_days if frequency == "daily" else None, exchange),
            universe=universe,
            renames=renames,
            corrections=corrections,
            findings=findings,
            checksums=self.checksums,
            factor_vintage=vintage,
        )

    def _source(self, name: Path | str, role: str, since: pd.Timestamp | None = None) -> Source:
        since = since or self.known.lookback.since.get(role)
        source = self.copies.enter_context(open_input(name, role, self.settings, since))
        key = f"{role}:{source.path.name}"
        # Factor files in two folders may have one name.
        while role == "factors" and key in self.checksums:
            key += "+"
        self.checksums[key] = checksum(source)
        frequency = self.known.frequency
        return replace(source, findings=self.findings, frequency=frequency, priced=self.priced)

    def _prices_file(self, name: str) -> Panel:
        kind: Kind = "returns" if self.settings.data.returns else "prices"
        source = self._source(name, kind)
        panel = read_panel(source, kind)
        lookback = self.known.lookback
        # A query is run again for the past of a stock that is new to the record.
        trading = panel.values.tickers_during(panel.values.dates[:_FIRST_ROWS])
        if source.query and lookback.for_new_stocks and set(trading) - set(lookback.recorded):
            self.findings.clear()
            panel = read_panel(self._source(name, kind, lookback.for_new_stocks), kind)
        self.priced |= {*panel.aliases, *panel.values.tickers}
        return panel

    def _download(
        self,
        service: str,
        universe: Universe,
        renames: pd.DataFrame,
        factor_days: pd.Index | None,
        allow_gaps: bool,
    ) -> Panel:
        from sector_xi.ingest.live.price_cache import PriceCache
        from sector_xi.ingest.live.wanted import spells_to_download

        spells = spells_to_download(universe, renames)
        prices = PriceCache(service, spells, self.cache, self.settings, self.findings, factor_days)
        returns = prices.stock_returns(allow_gaps)
        self.checksums[f"prices:{service}"] = checksum_of_table(returns)
        return Panel(Grid.of(returns), "returns")

    def _universe(self, aliases: dict[str, str]) -> tuple[Universe, pd.DataFrame]:
        """The lists and the renames. `aliases` gives the prices' ticker for a permanent id."""

        def by_ticker(table: pd.DataFrame) -> pd.DataFrame:
            return table.assign(ticker=[aliases.get(name, name) for name in table["ticker"]])

        named = self.settings.data
        membership = caps = None
        if named.membership:
            source = self._source(named.membership, "membership")
            membership = by_ticker(lists.read_membership(source))
        if named.market_caps and named.largest:
            caps = by_ticker(lists.read_market_caps(self._source(named.market_caps, "market_caps")))
            if caps["date"].isna().any() and self.settings.index.mode == "point-in-time":
                message = "The market caps have no dates, so earlier days use later knowledge."
                self.findings.append(Finding("undated_caps", "warning", message))
        path: Path | str = named.sectors
        companies, renames = None, no_renames()
        if is_live := path == "sp500":
            from sector_xi.ingest.live.constituents import update_constituents

            path, companies, renames = update_constituents(self.cache, self.settings, self.findings)
        source = self._source(path, "sectors")
        spells = by_ticker(lists.read_sector_spells(source))
        companies = companies if is_live else lists.read_companies(source)
        companies = None if companies is None else by_ticker(companies)
        if named.renames:
            declared = read_renames(self._source(named.renames, "renames"))
            renames = pd.concat([declared, renames], ignore_index=True)
        return Universe(spells, membership, caps, named.largest, companies=companies), renames

    def _in_one_spelling(
        self, panel: Panel, universe: Universe, corrections: list[Correction]
    ) -> tuple[Panel, Universe, list[Correction]]:
        """The prices follow the record, and the lists follow the prices.

        So a file that went through a spreadsheet one evening still holds the same stocks.
        """
        recorded, listed = self.known, set(universe.spells["ticker"])
        # With both BP and BP.L in the list, they are two stocks.
        names = {
            new: old
            for new, old in match_tickers(panel.values.tickers, recorded.priced).names.items()
            if differs_in_zeros_only(new, old) or not {new, old} <= listed
        }
        if names:
            self.findings += Matches(names).findings("the prices", recorded.priced)
            aliases = {alias: names.get(name, name) for alias, name in panel.aliases.items()}
            values = panel.values.renamed(names)
            values = values.among(values.tickers.sort_values())
            panel = replace(panel, values=values, aliases=aliases)
        priced = {*panel.values.tickers, *recorded.priced}
        settled = set(recorded.listed) & set(recorded.priced)
        universe = universe.spelled_as(priced, self.findings, settled)
        corrected = {one.ticker for one in corrections} - set(panel.aliases)
        matches = match_tickers(corrected, priced, settled)
        self.findings += matches.findings("the corrections", settled)
        names = matches.names | panel.aliases
        corrections = [
            one._replace(ticker=names.get(one.ticker, one.ticker)) for one in corrections
        ]
        return panel, universe, corrections

    def _factors(self, frequency: Frequency) -> tuple[FactorInput, str | None]:
        """The factors, and their vintage."""
        named = self.settings.data.factors
        if named == "pca":
            return "pca", None
        if named == "none":
            return None, None
        paths: Collection[Path | str] = self.settings.data.names("factors")
        if named in FRENCH_MODELS:
            from sector_xi.ingest.live.french import download_factors

            paths = download_factors(str(named), self.cache, self.settings.download, self.findings)
        joined, vintages = pd.DataFrame(), set()
        for path in paths:
            source = self._source(path, "factors")
            table = read_factor_table(source)
            require_fine_enough(table.values, frequency, source.name)
            if shared := set(joined.columns) & set(table.values.columns) - {"RF"}:
                raise source.error(f"an earlier factor file also has {min(shared)}.")
            joined = table.values if joined.empty else joined.combine_first(table.values)
            vintages.add(table.vintage)
        recorded = None if self.known.takes_closed_days else self.known.factor_days
        joined = days.on_possible_days(joined, recorded, frequency, self.findings)
        return joined, ", ".join(sorted(filter(None, vintages))) or None

    def _on_market_days(
        self, panel: Panel, frequency: Frequency, factor_days: pd.Index | None
    ) -> tuple[Panel, str]:
        """The panel on the trading days up to `index.end`, and their exchange."""
        named, findings = self.settings.data, self.findings
        limit = days.first_impossible(panel.values.filled_dates, "the prices", frequency, findings)
        panel = days.on(panel, panel.values.dates[panel.values.dates < limit])
        exchange = named.calendar
        if frequency == "daily" and "calendar" not in named.model_fields_set:
            exchange = days.fitting_calendar(panel, findings)
        if frequency == "daily" and not self.known.takes_closed_days:
            panel = days.on_open_days(panel, self.known.days, exchange, findings)
        panel = days.on_trading_days(panel, findings, factor_days, exchange, frequency)
        dates = panel.values.dates
        dates = dates[dates <= pd.Timestamp(self.settings.index.end or pd.Timestamp.max)]
        # With no day before the end, screening names the mistake.
        panel = days.on(panel, dates) if len(dates) > 1 else panel
        return panel, exchange

    def _proxies(
        self, dates: pd.Index, factor_days: pd.Index | None, exchange: str
    ) -> pd.DataFrame | None:
        origin = self.settings.data.proxies
        if origin is None:
            return None
        if origin in PRICE_SERVICES:
            from sector_xi.ingest.live.price_cache import PriceCache

            funds = pd.DataFrame({"ticker": STYLE_ETFS, "start": pd.NaT, "end": pd.NaT})
            etfs = PriceCache(origin, funds, self.cache, self.settings, self.findings, factor_days)
            returns = etfs.proxy_returns()
            if returns is not None:
                self.checksums[f"proxies:{origin}"] = checksum_of_table(returns)
            return returns
        panel = read_panel(self._source(origin, "proxies"))
        if factor_days is not None:
            # The funds' file may reach further back than tonight's prices.
            first = min(panel.values.dates[0], dates[0])
            dates = dates.union(calendar.trading_days(first, dates[0], factor_days, exchange))
        return panel_returns(days.on(panel, dates), self.findings).frame()


def checksum_of_table(table: pd.DataFrame | pd.Index) -> str:
    """Of its values and row labels."""
    return hashlib.sha256(pd.util.hash_pandas_object(table).to_numpy().tobytes()).hexdigest()
