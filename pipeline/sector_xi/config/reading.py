"""Settings for how files are read."""

import codecs
from typing import Literal

from pydantic import field_validator

from sector_xi.config.section import Section, TimeZone, setting


class ReadOptions(Section):
    """Overrides for what the reader would otherwise detect."""

    date_column: str | None = setting(None, "Header of the dates.")
    ticker_column: str | None = setting(None, "Header of the tickers, in a long table.")
    value_column: str | None = setting(None, "Header of the price, return, sector or cap.")
    ticker_row: int | None = setting(
        None, "Which of several header rows names the stocks, counted from the file's top.", ge=1
    )
    keep_rows: str | None = setting(
        None, "Read only rows with these values: `SERIES=EQ,BE`. Join conditions with `;`."
    )
    table: str | None = setting(None, "Part of the title of the table to read, among several.")
    markets: str | None = setting(
        None,
        "For portfolios: where the index's stocks are listed, such as `XLON,XETR`, or `any`. "
        "Unset: the exchange of `data.calendar`.",
    )
    time_zone: TimeZone | None = setting(
        None, "The exchange's zone, such as `Asia/Tokyo`, for epoch times and times with an offset."
    )
    date_format: str | None = setting(None, "A `strptime` pattern such as `%d/%m/%Y`.")
    unit: Literal["decimal", "percent"] | None = setting(None, "Unit of returns and factors.")
    decimal: Literal[".", ","] | None = setting(None, "The decimal mark.")
    delimiter: str | None = setting(None, "The field separator.", min_length=1, max_length=1)
    encoding: str | None = setting(None, "The text encoding, such as `cp1250`.")
    sheet: str | None = setting(None, "The workbook's sheet.")
    duplicates: Literal["error", "first", "last"] = setting(
        "error", "Which row holds when two conflict for one ticker and day."
    )

    def wanted_rows(self) -> dict[str, list[str]]:
        """`keep_rows` as the accepted values of each column."""
        conditions = (part.partition("=") for part in (self.keep_rows or "").split(";") if part)
        return {column.strip(): values.split(",") for column, _, values in conditions}

    def names(self, heading: str) -> bool:
        """Whether any of these settings names a column by this heading."""
        named = (self.date_column, self.ticker_column, self.value_column, *self.wanted_rows())
        return heading.casefold() in {name.casefold() for name in named if name}

    @field_validator("keep_rows")
    @classmethod
    def _conditions(cls, text: str | None) -> str | None:
        if text and not all("=" in part for part in text.split(";")):
            raise ValueError(f"write it as COLUMN=VALUE, such as SERIES=EQ, not {text!r}")
        return text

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
    renames: ReadOptions = ReadOptions()
    portfolios: ReadOptions = ReadOptions()
    benchmark: ReadOptions = ReadOptions()
    observations: ReadOptions = ReadOptions()
