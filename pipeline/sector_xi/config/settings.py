"""The whole configuration, with the settings of the inputs, the downloads and the report."""

import datetime as dt
import pkgutil
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from sector_xi.config.method import Method
from sector_xi.config.operation import Cluster, Database, Export, Notify, Schedule, Store
from sector_xi.config.reading import Read
from sector_xi.config.secrets import SECRETS, is_address, masked
from sector_xi.config.section import Section, setting

# Each module in this folder is a vendor. Listing them imports none, which would slow every start.
_VENDORS = Path(__file__).parents[1] / "ingest" / "live" / "vendors"
PRICE_SERVICES = tuple(module.name for module in pkgutil.iter_modules([str(_VENDORS)]))
FRENCH_MODELS = ("ff3", "ff5", "ff3+mom", "ff5+mom")
MARKET_INPUTS = {
    **dict.fromkeys(["prices", "proxies"], PRICE_SERVICES),
    **dict.fromkeys(["returns", "membership", "market_caps", "corrections", "renames"], ()),
    "factors": (*FRENCH_MODELS, "pca", "none"),
    "sectors": ("sp500",),
}
"""The keys of `data` that the index is made from, each with its values that are no path."""


class Data(Section):
    prices: str | None = setting(
        None, "Adjusted prices: a path, `yahoo` or `tiingo`. Unset: `yahoo`."
    )
    returns: str | None = setting(None, "Simple returns, in place of prices.")
    factors: str | list[str] = setting(
        "ff3", "Files to join, `pca`, `none`, or French's `ff3`, `ff5`, `ff3+mom`, `ff5+mom`."
    )
    sectors: str = setting("sp500", "Tickers and sectors, or the live `sp500`.")
    proxies: str | None = setting(None, "Style ETFs' prices: a file, `yahoo` or `tiingo`.")
    membership: str | None = setting(None, "Tickers with start and end dates.")
    market_caps: str | None = setting(None, "Market capitalisations, dated or not.")
    largest: int | None = setting(None, "Keep only so many stocks, by `market_caps`.", ge=1)
    corrections: str | None = setting(None, "Returns to drop or replace.")
    renames: str | None = setting(None, "Renamed tickers, as `old,new,date`.")
    portfolios: str | list[str] | None = setting(None, "Files of `ticker,weight`, or exports.")
    benchmark: str | None = setting(None, "Holdings, for tracking error and beta.")
    calendar: str = setting("XNYS", "An exchange's code, or `none`. Unset: the best fit.")
    simulated: bool = setting(False, "Label the report as simulated.")

    def names(self, key: str) -> list[str]:
        """The files, addresses or services under a key, whether or not it holds a list."""
        value = getattr(self, key) or []
        return [value] if isinstance(value, str) else value

    def paths(self) -> list[Path]:
        """The local files and folders without which there is no index."""
        return [
            Path(name)
            for key, services in MARKET_INPUTS.items()
            for name in self.names(key)
            if name not in services and not is_address(name)
        ]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.prices and self.returns:
            raise ValueError("give data.prices or data.returns, not both")
        if self.largest and not self.market_caps:
            raise ValueError("data.largest needs data.market_caps")
        if not self.factors:
            raise ValueError('data.factors is empty; write "none" for no factors')
        return self


class Download(Section):
    start: dt.date = setting(dt.date(2014, 1, 1), "First day; earlier if `index.start` needs it.")
    timeout: float = setting(15.0, "Seconds to wait for a reply.", gt=0)
    attempts: int = setting(3, "Tries for each request.", ge=1)
    backoff: float = setting(2.0, "Seconds before a retry, doubling each time.", ge=0)
    pause: float = setting(0.5, "Seconds between two tickers.", ge=0)
    longest_wait: float = setting(300.0, "The longest `Retry-After`, in seconds, to sit out.", ge=0)
    french_url: str = setting(
        "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp/", "The French library."
    )
    constituents_url: str = setting(
        "https://raw.githubusercontent.com/datasets/s-and-p-500-companies/main/data/"
        "constituents.csv",
        "The list behind `sp500`.",
    )
    tiingo_url: str = setting("https://api.tiingo.com", "The token comes from `TIINGO_API_KEY`.")


class Report(Section):
    title: str = setting("Sector risk index", "The report's heading.")
    mark_correlation: float = setting(0.45, "Correlations from here up are circled.", ge=-1, le=1)
    bootstrap: int = setting(500, "Draws in the test of changed pairs.", ge=50)
    keep: int = setting(30, "Dated reports to keep.", ge=1)


class Settings(Method):
    data: Data = Data()
    read: Read = Read()
    download: Download = Download()
    database: Database = Database()
    report: Report = Report()
    export: Export = Export()
    store: Store = Store()
    schedule: Schedule = Schedule()
    notify: Notify = Notify()
    cluster: Cluster = Cluster()

    def without_secrets(self) -> dict[str, Any]:
        """For a manifest. The database and the exports are no part of what a release holds."""
        notify = {key.removeprefix("notify.") for key in SECRETS if key.startswith("notify.")}
        hidden: dict[str, Any] = {"database": True, "export": True, "notify": notify}
        return dict(_with_masked_addresses(self.model_dump(mode="json", exclude=hidden)))

    def method_fingerprint(self) -> dict[str, Any]:
        """The settings that must stay the same throughout one point-in-time history."""
        dump = self.model_dump(mode="json", include=set(Method.model_fields))
        flat = {f"{table}.{key}": value for table in dump for key, value in dump[table].items()}
        for key in ("index.start", "index.end", "volatility.engine", "volatility.jobs"):
            del flat[key]
        return flat | {"data.largest": self.data.largest}


def _with_masked_addresses(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_masked_addresses(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_masked_addresses(item) for item in value]
    return masked(value) if is_address(value) else value
