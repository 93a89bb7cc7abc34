import sys
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from sector_xi.config import load_settings
from sector_xi.errors import InputError, SourceError
from sector_xi.ingest import read_returns, read_sectors
from sector_xi.ingest.inputs import open_input
from sector_xi.ingest.remote import queries
from tests.desk.services import PASSWORD, silent_port
from tests.support.projects import Project, assert_same_index
from tests.support.real import ROOT
from tests.support.servers import free_port

pytestmark = pytest.mark.without_page

EXAMPLES = ROOT / "examples/queries"


@pytest.fixture
def asked(monkeypatch):
    """The value of `:since` in each query, by the name of its file."""
    days = []
    run_query = queries.run_query

    def spy(file, database, since, copy):
        days.append((file.path.name, since))
        return run_query(file, database, since, copy)

    monkeypatch.setattr(queries, "run_query", spy)
    return days


@pytest.fixture
def query(tmp_path, monkeypatch):
    def write(sql, url, encoding="utf-8"):
        monkeypatch.setenv("SECTOR_XI_DATABASE", url)
        (tmp_path / "query.sql").write_text(sql, encoding)
        return tmp_path / "query.sql"

    return write


def test_daily_queries_fetch_recent_days_and_equal_the_files(queried, database, asked, tmp_path):
    market = queried.market
    factors = market.factors[:"2020-06-30"]
    from_files = Project(tmp_path / "files", market)
    from_files.write(factors=factors)
    database.write("factors", factors.rename_axis("date").reset_index())
    database.write("sectors", pd.read_csv(queried.folder / "sectors.csv"))
    (queried.folder / "factors.sql").write_text("SELECT * FROM factors WHERE date >= :since;")
    (queried.folder / "sectors.sql").write_text("SELECT * FROM sectors")
    queried.config.write_text(queried.config.read_text().replace("rs.csv", "rs.sql"))
    for end in ("2020-09-18", "2020-09-22"):
        from_files.run("--end", end)
        queried.run("--end", end)
    assert_same_index(queried.index, from_files.index, 0)
    assert [since for _, since in asked[:3]] == [None] * 3
    # Six weeks before the last final day, since every later one may still change.
    may = pd.Timestamp("2020-05-19")
    assert dict(asked[3:]) == {"prices.sql": may, "sectors.sql": None, "factors.sql": may}
    assert "already up to date" in queried.run("--end", "2020-09-22").out


@pytest.mark.long
def test_a_stock_that_joins_with_a_past_counts_at_once(queried, database, asked):
    prices = queried.market.prices
    database.write_prices(prices.drop(columns="S03"))
    queried.run("--end", "2020-08-28")
    database.write_prices(prices)
    queried.run("--end", "2020-09-01")
    assert "S03" in set(queried.history.contributions("2020-09-01")["ticker"])
    queried.run("--end", "2020-09-02")
    assert [since.year for _, since in asked[1:]] == [2020, 2015, 2020]


@pytest.mark.long
def test_a_query_reaches_over_a_sector_that_has_long_been_withheld(queried, database, asked):
    prices = queried.market.prices
    prices.loc["2020-06-15":, :"S06"] = np.nan
    database.write_prices(prices)
    queried.run("--end", "2020-06-12")
    queried.run("--end", "2020-09-21")
    queried.run("--end", "2020-09-22")
    assert asked[-1][1] < pd.Timestamp("2020-06-12")


@pytest.mark.long
def test_a_thin_table_is_held_and_a_restatement_takes_in_old_prices(queried, database, tmp_path):
    prices = queried.market.prices
    queried.run("--end", "2020-09-18")
    database.write_prices(prices.iloc[:, ::2])
    assert "The delivery is held" in queried.run().err
    prices.loc["2019-06-03":, "S02"] *= 1.05
    database.write_prices(prices)
    queried.run("--restate-from", "2020-09-01")
    from_files = Project(tmp_path / "files", queried.market)
    from_files.write(prices=prices)
    from_files.run()
    assert_same_index(
        *(p.index.query("date == '2020-09-22'")[["level"]] for p in (queried, from_files))
    )


