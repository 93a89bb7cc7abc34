"""Send years of work to a Dask cluster. Each carries its data, so workers need no workspace."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from prefect import Task, get_client
from prefect.settings import temporary_settings

from sector_xi.errors import ConfigError, SectorXiError
from sector_xi.index.stages import Executor, YearJob, YearResult, compute_year

_LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
}


def years_on_cluster(
    call: Task[..., Any], jobs: Iterable[YearJob], address: str, after: list[Any]
) -> Iterator[tuple[YearResult, Any]]:
    """Each job's result and the state of its task, which starts `after` the given ones.

    Only as many years as the workers can take are under way, so the driver holds no more.
    """
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise ConfigError("cluster.dask needs the extra `dask`: pip install '.[dask]'.") from None

    is_local = address == "local"
    runner = DaskTaskRunner(cluster_kwargs=_LOCAL) if is_local else DaskTaskRunner(address=address)
    # Without the address of a temporary server, each local worker would start another.
    server = str(get_client(sync_client=True).api_url)
    count = 0
    with runner:
        try:
            client = runner.client
        except OSError as error:
            raise SectorXiError(f"Cannot reach the Dask cluster at {address}: {error}") from None
        running: deque[Any] = deque()
        for job in jobs:
            # One core a year: the cluster, not the engine, shares out the cores.
            alone = job._replace(fitting=job.fitting._replace(jobs=1))
            work = partial(compute_year, alone, Executor())
            with temporary_settings({"api.url": server} if is_local else None):
                running.append(runner.submit(call, {"work": work}, after))
            count += 1
            threads = sum(client.nthreads().values())  # type: ignore[no-untyped-call]
            while len(running) > threads + 1:
                yield _finished(running.popleft())
        while running:
            yield _finished(running.popleft())
    logging.getLogger("sector_xi").info("Computed %d years on the cluster.", count)


def _finished(future: Any) -> tuple[YearResult, Any]:
    return future.result(), future.state
