"""Send years of months to a Dask cluster. Each carries its data, so workers need no workspace."""

import logging
from functools import partial
from typing import Any

import pandas as pd
from prefect import Task

from sector_xi.errors import ConfigError, SectorXiError
from sector_xi.index.models import PENDING
from sector_xi.index.variances import FitJob, fit_variances
from sector_xi.progress import track

_LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
}


def fit_on_cluster(
    call: Task[..., Any], jobs: list[FitJob], address: str, after: list[Any]
) -> tuple[list[pd.DataFrame], list[Any]]:
    """Each job's models, and the states of the tasks, which start `after` the given ones."""
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise ConfigError("cluster.dask needs the extra `dask`: pip install '.[dask]'.") from None

    models = [job.models for job in jobs]
    due = [number for number, table in enumerate(models) if (table["status"] == PENDING).any()]
    if not due:
        return models, []
    runner = (
        DaskTaskRunner(cluster_kwargs=_LOCAL)
        if address == "local"
        else DaskTaskRunner(address=address)
    )
    with runner:
        try:
            # One core a year: the cluster, not the engine, shares out the cores.
            sent = (jobs[number].narrowed()._replace(jobs=1) for number in due)
            work = (partial(fit_variances, job) for job in sent)
            futures = [runner.submit(call, {"work": year}, after) for year in work]
        except OSError as error:
            raise SectorXiError(f"Cannot reach the Dask cluster at {address}: {error}") from None
        for future, number in zip(track(futures, "Fitting on the cluster"), due, strict=True):
            models[number] = future.result()
    count = sum(int((jobs[number].models["status"] == PENDING).sum()) for number in due)
    logging.getLogger("sector_xi").info(
        "Fitted %d variance models in %d tasks on the cluster.", count, len(due)
    )
    return models, [future.state for future in futures]
