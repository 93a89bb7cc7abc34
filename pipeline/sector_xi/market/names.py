"""One spelling for each ticker and sector."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

GICS_SECTORS = {
    "10": "Energy",
    "15": "Materials",
    "20": "Industrials",
    "25": "Consumer Discretionary",
    "30": "Consumer Staples",
    "35": "Health Care",
    "40": "Financials",
    "45": "Information Technology",
    "50": "Communication Services",
    "55": "Utilities",
    "60": "Real Estate",
}
_KNOWN_SECTORS = {name.casefold(): name for name in GICS_SECTORS.values()} | {
    "telecommunication services": "Communication Services",
    "telecommunications services": "Communication Services",
    "healthcare": "Health Care",
}
# Yahoo's too. Morningstar's other sectors have their GICS names.
_MORNINGSTAR = {
    "technology": "Information Technology",
    "financial services": "Financials",
    "consumer cyclical": "Consumer Discretionary",
    "consumer defensive": "Consumer Staples",
    "basic materials": "Materials",
}
_GICS_CODE = re.compile(rf"({'|'.join(GICS_SECTORS)})(\d\d){{0,3}}(\.0)?")
_INVISIBLE = re.compile("[\x00\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_FULL_WIDTH = re.compile("[\uff10-\uff19\uff21-\uff3a\uff41-\uff5a\uff0d-\uff0f]+")
_SYMBOL = re.compile(r"[\w.^/ -]+", re.ASCII)
# Vendors write '000001 or ="000001", so that a spreadsheet keeps the zeros.
_GUARDED = re.compile(r"""(?:['`\u2018\u2019]|=")([A-Za-z\d][\w.^/-]*(?: [A-Z]+)*)['\u2019"]?""")
_US_SUFFIX = re.compile(r"( U[SNWQAPR])? EQUITY$|\.US$")
# After a dot, F, L, T and V are Yahoo's exchanges, not share classes.
_SHARE_CLASS = re.compile(r"(?<=\w)(?:[/ _]|\.(?![FLTV]))(?=[A-Z]$)")
# These make `Return (YTD)` and `Weight (Benchmark)` other things than a return and a weight.
_NO_UNIT = r"(log|[mqy]td|benchmark|bmk|prior|previous)\b"
CASH = r"(.*[\W_])?CASH([\W_].*)?|[$€£]|(USD|EUR|GBP|JPY|CHF|CAD|AUD|HKD|CNY|INR)( CURNCY)?"
"""What holdings call their cash. CASH and USD are also real tickers."""
FACTOR_NAMES = {name.lower(): name for name in ("SMB", "HML", "RMW", "CMA", "Mom", "RF")}
FACTOR_NAMES |= {"mktrf": "Mkt-RF", "umd": "Mom", "riskfree": "RF", "riskfreerate": "RF"}


def _tidy(text: str) -> str:
    visible = _INVISIBLE.sub("", text)
    plain = _FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), visible)
    return unicodedata.normalize("NFC", " ".join(plain.split()))


def canonical_ticker(text: str) -> str:
    """`brk.b`, `BRK/B` and `BRK/B US Equity` become `BRK-B`. Other text stays as it is."""
    text = _tidy(text)
    if guarded := _GUARDED.fullmatch(text):
        text = guarded[1]
    if not _SYMBOL.fullmatch(text):
        return text
    if re.fullmatch(r"\d+\.0", text):
        # pandas turns a column of codes into floats as soon as one is missing.
        return text[:-2]
    return _SHARE_CLASS.sub("-", _US_SUFFIX.sub("", text.upper()))


def canonical_sectors(texts: Iterable[str]) -> list[str]:
    """Today's GICS names for old names and codes; other names in their commonest spelling."""
    names = [_tidy(text) for text in texts]
    # Numbers are GICS codes only if all are: a user's own groups may well be 1 to 10.
    numbers = [name for name in names if name.replace(".", "").isdigit()]
    if all(_GICS_CODE.fullmatch(number) for number in numbers):
        names = [GICS_SECTORS[name[:2]] if _GICS_CODE.fullmatch(name) else name for name in names]
    by_rising_count = sorted(Counter(names).items(), key=lambda one: (one[1], -len(one[0]), one[0]))
    spellings = {_letters(name): name for name, _ in by_rising_count}
    spellings |= {_letters(name): today for name, today in _KNOWN_SECTORS.items()}
    return [spellings[_letters(name)] for name in names]


def _letters(sector: str) -> str:
    """What two spellings of a sector share. A sign, or a dot in a number, tells groups apart."""
    text = unicodedata.normalize("NFKC", sector).casefold().replace(" & ", " and ")
    return re.sub(r"(?<!\d)[ .,;:_]+(?!\d)|(?<=[^\W\d])-(?=[^\W\d])|[.,;:\u3002]+$", "", text)


def morningstar_among_gics(sectors: Iterable[str]) -> dict[str, str]:
    """The GICS names for Morningstar's, in a list that mixes the two and so splits its sectors.

    Other schemes have a "Technology" beside a "Financials" by design, which is no mixture.
    """
    names = set(sectors)
    found = {
        name: _MORNINGSTAR[name.casefold()] for name in names if name.casefold() in _MORNINGSTAR
    }
    is_split = any(gics in names for gics in found.values())
    is_morningstar = any(name.casefold().startswith("consumer") for name in found)
    has_gics = bool(names & set(_MORNINGSTAR.values()))
    return dict(sorted(found.items())) if is_split or (is_morningstar and has_gics) else {}


def is_known_sector(name: str) -> bool:
    """Whether GICS or Morningstar has a sector of this name."""
    return name.casefold() in _KNOWN_SECTORS or name.casefold() in _MORNINGSTAR


def without_accents(text: str) -> str:
    """`Código` is `Codigo`, and full-width letters are plain ones."""
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return unicodedata.normalize("NFC", letters)


@lru_cache(maxsize=2**16)
def key(header: str) -> str:
    """A header without case, accents, punctuation or a unit: `Adj. Close (USD)` is `adjclose`."""
    text = without_accents(header).casefold()
    return re.sub(rf"\((?!{_NO_UNIT}).*\)|\[.*\]|^\d\. |[\W_]", "", text)


@lru_cache(maxsize=2**14)
def phrase(text: str) -> str:
    """A text's words in lower case, each between spaces, so that `in` finds whole words only."""
    found = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())
    return f" {' '.join(found)} "


def factor_name(header: str) -> str:
    """The usual name of a known factor, such as `Mkt-RF`; any other heading as it is."""
    return FACTOR_NAMES.get(key(header), header)