def test_the_crsp_example_reads_the_current_daily_table(postgres, monkeypatch):
    database = postgres.new_database()
    monkeypatch.setenv("SECTOR_XI_DATABASE", database.url.replace("ql+psycopg", ""))
    database.execute(
        "CREATE SCHEMA crsp",
        "CREATE TABLE crsp.dsf_v2 (permno integer, dlycaldt date, dlyret numeric(10, 6))",
        """INSERT INTO crsp.dsf_v2 VALUES
        (10001, '2025-03-03', 0.01), (10001, '2025-03-04', -0.02), (10001, '2025-03-05', 0.005),
        (10002, '2025-03-03', NULL), (10002, '2025-03-04', -0.3)""",
    )
    returns = read_returns(EXAMPLES / "crsp.sql")
    assert list(returns) == ["10001", "10002"]
    np.testing.assert_array_equal(returns, [[0.01, np.nan], [-0.02, -0.3], [0.005, np.nan]])


@pytest.mark.parametrize("session", ["UTC", "America/Chicago", "America/New_York", "Asia/Tokyo"])
@pytest.mark.parametrize(
    ("time", "zone", "options"),
    [
        ("00:00", "UTC", {}),
        ("00:00", "America/New_York", {}),
        ("16:00", "America/New_York", {}),
        ("00:00", "UTC", {"time_zone": "America/New_York"}),
        ("20:30", "America/New_York", {"time_zone": "America/New_York"}),
        ("00:00", "Asia/Tokyo", {"time_zone": "Asia/Tokyo"}),
    ],
)
def test_a_timestamp_has_one_date_in_every_session(postgres, query, session, time, zone, options):
    days = pd.bdate_range("2020-03-02", "2020-04-03")
    sql = f"""SELECT (day::date + time '{time}') AT TIME ZONE '{zone}' AS date,
        'A' AS ticker, 100 + extract(doy FROM day) AS adj_close
    FROM generate_series(timestamp '2020-03-02', '2020-04-03', '1 day') AS day
    WHERE extract(isodow FROM day) < 6"""
    url = f"{postgres.new_database().url}?options=-ctimezone%3D{session}%20-cdatestyle%3DGerman"
    assert list(read_returns(query(sql, url), **options).index) == list(days[1:])


@pytest.mark.parametrize("kind", ["date", "timestamp", "timestamptz"])
def test_infinity_is_an_open_end(postgres, query, kind):
    sql = f"""SELECT ticker, 'Energy' AS sector, a::{kind} AS start, b::{kind} AS "end" FROM (VALUES
    ('A', '-infinity', '2020-06-30 12:00'), ('B', '2020-07-01 12:00', 'infinity'))
    AS t(ticker, a, b)"""
    spells = read_sectors(query(sql, postgres.new_database().url)).set_index("ticker")
    assert pd.isna(spells.loc["A", "start"])
    assert (spells.loc["A", "end"], spells.loc["B", "start"]) == tuple(
        pd.to_datetime(["2020-06-30", "2020-07-01"])
    )
    assert not spells.loc["B", "end"] < pd.Timestamp("2100-01-01")


def test_a_list_of_midnights_east_of_greenwich_keeps_its_dates(postgres, query):
    sql = "SELECT 'A' AS ticker, 'Energy' AS sector, date '2020-07-01'::timestamptz AS start"
    url = f"{postgres.new_database().url}?options=-ctimezone%3DEurope/Berlin"
    assert read_sectors(query(sql, url))["start"].item() == pd.Timestamp("2020-07-01")


def test_a_query_on_duckdb(query, tmp_path):
    sql = "SELECT 'A' AS ticker, 'Energy' AS sector WHERE current_date > :since"
    assert list(read_sectors(query(sql, f"duckdb:///{tmp_path}/desk.duckdb"))["ticker"]) == ["A"]


