"""Renamed tickers: which of today's stocks an old name means."""

from collections.abc import Collection

import pandas as pd

RENAME_TYPES = {"old": "str", "new": "str", "date": "datetime64[ns]", "evidence": "str"}


def no_renames() -> pd.DataFrame:
    """An empty table of declared renames."""
    return pd.DataFrame(columns=list(RENAME_TYPES)).astype(RENAME_TYPES)


def none_applied() -> pd.DataFrame:
    """An empty table of the record's renames, which also say how far the old name was published."""
    return no_renames().assign(published_until=pd.Series(dtype="datetime64[ns]"))


def current_tickers(
    tickers: pd.Series, dates: pd.Series, renames: pd.DataFrame, in_use: Collection[str]
) -> pd.Series:
    """Today's name of the stock that each ticker meant on its date, through any chain of renames.

    After its rename, or without a date, an old ticker still means the renamed stock, unless
    another company has taken it. The tickers `in_use` today are taken.
    """
    for step, (old, new, day) in enumerate(renames[["old", "new", "date"]].to_numpy()):
        is_taken = old in in_use or old in renames["new"].to_numpy()[step:]
        is_renamed = (tickers == old) & ((dates < day) | (not is_taken))
        tickers = tickers.mask(is_renamed, new)
        dates = dates.mask(is_renamed, day)
    return tickers


def with_current_tickers(
    table: pd.DataFrame, renames: pd.DataFrame, key: str = "date"
) -> pd.DataFrame:
    """Published rows keep the ticker of their day. This gives them the stock's present one."""
    for old, new, until in renames[["old", "new", "published_until"]].to_numpy():
        outdated = (table["ticker"] == old) & (table[key] <= until)
        if not outdated.any():
            continue
        tickers = table["ticker"]
        if isinstance(tickers.dtype, pd.CategoricalDtype):
            tickers = tickers.cat.set_categories(tickers.cat.categories.union([new]))
        # Before a rename was known, both names may have been counted on one day.
        twice = outdated & table[key].isin(table[key][tickers == new])
        table = table.assign(ticker=tickers.mask(outdated, new))[~twice]
    return table


def with_renamed_models(
    models: pd.DataFrame, added: pd.DataFrame, final_until: pd.Timestamp
) -> pd.DataFrame:
    """Hand the models of the months still open to the new name. Final days keep the old one's."""
    for old, new in added[["old", "new"]].to_numpy():
        is_open = models["month"] >= final_until.replace(day=1)
        own = is_open & (models["ticker"] == old)
        handed = models[own & (models["status"] == "ok")].assign(ticker=new)
        replaced = (models["ticker"] == new) & models["month"].isin(handed["month"])
        models = pd.concat([models[~replaced & ~(own & (models["month"] > final_until))], handed])
    return models.sort_values(["month", "ticker"], ignore_index=True) if len(added) else models
