"""Read the files of a folder: skip those without data, and report all faulty ones together."""

from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.cells import Cells
from sector_xi.ingest.files.dates import AmbiguousDatesError
from sector_xi.ingest.files.formats import open_table
from sector_xi.ingest.files.header import find_header
from sector_xi.ingest.files.source import NoDataError, Source
from sector_xi.progress import track

_ERRORS_SHOWN = 5
_NAMES_SHOWN = 50


def read_each(
    files: list[Source], read: Callable[[Source], list[Cells]], folder: Source
) -> list[Cells]:
    """The cells of all the files that hold data."""
    if len(files) == 1:
        return read(files[0])
    found: dict[str, list[Cells]] = {}
    errors: dict[str, InputError] = {}

    def attempt(file: Source) -> None:
        try:
            found[file.name] = read(file)
        except InputError as error:
            errors[file.name] = error

    for file in track(files, "Reading files"):
        attempt(file)
    # A short file takes the order of day and month from the others.
    for file in files:
        if isinstance(errors.get(file.name), AmbiguousDatesError):
            del errors[file.name]
            attempt(file)

    skipped = {name: e.problem for name, e in errors.items() if isinstance(e, NoDataError)}
    for file in _unlike_the_rest(files, found, skipped):
        if _is_list_of_companies(file, was_read=file.name in found):
            skipped[file.name] = "unlike the other files, it is a list with a row for each company."
            found.pop(file.name, None)
    faulty = {name: error for name, error in errors.items() if name not in skipped}
    if faulty or not found:
        raise _all_errors(faulty or errors, len(files), folder)
    for name in _summaries(found):
        skipped[name] = "has no prices or returns, as the other files do."
        del found[name]
    if skipped:
        _list_skipped(skipped, folder)
    folder.understood["files"] = str(len(found))
    folder.understood["layout"] = next(iter(found.values()))[0].origin.layout.description
    return [part for parts in found.values() for part in parts]


def _unlike_the_rest(
    files: list[Source], found: dict[str, list[Cells]], skipped: dict[str, str]
) -> list[Source]:
    """The files that failed, or were read with other headings than most."""
    if not found:
        return []
    headings = {name: tuple(parts[0].origin.layout.headings) for name, parts in found.items()}
    [(usual, count)] = Counter(headings.values()).most_common(1)
    is_common = count > len(found) / 2
    return [
        file
        for file in files
        if file.name not in skipped
        and (file.name not in found or (is_common and headings[file.name] != usual))
    ]


def _is_list_of_companies(file: Source, was_read: bool) -> bool:
    """Each ticker comes once, and the dates are not those of prices, but of a listing, say."""
    try:
        header = find_header(open_table(file))
    except InputError:
        return False
    if header is None or not header.rows or len(header.sample) < 2:
        return False
    headings = header.rows[0]
    column = words.find(headings, "identifiers")
    if column is None or len({row[column] for row in header.sample}) < len(header.sample):
        return False
    is_one_day = len({row[header.date_column] for row in header.sample}) == 1
    has_prices = words.find(headings, "prices", "returns") is not None or file.options.value_column
    is_trading_day = is_one_day or words.means(headings[header.date_column], "dates")
    is_text = header.holds_text(column) or words.means(headings[column], "ticker")
    return is_text and not (is_trading_day and (has_prices or was_read or is_one_day))


def _summaries(found: dict[str, list[Cells]]) -> list[str]:
    """Such as a downloader's log of tickers, dates and row counts, among files of prices."""
    layouts = {name: parts[0].origin.layout for name, parts in found.items()}
    unknown = [name for name, one in layouts.items() if not one.kind and not one.is_wide]
    known = sum(one.kind is not None for one in layouts.values())
    return unknown if known > len(layouts) / 2 else []


def _list_skipped(problems: dict[str, str], folder: Source) -> None:
    by_reason = defaultdict(list)
    for name, problem in problems.items():
        by_reason[problem.split(";")[0].split(". ")[0].rstrip(".")].append(Path(name).name)
    listed = "; ".join(
        f"{name_some(names, _NAMES_SHOWN)} ({why})" for why, names in by_reason.items()
    )
    folder.remark("skipped_files", "warning", f"skipped {len(problems)} of its files: {listed}.")


def _all_errors(errors: dict[str, InputError], files: int, folder: Source) -> InputError:
    if len(errors) == 1:
        return next(iter(errors.values()))
    # Many files often fail for one reason, which is said once.
    by_message = defaultdict(list)
    for name, error in errors.items():
        by_message[str(error).removeprefix(name)].append(name)
    lines = [
        f"{name_some(names, 3)}{message}"
        for message, names in [*by_message.items()][:_ERRORS_SHOWN]
    ]
    if rest := [name for names in [*by_message.values()][_ERRORS_SHOWN:] for name in names]:
        lines.append(f"Also {name_some((Path(name).name for name in rest), _NAMES_SHOWN)}.")
    return folder.error("\n".join([f"{len(errors)} of its {files} files cannot be read.", *lines]))