def test_the_plain_example_reads_sqlite_exactly(sqlite, market, monkeypatch):
    sqlite.write_prices(market.prices)
    monkeypatch.setenv("SECTOR_XI_DATABASE", sqlite.url)
    expected = market.prices.to_numpy()[1:] / market.prices.to_numpy()[:-1] - 1
    np.testing.assert_array_equal(read_returns(EXAMPLES / "prices.sql"), expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_query_as_people_write_it(postgres, query, encoding):
    sql = """-- José's list :draft, at 16:00\r
    /* was :until */ SELECT 'A:B' AS ticker, '100% :x' AS "sector"
    WHERE now() >= :since::date AND 'a' LIKE '%' UNION SELECT 'C', '100% :x'; -- done"""
    sectors = read_sectors(query(sql, postgres.new_database().url, encoding))
    assert list(sectors["sector"]) == ["100% :x"] * 2


def test_a_long_query_holds_few_rows_at_once(postgres, query, monkeypatch):
    monkeypatch.setattr(queries, "_CELLS_AT_ONCE", 1000)
    # Its fixed buffer for the file's text is larger than all the rows.
    monkeypatch.setattr(queries, "encoding_of", lambda _: "utf-8")
    # The cursor is the server's only if a query can see it there.
    sql = """SELECT n AS ticker, n / 7.0 AS cap, (SELECT count(*) FROM pg_cursors WHERE name <> '')
    FROM generate_series(1, 30000) AS n"""
    path = query(sql, postgres.new_database().url)
    settings = load_settings()
    tracemalloc.start()
    with open_input(path, "market_caps", settings) as source:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows = pd.read_parquet(source.path)
    assert (len(rows), set(rows["count"])) == (30000, {"1"})
    assert peak < 30000 * sys.getsizeof(Decimal(1))


def test_a_query_changes_nothing(database, query):
    database.execute("CREATE TABLE kept (n integer)", "INSERT INTO kept VALUES (1)")
    with pytest.raises((InputError, SourceError), match=r"query\.sql"):
        read_sectors(query("DELETE FROM kept", database.url))
    assert len(database.read("kept")) == 1


def failure(project, *arguments):
    result = project.attempt("--debug", *arguments)
    assert result.code
    assert "hush" not in result.err + project.workspace.run_record.path.read_text()
    return result.err.splitlines()[-1]


def test_each_failure_names_its_cause_and_no_password(queried, postgres, database, monkeypatch):
    with silent_port() as silent:
        causes = {
            database.url.replace(PASSWORD, "wrong-hush"): "password authentication failed",
            database.url.replace(str(postgres.port), str(free_port())): "Connection refused",
            database.url.replace(str(postgres.port), str(silent)): "connection timeout expired",
            database.url.replace(PASSWORD, "a@hush"): "write @ as %40",
            database.url.replace(PASSWORD, "a@hush?b"): "write @ as %40",
            f"postgresql://127.0.0.1:{postgres.port}/a?user=me@x&password=hush": "write @ as %40",
            f"{database.url}?{PASSWORD}=1": "invalid connection option",
            f"host=127.0.0.1 password={PASSWORD}": "is not an address",
            "sqlite:///absent.db": "absent.db, which does not exist",
            "": "no database is named",
        }
        for url, cause in causes.items():
            monkeypatch.setenv("SECTOR_XI_DATABASE", url)
            assert cause in failure(queried, "--set", "database.timeout=2")
    monkeypatch.setenv("SECTOR_XI_DATABASE", database.url)
    causes = {
        "SELECT pg_sleep(30)": "raise database.timeout",
        "SELECT * FROM absent": '"absent" does not exist',
        "SELECT :until": "'until'",
        "SELECT * FROM daily_prices WHERE trade_date < :since": "no rows, with :since at 1900",
    }
    for sql, cause in causes.items():
        (queried.folder / "prices.sql").write_text(sql)
        assert cause in failure(queried, "--set", "database.timeout=2")


@pytest.mark.parametrize(
    ("scheme", "module", "command"),
    [
        ("postgresql", "psycopg", "pip install 'sector-xi[postgres]'"),
        ("mysql+pymysql", "pymysql", "pip install pymysql"),
        ("snowflake", "snowflake", "pip install snowflake-sqlalchemy"),
    ],
)
def test_a_missing_driver_is_named_with_its_command(query, monkeypatch, scheme, module, command):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError) as raised:
        read_returns(query("SELECT 1", f"{scheme}://desk:hush@127.0.0.1:{free_port()}/prices"))
    assert str(raised.value).endswith(command)
