"""Made-up exports in real layouts. Each holds 60% of QAA, 30% of QBB, and 10% of other things."""

import csv
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from sector_xi.errors import InputError

SAMPLES = Path(__file__).parent / "samples"
RIGHT = {"QAA": 60, "QBB": 30}


@pytest.mark.parametrize("path", sorted(SAMPLES.iterdir()), ids=lambda path: path.stem)
def test_an_export_is_read_as_it_is(read, path):
    found = read(path)
    assert found.percent == RIGHT
    assert found.holdings["date"].isna().all()
    assert {one.kind for one in found.findings if one.action == "warning"} <= {
        "portfolio_namesakes"
    }
    assert "date_column" not in found.notes


@pytest.mark.parametrize("name", ["spdr", "etrade", "vanguard_fund"])
def test_a_workbook_reads_as_its_text(read, tmp_path, name):
    book = openpyxl.Workbook()
    for row in csv.reader((SAMPLES / f"{name}.csv").read_text("utf-8").splitlines()):
        book.active.append(
            [float(cell) if cell[:2] in ("60", "30") else cell for cell in row]
            if name == "spdr"
            else row
        )
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx").percent == RIGHT


def test_parquet_longer_than_its_first_batch(read, tmp_path):
    table = pd.DataFrame({"ticker": ["QAA"] * 30 + ["QBB"] * 10, "weight": 2.5})
    table.to_parquet(tmp_path / "book.parquet")
    assert read(tmp_path / "book.parquet").percent == {"QAA": 75, "QBB": 25}


def test_positions_far_down_a_statement_and_wider_than_its_start(read):
    lines = (SAMPLES / "interactive_brokers.csv").read_text("utf-8").splitlines()
    filler = ["Statement,Data,Note,Made up"] * 150
    assert read("\n".join([*lines[:2], *filler, *lines[2:]])).percent == RIGHT


def test_a_mark_in_the_trades_is_not_the_separator(read):
    lines = (SAMPLES / "interactive_brokers.csv").read_text("utf-8").splitlines()
    assert read("\n".join([*lines, *lines[-1:] * 50])).percent == RIGHT


def test_a_statement_without_positions_is_refused(read):
    lines = (SAMPLES / "interactive_brokers.csv").read_text("utf-8").splitlines()
    kept = [line for line in lines if not line.startswith(("Open Positions", "Transfers"))]
    with pytest.raises(InputError, match="statement without positions"):
        read("\n".join(kept))


def test_a_list_of_trades_is_refused(read):
    text = "Date,Action,Symbol,Quantity,Price,Fees & Comm,Amount\n04/30/2024,Buy,QAA,10,60,1,-601\n"
    with pytest.raises(InputError, match="lists trades"):
        read(text)


def test_a_top_ten_above_the_full_list_is_not_added_to_it(read):
    header = "Ticker,Name,Weight\n"
    text = f"Top holdings\n{header}QAA,A,60\n\nAll holdings\n{header}QAA,A,60\nQBB,B,30\nQZZ,Z,10\n"
    assert read(text).percent == RIGHT


def test_one_account_is_chosen_by_its_title(read):
    header = "Symbol,Quantity,Market Value\n"
    text = f"First 0001\n{header}QAA,1,60\n\nSecond 0002\n{header}QBB,1,30\nCash,,10\n"
    assert read(text).percent == RIGHT
    assert read(text, "read.portfolios.table=second").percent == {"QBB": 75}


def test_a_table_with_other_amounts_is_a_warning_until_its_headings_agree(read):
    text = "Symbol,Name,Market Value\nQAA,A,60\n\nSYMBOL,NAME,{}\nQBB,B,30\nQZZ,Z,10\n"
    assert "give it the same headings" in read(text.format("WEIGHT")).warnings
    found = read(text.format("MARKET VALUE"))
    assert (found.percent, found.warnings) == (RIGHT, "")
