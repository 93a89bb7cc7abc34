import numpy as np
import pandas as pd
import pytest

from benchmarks.themes import DESIGNS, simulated
from sector_xi import realized_xi
from sector_xi.errors import InputError
from sector_xi.report.themes import leading_industries, leans
from sector_xi.simulate.demo import demo_market
from sector_xi.themes import find_themes
from sector_xi.themes.finding import sides
from tests.support import real

STOCKS = 100
LINE = np.resize([1.0, -1.0, *[0.0] * 8], STOCKS)
OTHER_LINE = np.roll(LINE, 4)


def with_theme(seed=0, days=65, theme=LINE, **design):
    return simulated(np.random.default_rng(seed), STOCKS, 4, days, theme=theme, **design)


def surprises(rows):
    return rows.pivot(index="date", columns="ticker", values="residual")


def within_sectors(rows, cap=np.inf):
    e = rows["residual"].clip(-cap, cap)
    means = e.groupby([rows["date"], rows["sector"]]).transform("mean")
    return surprises(rows.assign(residual=e - means)).fillna(0)


def test_share_and_loadings_equal_a_plain_decomposition():
    rows = with_theme(**DESIGNS["All three, with gaps"])
    x = within_sectors(rows, cap=5)
    _, sizes, directions = np.linalg.svd(x.div((x**2).mean(axis=1) ** 0.5, axis=0))
    found = find_themes(rows)
    assert found.table["share"].tolist() == pytest.approx([sizes[0] ** 2 / (sizes**2).sum()])
    assert abs(found.loadings[1] @ directions[0]) == pytest.approx(1)
    assert abs(np.corrcoef(found.loadings[1], LINE)[0, 1]) > 0.85


def test_two_planted_themes_give_two_in_their_order():
    rows = with_theme(theme=1.3 * LINE)
    second = np.random.default_rng(5).standard_normal((65, 1)) * 0.9 * OTHER_LINE
    rows["residual"] += second.ravel()
    found = find_themes(rows.assign(contribution=rows["residual"] ** 2)).loadings
    assert list(found.columns) == [1, 2]
    assert abs(np.corrcoef(found[1], LINE)[0, 1]) > 0.85
    assert abs(np.corrcoef(found[2], OTHER_LINE)[0, 1]) > 0.8


def test_a_theme_is_rare_where_there_is_none():
    rng = np.random.default_rng(7)
    found = [
        find_themes(simulated(rng, *shape, **design)).loadings.shape[1]
        for design in DESIGNS.values()
        for shape in [(12, 3), (40, 2), (40, 11), (150, 5)] * 3
    ]
    assert np.mean(np.array(found) > 0) <= 0.05


def test_one_wild_day_along_a_line_is_no_theme():
    rows = with_theme(theme=None)
    rows.loc[rows["date"] == rows["date"].max(), "residual"] += 30 * LINE
    found = find_themes(rows.assign(contribution=rows["residual"] ** 2))
    assert found.loadings.shape == (STOCKS, 0)
    assert "none beyond noise" in repr(found.summary())


def test_neither_later_rows_nor_the_order_of_rows_changes_anything():
    rows = with_theme(days=200, gaps=0.05)
    day = rows["date"].unique()[150]
    later = rows[rows["date"] > day]
    later = later.assign(ticker="A" + later["ticker"], sector="New", residual=9.0)
    earlier = rows[rows["date"] <= day]
    mixed = pd.concat([earlier, later]).sample(frac=1, random_state=0)
    found = find_themes(mixed.astype({"ticker": "category", "sector": "category"}), f"{day:%F}")
    expected = find_themes(earlier)
    for name in ("loadings", "table", "scores", "sector_shares"):
        pd.testing.assert_frame_equal(
            getattr(found, name), getattr(expected, name), check_exact=True
        )


def test_the_last_day_is_measured_along_the_loadings_of_the_day_before():
    rows = with_theme(days=90, moves=0.4)
    *_, yesterday, today = rows["date"].unique()
    earlier = find_themes(rows, yesterday).loadings[1]
    e = surprises(rows).loc[today]
    found = find_themes(rows)
    earlier *= np.sign(earlier @ found.loadings[1])
    assert found.table["today_score"][1] == pytest.approx(earlier @ e)
    assert found.table["today_share"][1] == pytest.approx((earlier @ e) ** 2 / (e @ e))


def test_the_sectors_shares_add_up_to_the_projection_on_the_theme():
    rows = with_theme(moves=0.4)
    found = find_themes(rows)
    squares = rows.groupby("sector")["contribution"].sum()
    projected = ((surprises(rows) @ found.loadings[1]) ** 2).sum()
    shares = found.sector_shares[1]
    assert shares["Market"] == pytest.approx(projected / squares.sum())
    assert (shares.drop("Market") * squares).sum() == pytest.approx(projected)


