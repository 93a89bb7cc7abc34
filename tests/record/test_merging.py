"""The rules of the merge, on small tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sector_xi.config.reading import ReadOptions
from sector_xi.errors import InputError
from sector_xi.ingest.amendments import read_renames
from sector_xi.ingest.files.panel import Panel
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.returns import return_precision, simple_returns
from sector_xi.market.arguments import as_spells
from sector_xi.market.grid import Grid
from sector_xi.market.renames import RENAME_TYPES, no_renames, none_applied
from sector_xi.market.units import FINEST, largest_error
from sector_xi.market.universe import Universe
from sector_xi.record.members import merge_universe
from sector_xi.record.record import Record
from sector_xi.record.renames import apply_renames
from sector_xi.record.values import merge_factors, merge_proxies, merge_returns

SEEN = pd.Timestamp("2020-06-10")
DAYS = pd.bdate_range("2020-04-01", "2020-06-12", name="date").as_unit("ns")


def universe(*rows):
    table = pd.DataFrame(rows, columns=["ticker", "sector", "start", "end"])
    return Universe(as_spells(table))


def record(returns, precision=FINEST):
    listed = universe(*((ticker, "Energy", None, None) for ticker in returns))
    places = pd.DataFrame(np.int8(precision), returns.index, returns.columns)
    return Record(
        Grid.of(returns), Grid.of(places, np.int8(0)), None, None, listed, none_applied(), "daily"
    )


def noise(*tickers):
    values = np.random.default_rng(0).normal(0, 0.02, (len(DAYS), len(tickers)))
    return pd.DataFrame(values, DAYS, list(tickers))


def renames(*rows):
    table = pd.DataFrame([(*row, "data.renames") for row in rows], columns=list(RENAME_TYPES))
    return table.astype(RENAME_TYPES)


@pytest.mark.parametrize(
    ("recorded", "delivered", "merged"),
    [
        ([("E", None, None)], [("E", None, None)], [("E", None, None)]),
        ([("E", None, None)], [], [("E", None, "2020-06-09")]),
        ([], [("E", None, None)], [("E", "2020-06-10", None)]),
        ([], [("E", "2020-01-01", None)], [("E", "2020-01-01", None)]),
        ([("E", "2020-06-10", None)], [], []),
        ([("E", None, "2020-06-09")], [("E", None, None)], [("E", None, None)]),
        (
            [("E", "2020-03-02", None)],
            [("E", None, "2020-05-01")],
            [("E", "2020-03-02", "2020-05-01")],
        ),
        (
            [("E", None, "2020-03-02")],
            [("E", None, None)],
            [("E", None, "2020-03-02"), ("E", "2020-06-10", None)],
        ),
        (
            [("E", None, None)],
            [("U", None, None)],
            [("E", None, "2020-06-09"), ("U", "2020-06-10", None)],
        ),
        (
            [("E", None, None)],
            [("U", "2020-03-02", None)],
            [("E", None, "2020-03-01"), ("U", "2020-03-02", None)],
        ),
    ],
)
def test_one_stocks_spells(recorded, delivered, merged):
    old, new, expected = (
        universe(("B", "E", None, None), *(("A", *spell) for spell in spells))
        for spells in (recorded, delivered, merged)
    )
    expected = expected.spells.sort_values("ticker", kind="stable", ignore_index=True)
    once = merge_universe(old, new, SEEN)[0]
    pd.testing.assert_frame_equal(once.spells, expected)
    again, moves = merge_universe(once, new, SEEN + pd.Timedelta(days=1))
    assert (again.spells.equals(once.spells), moves) == (True, [])


def test_new_undated_market_caps_hold_from_when_they_are_seen():
    def ranked(caps):
        table = pd.DataFrame({"ticker": ["A", "B"], "date": pd.NaT, "cap": caps})
        listed = universe(("A", "E", None, None), ("B", "E", None, None))
        return replace(listed, caps=table.astype({"date": "datetime64[ns]"}), largest=1)

    merged = merge_universe(ranked([2.0, 1.0]), ranked([1.0, 2.0]), SEEN)[0]
    codes = merged.sector_codes(DAYS, pd.Index(["A", "B"]))[0]
    np.testing.assert_array_equal(codes.argmax(axis=1), DAYS >= SEEN)


@pytest.mark.parametrize("decimals", [0, 2, 4])
def test_rounded_prices_give_returns_within_their_stated_precision(decimals):
    prices = (1 + noise("A", "B", "C")).cumprod() * [300, 800, 5000] / 10 ** min(decimals, 2)
    panel = Panel(Grid.of(prices.round(decimals)), "prices")
    returns = simple_returns(panel.values.frame())
    error = (returns - simple_returns(prices)).abs().to_numpy()
    bound = largest_error(return_precision(panel, Grid.of(returns)).frame().to_numpy())
    assert (error <= bound).all()
    assert (error / bound).max() > 0.25


@pytest.mark.parametrize(("change", "revised"), [(1e-5, False), (1e-4, True), (0.01, True)])
def test_the_smallest_change_of_an_exact_return_that_is_a_revision(change, revised):
    old, new = noise("A"), noise("A")
    new.iloc[5, 0] += change
    merged = merge_returns(record(old), record(new), DAYS[-1], verbatim=False)
    assert merged.returns.frame().equals(new if revised else old)
    assert list(merged.revised["date"]) == list(merged.changed_days) == [DAYS[5]] * revised


def test_a_finer_value_replaces_a_rounded_one_without_a_revision():
    exact = noise("A")
    merged = merge_returns(record(exact.round(3), 10), record(exact), DAYS[-1], verbatim=False)
    assert (merged.returns.frame().equals(exact), len(merged.revised)) == (True, 0)


def test_a_month_keeps_its_first_date():
    months = pd.date_range("2020-01-31", periods=4, freq="ME")
    old = replace(record(pd.DataFrame({"A": 0.01}, months[:3])), frequency="monthly")
    new = record(pd.DataFrame({"A": [0.02, 0.03]}, [months[2] - pd.Timedelta(days=2), months[3]]))
    merged = merge_returns(old, new, None, verbatim=False).returns.frame()["A"]
    assert merged.to_dict() == dict(zip(months, [0.01, 0.01, 0.02, 0.03], strict=True))


def test_a_new_vintage_counts_each_value_that_moved_by_its_last_digit():
    old = noise("HML", "SMB").round(4)
    new = old.iloc[10:].copy()
    new.iloc[:3, 0] += 0.0001
    merged, revised = merge_factors(old, new, DAYS[-1])
    assert merged.equals(pd.concat([old.iloc[:10], new]))
    assert list(revised["date"]) == list(DAYS[10:13])


def test_one_company_takes_the_ticker_that_another_gives_up():
    old = noise("GDI", "IR")
    new = old.rename(columns={"IR": "TT", "GDI": "IR"})
    declared = renames(("GDI", "IR", SEEN), ("IR", "TT", SEEN))
    recorded = record(old[:-3])
    for _ in range(2):
        renamed = apply_renames(recorded, record(new), declared, DAYS[-4])
        recorded = renamed.recorded
        assert recorded.returns.frame().equals(new[:-3])
        assert renamed.delivered.returns.frame().equals(new)
    assert renamed.added.empty


def test_a_stock_that_returns_to_its_first_ticker():
    returns, declared = noise("A"), renames(("A", "B", DAYS[5]), ("B", "A", DAYS[30]))
    middle = returns[:20].rename(columns={"A": "B"})
    first = apply_renames(record(returns[:4]), record(middle), declared, None).recorded
    assert list(first.returns.tickers) == ["B"]
    renamed = apply_renames(first, record(returns), declared, None)
    assert (
        list(renamed.recorded.returns.tickers) == list(renamed.delivered.returns.tickers) == ["A"]
    )


def test_a_newcomer_is_no_rename_of_a_stock_that_differs_or_still_trades():
    returns = noise("A", "B", "C")
    delivered = returns[["A", "C"]].assign(COPY=returns["A"])
    recorded = record(returns[["A", "B"]][:-1])
    assert apply_renames(recorded, record(delivered), no_renames(), None).added.empty


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("old,new\nA,B", "old,new,date"),
        ("old,new,date\nA,B,", "line 2: the date is missing"),
        ("old,new,date\nA,B,2020-01-31\nA,C,2020-01-31", "line 3: a second rename"),
        ("old,new,date\nbrk.b,BRK-B,2020-01-31", "are the same"),
    ],
)
def test_a_faulty_file_of_renames_is_refused(tmp_path, text, message):
    (tmp_path / "renames.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_renames(Source(tmp_path / "renames.csv", "renames", ReadOptions()))


@pytest.mark.parametrize("known_for", [0, 3], ids=["no price tonight", "after short files"])
def test_equal_returns_show_a_rename_that_is_not_seen_at_once(known_for):
    returns = noise("A", "B")
    delivered = returns.rename(columns={"B": "NEW"})
    delivered.iloc[-1, 1] = np.nan
    recorded = returns[:-5].join(delivered["NEW"][-5:][:known_for], how="outer")
    renamed = apply_renames(
        record(recorded.dropna(axis=1, how="all")), record(delivered), no_renames(), None
    )
    assert renamed.added[["old", "new"]].to_numpy().tolist() == [["B", "NEW"]]
    assert (
        renamed.recorded.returns.frame()["NEW"]
        .dropna()
        .equals(returns["B"][: len(DAYS) - 5 + known_for])
    )


def test_a_style_fund_that_is_absent_stays_when_another_arrives():
    funds = noise("A", "B", "C")
    merged = merge_proxies(funds[["A", "B"]][:-1], funds[["A", "C"]][-5:])
    assert merged["A"].equals(funds["A"])
    assert (merged["B"].count(), merged["C"].count()) == (len(DAYS) - 1, 5)
