"""Join tickers that two sources spell differently: `991` and `000991`, `BP` and `BP.L`."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import pandas as pd

from sector_xi.errors import name_some
from sector_xi.findings import Finding
from sector_xi.market.exchanges import without_mark
from sector_xi.market.names import canonical_ticker

# J-Quants writes Tokyo's four-character codes with a fifth, which is 0 for ordinary shares.
_TOKYO_CODE = re.compile(r"[1-9]\w\d\w0")
_MOSTLY = 0.8


@dataclass(frozen=True)
class Matches:
    """What `match_tickers` found."""

    names: dict[str, str]
    """The known spelling of each ticker that has exactly one."""
    ambiguous: dict[str, list[str]] = field(default_factory=dict)

    def applied(self, tickers: pd.Series) -> pd.Series:
        """The tickers in their known spellings."""
        return tickers.map(lambda name: self.names.get(name, name)).astype(tickers.dtype)

    def findings(self, where: str, settled: Collection[str] = ()) -> list[Finding]:
        """A match is a warning when it is new, and a note once its ticker is `settled`."""
        found = []
        for is_settled in (False, True):
            pairs = [f"{a} is {b}" for a, b in self.names.items() if (b in settled) == is_settled]
            if pairs:
                message = (
                    f"Tickers in {where} are matched despite their leading zeros, punctuation or "
                    f"exchange suffix ({name_some(pairs, 6)})."
                )
                found.append(
                    Finding("matched_tickers", "note" if is_settled else "warning", message)
                )
        if self.ambiguous:
            choices = (f"{a} ({' or '.join(b)})" for a, b in self.ambiguous.items())
            message = (
                f"Not matched, as the spelling is ambiguous: {name_some(choices, 6)}. Write them "
                f"in {where} as the prices have them."
            )
            found.append(Finding("ambiguous_tickers", "warning", message))
        return found


def match_tickers(
    tickers: Iterable[str], known: Iterable[str], settled: Collection[str] = ()
) -> Matches:
    """Find, for each of `tickers` that is not among the `known`, its one other spelling there.

    A known ticker that is also among `tickers` is taken. One that is `settled`, by an earlier
    match, keeps its partner when a rival appears.
    """
    ours = set(tickers)
    theirs = set(known)
    if not ours - theirs or not theirs - ours:
        return Matches({})
    same = _with_the_same_canonical_form(ours - theirs, theirs - ours)
    ours = ours - same.keys() | {*same.values()}
    pads_ours = _has_tokyo_codes(ours)
    pads_theirs = _has_tokyo_codes(theirs)
    by_stem = defaultdict(list)
    for name in sorted(theirs - ours):
        stem, markets = _spelling(name, pads_theirs and not pads_ours)
        by_stem[stem].append((name, markets))

    candidates = {}
    for name in sorted(ours - theirs):
        stem, own = _spelling(name, pads_ours and not pads_theirs)
        fitting = [other for other, at in by_stem[stem] if at & own or not at or not own]
        if fitting:
            candidates[name] = [other for other in fitting if other in settled] or fitting
    claims = Counter(other for others in candidates.values() for other in others)
    names = {
        n: others[0] for n, others in candidates.items() if len(others) == claims[others[0]] == 1
    }
    ambiguous = {name: others for name, others in candidates.items() if name not in names}
    return Matches(same | names, ambiguous)


def _with_the_same_canonical_form(ours: set[str], theirs: set[str]) -> dict[str, str]:
    """The readers give tickers that form, and a caller's own tables need not have it."""
    forms = Counter(map(canonical_ticker, theirs))
    known = {canonical_ticker(name): name for name in theirs}
    pairs = ((name, canonical_ticker(name)) for name in sorted(ours))
    return {name: known[form] for name, form in pairs if forms[form] == 1}


def differs_in_zeros_only(one: str, other: str) -> bool:
    """Whether two codes are the same but for leading zeros or a closing `.0`."""
    return one.removesuffix(".0").lstrip("0") == other.removesuffix(".0").lstrip("0")


def _has_tokyo_codes(tickers: set[str]) -> bool:
    return sum(bool(_TOKYO_CODE.fullmatch(name)) for name in tickers) > _MOSTLY * len(tickers)


@lru_cache(maxsize=2**16)
def _spelling(ticker: str, has_fifth_digit: bool) -> tuple[str, frozenset[str]]:
    """What all spellings of a ticker share, and the markets that this one names, if any."""
    stem, markets = without_mark(ticker)
    if has_fifth_digit and not markets and _TOKYO_CODE.fullmatch(stem):
        stem = stem[:4]
    # A spreadsheet drops a code's leading zeros, and an older store may have it as a float.
    stem = re.sub(r"[-./ _*]", "", re.sub(r"^(\d+)\.0$", r"\1", stem))
    return stem.lstrip("0") if stem.isdigit() else stem, markets
