"""Settings for how files are read."""

import codecs
from typing import Literal

from pydantic import field_validator

from sector_xi.config.section import Section, setting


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
    renames: ReadOptions = ReadOptions()
    portfolios: ReadOptions = ReadOptions()
    observations: ReadOptions = ReadOptions()
