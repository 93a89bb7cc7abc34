"""Read the files of a folder: skip those without data, and report all faulty ones together."""

from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.cells import Cells
from sector_xi.ingest.files.dates import AmbiguousDatesError
from sector_xi.ingest.files.formats import open_table
from sector_xi.ingest.files.header import find_dated_table
from sector_xi.ingest.files.source import NoDataError, Source
from sector_xi.ingest.files.tables import Table
from sector_xi.progress import track

_ERRORS_SHOWN = 5
_NAMES_SHOWN = 50


def read_each(
    files: list[Source], read: Callable[[Table], list[Cells]], folder: Source
) -> list[Cells]:
    """The cells of all the files that hold data."""
    if len(files) == 1:
        return read(open_table(files[0]))
    found: dict[str, list[Cells]] = {}
    errors: dict[str, InputError] = {}

    def attempt(file: Source) -> None:
        try:
            found[file.name] = read(open_table(file))
        except InputError as error:
            errors[file.name] = error

    for file in track(files, "Reading files"):
        attempt(file)
    # A short file takes the order of day and month from the others.
    for file in files:
        if isinstance(errors.get(file.name), AmbiguousDatesError):
            del errors[file.name]
            attempt(file)

    headings = {name: tuple(parts[0].layout.headings) for name, parts in found.items()}
    usual = [one for one, count in Counter(headings.values()).items() if count > len(found) / 2]
    for file in files if found else ():
        was_read = file.name in found
        is_stray = not was_read or (usual and headings[file.name] not in usual)
        is_open = is_stray and not isinstance(errors.get(file.name), NoDataError)
        if is_open and _is_list_of_companies(file, was_read):
            problem = "unlike the other files, it is a list with a row for each company."
            errors[file.name] = file.no_data(problem)
            found.pop(file.name, None)
    faulty = {name: error for name, error in errors.items() if not isinstance(error, NoDataError)}
    if faulty or not found:
        raise _all_errors(faulty or errors, len(files), folder)

    skipped = defaultdict(list)
    for name, error in errors.items():
        why = str(error).removeprefix(f"{name}: ").split(";")[0].split(". ")[0]
        skipped[why.rstrip(".")].append(Path(name).name)
    # Such as a downloader's log of tickers, dates and row counts, among files of prices.
    layouts = {name: parts[0].layout for name, parts in found.items()}
    if sum(one.kind is not None for one in layouts.values()) > len(layouts) / 2:
        for name in (name for name, one in layouts.items() if not one.kind and not one.is_wide):
            skipped["has no prices or returns, as the other files do"].append(Path(name).name)
            del found[name]
    if skipped:
        listed = (f"{name_some(names, _NAMES_SHOWN)} ({why})" for why, names in skipped.items())
        message = f"skipped {len(files) - len(found)} of its files: {'; '.join(listed)}."
        folder.remark("skipped_files", "warning", message)
    parts = [part for own in found.values() for part in own]
    folder.understood.update(files=str(len(found)), layout=parts[0].layout.description)
    return parts


def _is_list_of_companies(file: Source, was_read: bool) -> bool:
    """Each ticker comes once, and the dates are not those of prices, but of a listing, say."""
    try:
        table = find_dated_table(open_table(file))
    except InputError:
        return False
    if table is None or not table.header or len(table.sample) < 2:
        return False
    headings = table.header[0]
    column = words.find(headings, "identifiers")
    if column is None or len({row[column] for row in table.sample}) < len(table.sample):
        return False
    is_one_day = len({row[table.date_column] for row in table.sample}) == 1
    has_values = file.options.value_column or words.columns(headings, "prices", "returns")
    is_dated = words.means(headings[table.date_column], "dates")
    is_traded = is_one_day or (is_dated and (was_read or has_values))
    return not is_traded and (table.holds_text(column) or words.means(headings[column], "ticker"))


def _all_errors(errors: dict[str, InputError], files: int, folder: Source) -> InputError:
    if len(errors) == 1:
        return next(iter(errors.values()))
    # Many files often fail for one reason, which is said once.
    by_message = defaultdict(list)
    for name, error in errors.items():
        by_message[str(error).removeprefix(name)].append(name)
    lines = [name_some(names, 3) + message for message, names in by_message.items()][:_ERRORS_SHOWN]
    if rest := [name for names in [*by_message.values()][_ERRORS_SHOWN:] for name in names]:
        lines.append(f"Also {name_some((Path(name).name for name in rest), _NAMES_SHOWN)}.")
    return folder.error("\n".join([f"{len(errors)} of its {files} files cannot be read.", *lines]))
