"""yfinance's process-wide state, set for the length of a download and then put back."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.request import getproxies, getproxies_environment, proxy_bypass

import yfinance
from yfinance import cache
from yfinance.data import YfData

from sector_xi import atomic, tls
from sector_xi.findings import Finding

_HOST = "query2.finance.yahoo.com"


@contextmanager
def configured(findings: list[Finding]) -> Iterator[None]:
    """With errors raised, the system's certificates and proxy, and caches that cannot block."""
    session = YfData()._session
    zones = _Zones(cache.get_tz_cache(), findings)
    # A stored cookie would save one request a run, and a bad one fails them all.
    cookies = _InMemory()
    with ExitStack() as stack:

        def replace(owner: Any, name: str, value: object) -> None:
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)

        # By default yfinance hides errors, and a failure looks like a ticker without prices.
        replace(yfinance.config.debug, "hide_exceptions", False)
        replace(cache, "get_tz_cache", lambda: zones)
        replace(cache, "get_cookie_cache", lambda: cookies)
        if session.verify is not False:
            replace(session, "verify", stack.enter_context(tls.ca_bundle()))
        if not session.proxies:
            replace(session, "proxies", _system_proxies())
        yield


def _system_proxies() -> dict[str, str]:
    """libcurl reads the environment by itself, but not the settings of Windows or macOS."""
    if getproxies_environment() or not (proxies := getproxies()) or proxy_bypass(_HOST):
        return {}
    return {scheme: proxies[scheme] for scheme in proxies.keys() & {"http", "https"}}


class _InMemory:
    def __init__(self) -> None:
        self._values: dict[str, Any] = {}

    def lookup(self, key: str) -> Any:
        return self._values.get(key)

    def store(self, key: str, value: Any) -> None:
        self._values[key] = value


class _Zones:
    """yfinance's SQLite file of the tickers' time zones, until it fails, and then memory."""

    def __init__(self, stored: Any, findings: list[Finding]) -> None:
        self._stored = stored
        self._findings = findings

    def lookup(self, ticker: str) -> Any:
        try:
            return self._stored.lookup(ticker)
        except Exception as error:
            self._go_without(error)
            return None

    def store(self, ticker: str, zone: str | None) -> None:
        try:
            self._stored.store(ticker, zone)
        except Exception as error:
            self._go_without(error)
            self._stored.store(ticker, zone)

    def _go_without(self, error: Exception) -> None:
        self._stored = _InMemory()
        folder = cache._TzDBManager.get_location()
        # This closes the file, and the next download opens it anew.
        cache._TzDBManager.set_location(folder)
        cache._TzCacheManager._tz_cache = None
        # Another program is using it.
        if "locked" in str(error):
            return
        file = Path(folder, "tkr-tz.db")
        advice = "Delete it; until then each ticker takes two requests."
        with suppress(OSError):
            for suffix in ("-wal", "-shm"):
                file.with_name(file.name + suffix).unlink(missing_ok=True)
            atomic.rename(file, file.with_name(f"{file.name}.damaged"))
            advice = "It was set aside, and held no prices."
        message = f"yfinance's own cache file {file} is damaged. {advice}"
        self._findings.append(Finding("cache_damaged", "warning", message))
