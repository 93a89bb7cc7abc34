"""yfinance's own SQLite files, really damaged, in a folder of the test's."""

import pytest
from yfinance import cache

OWN_CACHES = {name: getattr(cache, name) for name in ("get_tz_cache", "get_cookie_cache")}


@pytest.fixture
def folder(world, tmp_path):
    usual = cache._TzDBManager.get_location()
    with pytest.MonkeyPatch.context() as patch:
        for name, function in OWN_CACHES.items():
            patch.setattr(cache, name, function)
        as_in_a_new_process(tmp_path / "yfinance")
        yield tmp_path / "yfinance"
    as_in_a_new_process(usual)


def as_in_a_new_process(folder):
    cache.set_cache_location(str(folder))
    cache._TzCacheManager._tz_cache = None
    cache._CookieCacheManager._Cookie_cache = None


@pytest.mark.parametrize("kept", [0, 100, 4096], ids=["all", "all but the header", "the rows"])
def test_damaged_files_cost_no_ticker_and_are_named_once(world, folder, kept):
    world.download("yahoo")
    as_in_a_new_process(folder)
    zones = folder / "tkr-tz.db"
    content = zones.read_bytes()
    zones.write_bytes(content[:kept].ljust(len(content), b"x"))
    (folder / "cookies.db").write_bytes(b"x" * 5000)

    world.evening("2020-09-02")
    assert world.download("yahoo").loc["2020-09-02"].count() == 3
    [warning] = world.warnings
    assert f"yfinance's own cache file {zones} is damaged. It was set aside" in warning

    world.evening("2020-09-03")
    assert world.download("yahoo").loc["2020-09-03"].count() == 3
    assert world.findings == []
    assert cache.get_tz_cache().lookup("S01") == "America/New_York"
