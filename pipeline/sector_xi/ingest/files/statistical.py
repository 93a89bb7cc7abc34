"""Stata, SAS and Feather files, which are read by converting them to Parquet."""

import re
import struct
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sector_xi.ingest.files.source import Source

_SAS_DATE_FORMAT = re.compile(r"DATE$|YYMMDD|MMDDYY|DDMMYY|E8601DA|MONYY|YYMON")
# SAS's transport format has no exact zero in pandas' reading.
_SAS_ZERO = 1e-70


def _stata(path: Path) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)
        frame = pd.read_stata(path, convert_categoricals=False)
        # Stata's `encode` keeps tickers as numbers with labels.
        with pd.read_stata(path, iterator=True) as reader:
            if reader.value_labels():
                labelled = pd.read_stata(path).select_dtypes("category")
                frame[labelled.columns] = labelled.astype("str")
    return _from_frame(frame)


def _sas(path: Path) -> Any:
    return _from_frame(pd.read_sas(path, format="sas7bdat", encoding=None))


def _sas_transport(path: Path) -> Any:
    with pd.read_sas(path, format="xport", encoding=None, iterator=True) as reader:
        frame, fields = reader.read(), reader.fields  # type: ignore[attr-defined]
    for name, field in zip(frame.columns, fields, strict=True):
        if field["ntype"] == "numeric":
            frame[name] = frame[name].mask(frame[name].abs() < _SAS_ZERO, 0)
            if _SAS_DATE_FORMAT.match(field["nform"].decode().upper()):
                frame[name] = pd.to_datetime(frame[name], unit="D", origin="1960-01-01")
    return _from_frame(frame)


def _feather(path: Path) -> Any:
    from pyarrow import feather

    with pa.OSFile(str(path)) as file:
        return feather.read_table(file)


def _from_frame(frame: pd.DataFrame) -> Any:
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        frame[name] = frame[name].map(_decoded)
    return pa.Table.from_pandas(frame, preserve_index=False)


def _decoded(cell: Any) -> Any:
    if not isinstance(cell, bytes):
        return cell
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("latin-1")


# By how a file starts. Those without a reader are named, so that the user knows what to do.
_FORMATS: list[tuple[bytes, str, Callable[[Path], Any] | None]] = [
    (rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01", "Stata", _stata),
    (rb"\x00{12}\xc2\xea\x81\x60", "SAS", _sas),
    (rb"HEADER RECORD\*{7}LIBRARY", "SAS transport", _sas_transport),
    (rb"ARROW1\x00|FEA1\x00", "Feather", _feather),
    (rb"HEADER RECORD\*{7}LIBV8|\*\*COMPRESSED\*\*", "SAS transport (version 8 or CPORT)", None),
    (rb"\$FL[23]@", "SPSS", None),
    (rb"RD[AX][23]\n|X\n\x00\x00\x00", "R data", None),
    (rb"\x89HDF\r\n", "HDF5", None),
    (rb"MATLAB \d\.\d MAT-file", "MATLAB", None),
    (rb"\x80[\x02-\x05][\x95c}\]]", "Python pickle", None),
    (rb"SQLite format 3\x00", "SQLite", None),
]


def as_parquet(source: Source, copy: Path) -> Source:
    """The file itself, or a Parquet copy if it is in one of the formats here."""
    with source.path.open("rb") as file:
        start = file.read(32)
    for signature, name, read in _FORMATS:
        if not re.match(signature, start):
            continue
        if read is None:
            raise source.error(f"is in the {name} format, which is not read. Save it as CSV.")
        try:
            pq.write_table(read(source.path), copy, compression="none")
        except (
            ValueError,
            OSError,
            KeyError,
            EOFError,
            StopIteration,
            struct.error,
            pa.ArrowException,
        ) as error:
            raise source.error(
                f"the {name} file is cut off, damaged or of an unknown version ({error}). "
                "Save it again, or as CSV."
            ) from None
        return replace(source, path=copy, label=source.name, converted_from=name)
    return source
