"""Compare the exported copies with what a workspace published."""

import json

import pandas as pd
import pyarrow.csv

from tests.support.projects import cli


def files_in(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def problems(project, end):
    result = cli("status", "--json", "-w", project.folder, "--set", f"index.end={end}")
    return {problem["kind"]: problem["message"] for problem in json.loads(result.out)["problems"]}


def assert_tables_equal_the_release(database, project):
    """To the last bit, against the CSV files."""
    published = {"findings": project.history.findings}
    for name in ("index", "outlook", "stock_risk", "portfolios"):
        if (path := project.latest / f"{name}.csv").exists():
            published[name] = pyarrow.csv.read_csv(path).to_pandas()
    for name, expected in published.items():
        found = database.read(f"sector_xi_{name}")
        assert list(found) == list(expected)
        assert _rows(found) == _rows(expected), name
    assert list(database.read("sector_xi_release")["release"]) == [project.release.manifest.release]


def _rows(table):
    def text(cell):
        if pd.isna(cell):
            return ""
        if isinstance(cell, int | float):
            return repr(float(cell) + 0.0)
        return str(cell).removesuffix(" 00:00:00")

    return sorted([text(cell) for cell in row] for row in table.astype(object).to_numpy())
