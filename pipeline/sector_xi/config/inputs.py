"""Settings for where the data comes from and how it is read."""

import codecs
import datetime as dt
from pathlib import Path
from typing import Literal, Self

from pydantic import field_validator, model_validator

from sector_xi.config.section import Section, setting

PRICE_SERVICES = ("yahoo", "tiingo")
FRENCH_MODELS = ("ff3", "ff5", "ff3+mom", "ff5+mom")
# Values of these keys that name a source; any other value is a path.
SOURCE_NAMES: dict[str, tuple[str, ...]] = {
    "prices": PRICE_SERVICES,
    "returns": (),
    "factors": (*FRENCH_MODELS, "pca", "none"),
    "sectors": ("sp500",),
    "proxies": PRICE_SERVICES,
    "membership": (),
    "market_caps": (),
    "corrections": (),
}


class Data(Section):
    prices: str | None = setting(
        None, "File or folder of adjusted prices, `yahoo` or `tiingo`. Unset: `yahoo`."
    )
    returns: str | None = setting(None, "File or folder of simple returns, in place of prices.")
    factors: str | list[str] = setting(
        "ff3",
        "A file, a list of files to join, `pca`, `none`, or a download from the French library: "
        "`ff3`, `ff5`, `ff3+mom`, `ff5+mom`.",
    )
    sectors: str = setting("sp500", "File of tickers and sectors, or `sp500` for the live list.")
    proxies: str | None = setting(
        None, "Prices of style ETFs for provisional days: a file, `yahoo` or `tiingo`."
    )
    membership: Path | None = setting(None, "File of tickers with start and end dates.")
    market_caps: Path | None = setting(None, "File of market capitalisations, dated or not.")
    largest: int | None = setting(None, "Keep only so many stocks, by `market_caps`.", ge=1)
    corrections: Path | None = setting(None, "File of returns to drop or replace.")
    calendar: str = setting("XNYS", "The exchange's `exchange-calendars` code, or `none`.")
    simulated: bool = setting(False, "Say in the report that the data is simulated.")

    def paths(self) -> list[Path]:
        """The user's own files and folders."""
        given = [(getattr(self, key), names) for key, names in SOURCE_NAMES.items()]
        return [
            Path(item)
            for value, names in given
            for item in (value if isinstance(value, list) else [value])
            if item and item not in names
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


class ReadOptions(Section):
    """Overrides for what the reader would otherwise detect."""

    date_column: str | None = setting(None, "Header of the dates.")
    ticker_column: str | None = setting(None, "Header of the tickers, in a long table.")
    value_column: str | None = setting(None, "Header of the price, return, sector or cap.")
    date_format: str | None = setting(None, "A `strptime` pattern such as `%d/%m/%Y`.")
    unit: Literal["decimal", "percent"] | None = setting(None, "Unit of returns and factors.")
    decimal: Literal[".", ","] | None = setting(None, "The decimal mark.")
    delimiter: str | None = setting(None, "The field separator.", min_length=1, max_length=1)
    encoding: str | None = setting(None, "The text encoding, such as `cp1250`.")
    sheet: str | None = setting(None, "The workbook's sheet.")
    duplicates: Literal["error", "first", "last"] = setting(
        "error", "Which row holds when two conflict for one ticker and day."
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"{name!r} is not a text encoding") from None


class Read(Section):
    prices: ReadOptions = ReadOptions()
    returns: ReadOptions = ReadOptions()
    factors: ReadOptions = ReadOptions()
    sectors: ReadOptions = ReadOptions()
    proxies: ReadOptions = ReadOptions()
    membership: ReadOptions = ReadOptions()
    market_caps: ReadOptions = ReadOptions()
    corrections: ReadOptions = ReadOptions()
    observations: ReadOptions = ReadOptions()


class Download(Section):
    start: dt.date = setting(
        dt.date(2014, 1, 1), "First day of prices to download; earlier if `index.start` needs it."
    )
    timeout: float = setting(15.0, "Seconds to wait for a reply.", gt=0)
    attempts: int = setting(3, "Tries for each request.", ge=1)
    backoff: float = setting(2.0, "Seconds before the first retry; it doubles each time.", ge=0)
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
