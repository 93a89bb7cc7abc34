"""What vendors call their columns. Each tuple is in order of preference."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from sector_xi.errors import name_some
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.names import canonical_ticker


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DATE = _words(
    "date dates datadate dlycaldt mthcaldt caldt tradedate tradingdate pricedate timestamp "
    "datetime asof asofdate datum fecha day month week period time index"
)
PERMANENT_ID = _words("permno lpermno")
TICKER = (
    *_words("ticker symbol tic tickers symbols tickersymbol ric"),
    *PERMANENT_ID,
    *_words("gvkey isin cusip sedol code id stock security asset instrument name"),
)
ADJUSTED = _words(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice "
    "adjustedclosingprice totreturnindexgrossdvds totalreturnindex"
)
RETURN = _words(
    "ret dlyret mthret totalreturn return returns dailyreturn simplereturn returnpct retpct retx"
)
CLOSE = _words("close closelast pxlast prccd prc dlyprc closeprice closingprice lastprice last")
PRICE = ("price", "prices")
OTHER_FIELDS = _words(
    "open high low volume vol pxopen pxhigh pxlow pxvolume adjopen adjhigh adjlow adjvolume "
    "dividends dividend dividendamount divcash splitcoefficient splitfactor stocksplits "
    "capitalgains change changepercent openint ajexdi trfd shrout vwap currency"
)
FIELDS = frozenset((*ADJUSTED, *RETURN, *CLOSE, *PRICE, *OTHER_FIELDS))
SECTOR = _words(
    "gicssector gicssectorname sector sectorname gsector gicssectorcode sectorcode gics gicscode "
    "group groupname industry category sektor secteur branche"
)
START = _words(
    "start startdate from fromdate validfrom datefrom begin begindate indfrom mbrstartdt"
)
END = _words("end enddate to todate validto dateto thru thrudate until indthru ending mbrenddt")
OPEN_END = _words("present current open now")
MARKET_CAP = _words(
    "marketcap marketcapitalization marketcapitalisation mktcap mcap cap curmktcap marketvalue me"
)

_UNIT = re.compile(r"[(\[].*[)\]]|[-%$€£]+|usd|eur|gbp|percent|decimal", re.IGNORECASE)
_FILE_NAME_NOISE = re.compile(
    r"\.(csv|tsv|txt|parquet|pq|xlsx?|gz|zip)\b|[._]us(_[dwm])?(?=\.|$)| \(\d+\)"
    r"|(?<![a-z0-9])(yahoo|yfinance|stooq|nasdaq|investing|alphavantage|tiingo|datareader|quantmod"
    r"|historical ?data|historical|history|daily|weekly|monthly|adjusted|stock|prices?|returns"
    r"|data)(?![a-z0-9])",
    re.IGNORECASE,
)


def key(header: str) -> str:
    """A header without case, punctuation or a bracketed unit: `Adj. Close (USD)` is `adjclose`."""
    return re.sub(r"\(.*\)|\[.*\]|^\d\. |[\W_]", "", header.lower())


def is_units_row(row: Sequence[str]) -> bool:
    """A row under the header, such as `-, USD, %`."""
    cells = [cell for cell in row[1:] if cell]
    return bool(cells) and all(map(_UNIT.fullmatch, cells)) and key(row[0]) not in (*DATE, *TICKER)


def find(header: Sequence[str], names: Sequence[str]) -> int | None:
    keys = [key(cell) for cell in header]
    return next((keys.index(name) for name in names if name in keys), None)


def chosen_column(header: Sequence[str], source: Source, setting: str) -> int | None:
    """The column that a `*_column` setting names, if it is set."""
    name = getattr(source.options, setting)
    if name is None:
        return None
    folded = [cell.casefold() for cell in header]
    if name.strip().casefold() not in folded:
        raise source.error(
            f"has no column {name!r} ({source.setting(setting)}), "
            f"only {name_some(filter(None, header), 12)}."
        )
    return folded.index(name.strip().casefold())


def ticker_from_file_name(name: str) -> str:
    """`yahoo_AAPL.csv` and `aapl_us_d.csv` are AAPL, as is any file in `ticker=AAPL/`."""
    for folder in Path(name).parents:
        column, equals, value = folder.name.partition("=")
        if equals and key(column) in TICKER:
            return canonical_ticker(unquote(value))
    file = Path(name).name
    return canonical_ticker(_FILE_NAME_NOISE.sub("", file).strip("_- .") or file.partition(".")[0])
