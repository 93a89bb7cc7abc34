"""Settings for where the data comes from."""

from pathlib import Path
from typing import Self

from pydantic import field_validator, model_validator

from sector_xi.config.download import PRICE_SERVICES
from sector_xi.config.secrets import is_address
from sector_xi.config.section import Section, setting

FRENCH_MODELS = ("ff3", "ff5", "ff3+mom", "ff5+mom")
# Values of these keys that name a source; any other value is a path or an address.
SOURCE_NAMES: dict[str, tuple[str, ...]] = {
    "prices": PRICE_SERVICES,
    "returns": (),
    "factors": (*FRENCH_MODELS, "pca", "none"),
    "sectors": ("sp500",),
    "proxies": PRICE_SERVICES,
    "membership": (),
    "market_caps": (),
    "corrections": (),
    "renames": (),
    "portfolios": (),
    "benchmark": (),
}
_HOLDINGS = ("portfolios", "benchmark")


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
    membership: Path | str | None = setting(None, "File of tickers with start and end dates.")
    market_caps: Path | str | None = setting(None, "File of market capitalisations, dated or not.")
    largest: int | None = setting(None, "Keep only so many stocks, by `market_caps`.", ge=1)
    corrections: Path | str | None = setting(None, "File of returns to drop or replace.")
    renames: Path | str | None = setting(None, "File of `old,new,date`: tickers that were renamed.")
    portfolios: str | list[str] | None = setting(
        None, "A file or a list of files of `ticker,weight`, or a fund's holdings export."
    )
    benchmark: str | None = setting(
        None, "A file of holdings, against which tracking error and beta are measured."
    )
    calendar: str = setting(
        "XNYS",
        "The exchange's `exchange-calendars` code, or `none`. Unset: the one that the dates fit.",
    )
    simulated: bool = setting(False, "Say in the report that the data is simulated.")

    def paths(self) -> list[Path]:
        """The local files and folders without which there is no index."""
        needed = {key: names for key, names in SOURCE_NAMES.items() if key not in _HOLDINGS}
        given = [(getattr(self, key), names) for key, names in needed.items()]
        return [
            Path(item)
            for value, names in given
            for item in (value if isinstance(value, list) else [value])
            if item and item not in names and not is_address(item)
        ]

    @field_validator("membership", "market_caps", "corrections", "renames")
    @classmethod
    def _path_unless_address(cls, name: Path | str | None) -> Path | str | None:
        return Path(name) if name and not is_address(name) else name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.prices and self.returns:
            raise ValueError("give data.prices or data.returns, not both")
        if self.largest and not self.market_caps:
            raise ValueError("data.largest needs data.market_caps")
        if not self.factors:
            raise ValueError('data.factors is empty; write "none" for no factors')
        return self
