"""Gather a delivery from the files and services that the settings name."""

import hashlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from sector_xi.config.download import PRICE_SERVICES
from sector_xi.config.inputs import FRENCH_MODELS
from sector_xi.config.secrets import masked
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError
from sector_xi.findings import Finding
from sector_xi.frequency import FEW_ROWS, Frequency, infer_frequency
from sector_xi.ingest.corrections import read_corrections
from sector_xi.ingest.days import fitting_calendar, in_time, on_open_days, on_trading_days
from sector_xi.ingest.files import lists
from sector_xi.ingest.files.factor_table import read_factor_table
from sector_xi.ingest.files.panel import Panel, read_panel
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.inputs import checksum, open_input
from sector_xi.ingest.lookback import Lookback
from sector_xi.ingest.renames import bridge_recent_renames, read_renames
from sector_xi.ingest.returns import linking_closes, panel_returns, return_precision
from sector_xi.ingest.spellings import RecordedTickers, in_one_spelling
from sector_xi.market import calendar
from sector_xi.market.alignment import require_fine_enough, trading_days
from sector_xi.market.corrections import Correction
from sector_xi.market.data import FactorInput
from sector_xi.market.dates import impossible_dates, on_closed_days
from sector_xi.market.grid import Grid
from sector_xi.market.renames import no_renames
from sector_xi.market.units import Kind
from sector_xi.market.universe import Universe

STYLE_ETFS = ("IWD", "IWF", "IWM", "IWN", "IWO", "SPY")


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
class Known:
    """What the record knows, and a short delivery cannot show. Empty on a first run."""

    frequency: Frequency | None = None
    factor_days: pd.Index | None = None
    tickers: RecordedTickers = field(default_factory=RecordedTickers)
    lookback: Lookback = field(default_factory=Lookback)
    days: pd.Index = field(default_factory=lambda: pd.DatetimeIndex([]).as_unit("ns"))
    """Those with returns. They show on which days the market trades."""
    takes_closed_days: bool = False


def load_delivery(
    settings: Settings, cache: Path, known: Known, allow_gaps: bool = False
) -> Delivery:
    """With `allow_gaps`, a download may lack stocks that the vendor failed to send."""
    with ExitStack() as copies:
        return _Loader(settings, cache, known, allow_gaps, copies).load()


