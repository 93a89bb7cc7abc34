"""CSV files at full precision, in which a name can never become a formula."""

import io

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv


def as_text(name: str) -> str:
    """Spreadsheets take a leading apostrophe to mean text."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def table_csv(frame: pd.DataFrame, header: bool = True) -> bytes:
    """By way of pyarrow, which is ten times as quick as pandas on a long table."""
    columns, needs_quotes = {}, False
    for name, column in frame.items():
        if pd.api.types.is_datetime64_dtype(column):
            columns[name] = pa.array(column).cast(pa.date32())
        elif pd.api.types.is_numeric_dtype(column):
            columns[name] = pa.array(column)
        else:
            codes, texts = pd.factorize(column.fillna(""))
            needs_quotes |= any(mark in text for text in texts for mark in ',"\r\n')
            columns[name] = pa.array([as_text(text) for text in texts], pa.string()).take(codes)
    content = io.BytesIO()
    if header:
        names = frame.head(0).rename(columns=as_text)
        content.write(names.to_csv(index=False, lineterminator="\n").encode())
    quoting = "needed" if needs_quotes else "none"
    options = arrow_csv.WriteOptions(include_header=False, quoting_style=quoting)
    arrow_csv.write_csv(pa.table(columns), content, options)
    return content.getvalue()