def test_one_wild_return_leaves_the_sectors_shares_as_they_were():
    rows = with_theme()
    spoiled = rows.copy()
    spoiled.loc[rows.index[len(rows) // 2], ["residual", "contribution"]] = -100, 100**2
    shares = [find_themes(table).sector_shares[1] for table in (spoiled, rows)]
    np.testing.assert_allclose(*shares, rtol=0.05)


@pytest.mark.parametrize(
    ("before", "status"), [(LINE, "goes on"), (OTHER_LINE, "new"), (None, "new")]
)
def test_new_or_going_on(before, status):
    first = with_theme(days=130, theme=before)
    second = with_theme(days=130)
    rows = pd.concat([first[: 65 * STOCKS], second[65 * STOCKS :]])
    assert find_themes(rows).table["status"].tolist() == [status]
    assert find_themes(rows[65 * STOCKS :]).table["status"].isna().all()


@pytest.mark.parametrize("stocks", [1, 2, 3])
def test_stocks_alone_in_their_sectors_have_no_theme(stocks):
    rows = simulated(np.random.default_rng(0), stocks, stocks)
    assert find_themes(rows.assign(sector=rows["ticker"])).loadings.shape == (stocks, 0)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows.drop(columns="sector"), {}, "lacks the column sector"),
        (lambda rows: pd.concat([rows, rows[:1]]), {}, "a second row for S0000"),
        (lambda rows: rows, {"day": "2020-01-10"}, "need 20 days, and contributions has 8"),
        (lambda rows: rows, {"days": 5}, "at least 20"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(InputError, match=message):
        find_themes(change(with_theme()), **options)


def test_the_plot_and_the_summary_name_both_sides():
    from matplotlib.figure import Figure

    found = find_themes(with_theme())
    ax = found.plot(Figure().subplots())
    drawn = {label.get_text() for label in ax.get_yticklabels()}
    assert drawn == set(found.loadings.index[LINE != 0])
    assert found.loadings[1].idxmin() in repr(found.summary())


def test_a_lean_is_the_weighted_mean_loading_in_typical_ones():
    loadings = pd.DataFrame({1: [0.5, 0.5, -0.5, -0.5]}, list("ABCD"))
    held = pd.DataFrame(
        [("long", "A", 0.2), ("long", "X", 0.8), ("pair", "A", -0.5), ("pair", "C", 0.5)]
        + [("all", ticker, 0.25) for ticker in "ABCD"],
        columns=["portfolio", "ticker", "weight"],
    )
    assert leans(loadings, held)[1].to_dict() == {"long": 1, "pair": -1, "all": 0}


def test_a_side_is_named_only_if_most_of_it_has_an_industry():
    side = pd.Series([0.5, 0.4, 0.2], list("ABC"))
    assert leading_industries(side, side, pd.Series({"A": "Air", "B": "Air", "C": "Sea"})) == [
        "Air"
    ]
    assert leading_industries(side, side, pd.Series({"C": "Sea"})) == []


def test_an_industry_names_a_side_only_if_it_lies_there_as_a_whole():
    loadings = pd.Series([0.5, -0.5, 0.3, 0.3, -0.4, *[0.01] * 3], list("ABCDEFGH"))
    industries = pd.Series(["Split"] * 2 + ["Air"] * 2 + ["Power"] * 4, loadings.index)
    named = [leading_industries(side, loadings, industries) for side in sides(loadings)]
    assert named == [["Air"], []]


@pytest.mark.long
@real.needs_real_data
@pytest.mark.parametrize(
    ("first", "day", "share", "one", "other"),
    [
        ("2008-04-01", "2008-07-31", 0.067, "L DE FLS ALL", "AAL ALK UAL BAC RF"),
        ("2015-11-01", "2016-02-29", 0.078, "NRG AES MRO FCX WMB", "VLO CME MPC NDAQ"),
        ("2020-05-01", "2020-08-31", 0.104, "DAL UAL LUV BA ALK CCL", "LOW SBAC TSCO ROK"),
    ],
)
def test_real_themes(first, day, share, one, other):
    inputs = real.returns()[:day][-1150:], real.sectors(), real.factors()
    result = realized_xi(*inputs, mode="point-in-time", start=first, engine="batch")
    found = find_themes(result.contributions)
    assert found.table["share"][1] == pytest.approx(share, abs=0.001)
    both = [set(side.index) for side in sides(found.loadings[1])]
    assert sorted(len(side & set(one.split())) for side in both) == [0, len(one.split())]
    assert sorted(len(side & set(other.split())) for side in both) == [0, len(other.split())]


def test_the_demo_sets_travel_against_staying_at_home():
    market = demo_market()
    result = realized_xi(market.returns[-500:], market.sectors, market.factors, model="constant")
    loadings = find_themes(result.contributions).loadings[1]
    named = [set(leading_industries(side, loadings, market.industries)) for side in sides(loadings)]
    assert {"Airlines", "Hotels"} in named
    assert {"Home Improvement", "Packaged Foods"} in named