@dataclass
class _Loader:
    settings: Settings
    cache: Path
    known: Known
    allow_gaps: bool
    copies: ExitStack
    findings: list[Finding] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    vintages: set[str] = field(default_factory=set)
    priced: set[str] = field(default_factory=set)
    exchange: str = "none"

    def load(self) -> Delivery:
        named = self.settings.data
        origin = named.returns or named.prices or "yahoo"
        # The user's own files come first, so that their mistakes show before any download.
        for path in named.paths():
            if not path.exists():
                raise InputError(f"{path}: no such file or folder.")
        panel = None if origin in PRICE_SERVICES else self._panel_file(origin)
        corrections = []
        if named.corrections:
            corrections = read_corrections(self._source(named.corrections, "corrections"))
        aliases = panel.aliases if panel else {}
        self.priced = {
            *self.known.tickers.priced,
            *aliases,
            *(panel.values.tickers if panel else ()),
        }
        universe = self._universe(aliases)
        renames = self._renames()
        if panel:
            panel, universe, aliases = in_one_spelling(
                panel, universe, [c.ticker for c in corrections], self.known.tickers, self.findings
            )
        frequency = self._frequency(panel)
        is_one_day = panel is not None and len(panel.values.filled_dates) < 2
        factors = self._factors(frequency)
        if isinstance(factors, pd.DataFrame):
            factors = self._factors_on_possible_days(factors, frequency)
        factor_days = self._factor_days(factors)
        panel = panel or self._download(origin, universe, renames, factor_days)

        panel = replace(panel, values=in_time(panel.values, "the prices", frequency, self.findings))
        self.exchange = named.calendar
        if frequency == "daily" and "calendar" not in named.model_fields_set:
            self.exchange = fitting_calendar(panel, self.findings)
        if frequency == "daily" and not self.known.takes_closed_days:
            open_days = on_open_days(panel, self.known.days, self.exchange, self.findings)
            panel = replace(panel, values=open_days)
        panel = on_trading_days(panel, self.findings, factor_days, self.exchange, frequency)
        panel = bridge_recent_renames(self._up_to_the_end(panel), renames)
        returns = panel_returns(panel, self.findings)
        # On a holiday, a file of two days rightly has nothing new for the record.
        if len(returns) == 0 and (is_one_day or self.known.frequency is None):
            raise InputError(
                f"{masked(origin)} gives no return: that needs prices on two consecutive days."
            )
        dates = panel.values.dates
        self.findings += calendar.if_outdated(self.exchange, dates[-1])
        return Delivery(
            returns=returns,
            precision=return_precision(panel, returns),
            closes=linking_closes(panel),
            priced_tickers=panel.values.lives.index,
            first_day=dates[0],
            last_day=dates[-1],
            frequency=frequency,
            exchange=self.exchange,
            factors=factors,
            proxies=self._proxies(dates, factor_days if frequency == "daily" else None),
            universe=universe,
            renames=renames,
            corrections=[c._replace(ticker=aliases.get(c.ticker, c.ticker)) for c in corrections],
            findings=self.findings,
            checksums=self.checksums,
            factor_vintage=", ".join(sorted(self.vintages)) or None,
        )

    def _factors_on_possible_days(
        self, factors: pd.DataFrame, frequency: Frequency
    ) -> pd.DataFrame:
        """Factors may have rows for holidays, but a weekend's would be added to Monday's."""
        factors = in_time(Grid.of(factors), "the factors", frequency, self.findings).frame()
        known = self.known.factor_days
        if frequency != "daily" or known is None or self.known.takes_closed_days:
            return factors
        new = factors.index[factors.index > known.min()].difference(known)
        closed = on_closed_days(new, known, "none")
        self.findings += impossible_dates("the factors", closed)
        return factors.drop(closed)

    def _frequency(self, panel: Panel | None) -> Frequency:
        if panel is None:
            return "daily"
        days = panel.values.filled_dates
        if self.known.frequency and len(days) < FEW_ROWS:
            return self.known.frequency
        return infer_frequency(days)

    def _factor_days(self, factors: FactorInput) -> pd.Index | None:
        if not isinstance(factors, pd.DataFrame):
            return None
        delivered = factors.dropna().index
        recorded = self.known.factor_days
        return delivered if recorded is None else delivered.union(recorded)

    def _up_to_the_end(self, panel: Panel) -> Panel:
        """Later days are not delivered yet. With none before, screening names the mistake."""
        end = self.settings.index.end
        dates = panel.values.dates
        dates = dates if end is None else dates[dates <= pd.Timestamp(end)]
        return replace(panel, values=panel.values.on(dates)) if len(dates) > 1 else panel

    def _renames(self) -> pd.DataFrame:
        path = self.settings.data.renames
        renames = read_renames(self._source(path, "renames")) if path else no_renames()
        if self.settings.data.sectors != "sp500":
            return renames
        from sector_xi.ingest.live.constituents import renames_by_cik

        seen = renames_by_cik(self.cache).assign(evidence="the CIK in the live list")
        return pd.concat([renames, seen], ignore_index=True)

    def _source(self, name: Path | str, role: str, since: pd.Timestamp | None = None) -> Source:
        since = since or self.known.lookback.since.get(role)
        source = self.copies.enter_context(open_input(name, role, self.settings, since))
        key = f"{role}:{source.path.name}"
        # Factor files in two folders may have one name.
        while role == "factors" and key in self.checksums:
            key += "+"
        self.checksums[key] = checksum(source)
        return replace(
            source, findings=self.findings, frequency=self.known.frequency, priced=self.priced
        )

    def _panel_file(self, name: str) -> Panel:
        kind: Kind = "returns" if self.settings.data.returns else "prices"
        noticed = len(self.findings)
        source = self._source(name, kind)
        panel = read_panel(source, kind)
        lookback = self.known.lookback
        if source.query and lookback.lacks_a_past(panel.values):
            del self.findings[noticed:]
            panel = read_panel(self._source(name, kind, lookback.for_new_stocks), kind)
        return panel

    def _download(
        self, service: str, universe: Universe, renames: pd.DataFrame, factor_days: pd.Index | None
    ) -> Panel:
        from sector_xi.ingest.live.price_cache import PriceCache
        from sector_xi.ingest.live.wanted import spells_to_download

        spells = spells_to_download(universe, renames)
        prices = PriceCache(service, spells, self.cache, self.settings, self.findings, factor_days)
        returns = prices.stock_returns(self.allow_gaps)
        self.checksums[f"prices:{service}"] = _checksum_of_table(returns)
        return Panel(Grid.of(returns), "returns")

    def _universe(self, aliases: dict[str, str]) -> Universe:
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
        if is_live := path == "sp500":
            from sector_xi.ingest.live.constituents import live_companies, update_constituents

            path = update_constituents(self.cache, self.settings, self.findings)
        source = self._source(path, "sectors")
        spells = by_ticker(lists.read_sector_spells(source))
        companies = live_companies(self.cache) if is_live else lists.read_companies(source)
        companies = None if companies is None else by_ticker(companies)
        return Universe(spells, membership, caps, named.largest, companies=companies)

    def _factors(self, frequency: Frequency) -> FactorInput:
        named = self.settings.data.factors
        if named in ("pca", "none"):
            return "pca" if named == "pca" else None
        paths: Sequence[Path | str] = [named] if isinstance(named, str) else named
        if isinstance(named, str) and named in FRENCH_MODELS:
            from sector_xi.ingest.live.french import download_factors

            paths = download_factors(named, self.cache, self.settings.download, self.findings)
        joined = pd.DataFrame()
        for path in paths:
            source = self._source(path, "factors")
            table = read_factor_table(source)
            require_fine_enough(table.values, frequency, source.name)
            self.vintages |= {table.vintage} if table.vintage else set()
            if shared := set(joined.columns) & set(table.values.columns) - {"RF"}:
                raise source.error(f"an earlier factor file also has {min(shared)}.")
            joined = table.values if joined.empty else joined.combine_first(table.values)
        return joined

    def _proxies(self, days: pd.Index, factor_days: pd.Index | None) -> pd.DataFrame | None:
        origin = self.settings.data.proxies
        if origin is None:
            return None
        if origin in PRICE_SERVICES:
            from sector_xi.ingest.live.price_cache import PriceCache

            funds = pd.DataFrame({"ticker": STYLE_ETFS, "end": pd.NaT})
            etfs = PriceCache(origin, funds, self.cache, self.settings, self.findings, factor_days)
            returns = etfs.proxy_returns()
            if returns is not None:
                self.checksums[f"proxies:{origin}"] = _checksum_of_table(returns)
            return returns
        panel = read_panel(self._source(origin, "proxies"))
        if factor_days is not None:
            # The funds' file may reach further back than tonight's prices.
            first = panel.values.dates[0]
            days = days.union(
                trading_days(min(first, days[0]), days[0], factor_days, self.exchange)
            )
        return panel_returns(Panel(panel.values.on(days), panel.kind), self.findings).frame()


def _checksum_of_table(table: pd.DataFrame) -> str:
    return hashlib.sha256(pd.util.hash_pandas_object(table).to_numpy().tobytes()).hexdigest()
