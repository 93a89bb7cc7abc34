"""Find a text file's encoding."""

import codecs
import re
from itertools import pairwise

from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.source import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]


def encoding_of(source: Source) -> str:
    """The encoding that is set, or else the one that fits the file."""
    return survey(source)[0]


def survey(source: Source) -> tuple[str, int]:
    """The encoding and about how many lines there are, in one pass over the file."""
    decoder, foreign, lines = codecs.getincrementaldecoder("utf-8")(), b"", 0
    with source.path.open("rb") as file:
        start = block = file.read(2**20)
        while block:
            lines += block.count(b"\n") or block.count(b"\r")
            if not foreign:
                try:
                    decoder.decode(block)
                except UnicodeDecodeError:
                    foreign = block
            block = file.read(2**20)
    return source.options.encoding or _detect(source, start, foreign), lines


def _by_known_headings(start: bytes) -> str | None:
    """One line of Chinese is too little for statistics, but only one code page makes it words."""
    top = b"\n".join(start[:20_000].splitlines()[:3])

    def known(name: str) -> int:
        cells = re.split(r"[,;\t|\n]", top.decode(name, "replace"))
        return sum(not words.key(c).isascii() and words.key(c) in words.KNOWN for c in cells)

    best = max(["utf-8", *_CODE_PAGES], key=known)
    if best == "utf-8" or known(best) < 2:
        return None
    return "gb18030" if best == "gbk" else best


def _detect(source: Source, start: bytes, foreign: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if b"\0" in start:
        even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
        if max(even, odd) < len(start[:400]) / 4 or min(even, odd) > max(even, odd) / 4:
            raise source.no_data("is not text, a workbook, Parquet, Feather, Stata or SAS.")
        return "utf-16-le" if odd > even else "utf-16-be"
    if not foreign:
        return "utf-8"
    if code_page := _by_known_headings(start):
        return code_page

    sample = b"\n".join(line for line in foreign.splitlines() if not line.isascii())[:50_000]
    text = sample.decode("utf-8", "replace")
    if sum(character > "\x7f" for character in text) >= 2 * text.count("\ufffd"):
        damaged = next(line for line in text.split("\n") if "\ufffd" in line)
        raise source.error(
            f"is UTF-8 with a damaged character in {damaged[:60]!r}. Mend it, or set "
            f"{source.setting('encoding')}."
        )

    from charset_normalizer import from_bytes

    matches = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5)
    best = matches.best()
    # A few accents or currency signs fit many code pages; the Western one is by far the commonest.
    western = sample.decode("cp1252", "replace")
    runs = sum(min(pair) > "\x7f" and "\xa0" not in pair for pair in pairwise(western))
    few_runs = runs <= 0.3 * sum(character > "\x7f" for character in western)
    name = "cp1252" if best is None or (few_runs and "\ufffd" not in western) else best.encoding
    source.remark(
        "encoding",
        "warning",
        f"not UTF-8, so read as {name}. If names look wrong, set {source.setting('encoding')}.",
    )
    return name
