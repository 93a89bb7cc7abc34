"""Open a workspace's results from Python."""

from pathlib import Path

import pandas as pd

from sector_xi.store.history import History
from sector_xi.store.workspace import Workspace


def load_history(workspace: Path | str = ".", release: int | None = None) -> History:
    """Open all that a workspace has published, as the report reads it.

    Tables are read when they are first used, and checked against their checksums. A renamed stock
    has today's ticker throughout. No lock is taken, so this is safe while a run is at work.

    Parameters
    ----------
    workspace : path, default "."
        The folder that holds `data/`, in which `sector-xi run` was run.
    release : int, optional
        An earlier release, by its number. By default the newest.

    Returns
    -------
    History
        With `index`, `findings`, `models`, `contributions(first, last)`, and each other stored
        table as an attribute, such as `tails` or `stock_risk`. Its `names` lists them.

    Raises
    ------
    InputError
        If the workspace has no index, or no such release.
    StoreError
        If a file is damaged, or a later sector-xi wrote the store.

    Examples
    --------
    After `sector-xi demo`, the stocks of the last day:

    >>> from sector_xi import load_history
    >>> history = load_history("sector-xi-demo")
    >>> history.contributions(history.day).shape
    (300, 7)
    """
    return History(Workspace(workspace).release(release))


def load_index(workspace: Path | str = ".", release: int | None = None) -> pd.DataFrame:
    """Read the published index from a workspace's store.

    Each file that is read is checked against its checksum. No lock is taken, so this is safe
    while a run is at work.

    Parameters
    ----------
    workspace : path, default "."
        The folder that holds `data/`, in which `sector-xi run` was run.
    release : int, optional
        An earlier release, by its number. By default the newest.

    Returns
    -------
    pandas.DataFrame
        A row for each date and sector, `Market` among them, with the columns of `index.csv`.
        `level` is 1 on an ordinary day, and `status` is `final` or `provisional`.

    Raises
    ------
    InputError
        If the workspace has no index, or no such release.
    StoreError
        If a file is damaged, or a later sector-xi wrote the store.

    Examples
    --------
    After `sector-xi demo`, the rows of the last day:

    >>> from sector_xi import load_index
    >>> index = load_index("sector-xi-demo")
    >>> today = index[index["date"] == index["date"].max()].set_index("sector")
    >>> len(today), today.loc["Market", "status"]
    (12, 'provisional')
    """
    return load_history(workspace, release).index
