"""Against real Prefect servers with authentication, most started by `sector-xi serve`."""

import json
import os
import signal
import stat
import subprocess
import sys
import threading
import tomllib
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import pandas as pd
import psutil
import pytest

from sector_xi import load_index
from sector_xi.simulate import simulate_market
from sector_xi.views import VIEWS
from tests.support import real
from tests.support.projects import BIN, Project, assert_same_index, cli, process
from tests.support.servers import MockServer, Reply, free_port, wait_for

pytestmark = [pytest.mark.xdist_group("served"), pytest.mark.long]
CREDENTIALS = ("tester", "made-up")
IN_TWELVE_HOURS = (pd.Timestamp.now("America/New_York").hour + 12) % 24
IDLE_AFTER_AUGUST = (f"schedule.cron=0 {IN_TWELVE_HOURS} * * *", "index.end=2020-08-31")


@contextmanager
def running(command, log, **options):
    with log.open("wb") as output:
        child = psutil.Popen(
            list(map(str, command)), stdout=output, stderr=subprocess.STDOUT, **options
        )
    try:
        yield child
    finally:
        with suppress(psutil.NoSuchProcess):
            child.terminate()
        child.wait(90)


@contextmanager
def serving(project, environment, *settings):
    log = project.folder / "serve.log"
    command = [BIN / "sector-xi", "serve", *(word for s in settings for word in ("--set", s))]
    with running(command, log, cwd=project.folder, env=environment) as child:
        wait_for(lambda: "deployment run" in log.read_text() or child.poll() is not None, "serve")
        assert child.poll() is None, log.read_text()
        yield child


def api_client(address, auth=CREDENTIALS):
    """Prefect's own, which retries the 503 of a busy SQLite and raises on any other error."""
    from prefect.client.base import PrefectHttpxSyncClient

    return PrefectHttpxSyncClient(base_url=address, auth=auth, timeout=60)


def prefect_environment(home):
    return os.environ | {
        "PREFECT_HOME": str(home),
        "PREFECT_RUNNER_POLL_FREQUENCY": "3",
        "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "3",
    }


def login_of(project):
    return tomllib.loads((project.folder / "prefect.toml").read_text())["api"]["auth_string"]


@pytest.fixture(scope="module")
def served(tmp_path_factory, market):
    folder, port = tmp_path_factory.mktemp("served"), free_port()
    project, address = Project(folder / "project", market), f"http://127.0.0.1:{port}/api"
    environment = prefect_environment(folder / "prefect")
    del environment["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"]
    settings = [f"schedule.port={port}", *IDLE_AFTER_AUGUST]
    with ExitStack() as stack:
        proxy, webhook = stack.enter_context(MockServer()), stack.enter_context(MockServer())
        proxy.answer = lambda _: Reply(status=502)
        environment["HTTP_PROXY"] = proxy.url
        notified = environment | {"SECTOR_XI_WEBHOOK": webhook.url}
        child = stack.enter_context(serving(project, notified, *settings))
        login = login_of(project)
        api = stack.enter_context(api_client(address, tuple(login.split(":"))))
        without_proxy = environment | {"NO_PROXY": "127.0.0.1"}
        yield SimpleNamespace(
            process=child,
            webhook=webhook,
            without_address=environment,
            project=project,
            api=api,
            address=address,
            plain=without_proxy,
            env=without_proxy | {"PREFECT_API_URL": address, "PREFECT_API_AUTH_STRING": login},
        )
        family = child.children(recursive=True)
        child.send_signal(signal.SIGINT)
        assert child.wait(90) == 0
        assert psutil.wait_procs(family, timeout=10)[1] == []
        assert proxy.requests == []
        assert not project.workspace.serve_record.path.exists()
        assert not (project.folder / "prefect.toml").exists()


@pytest.fixture
def given(tmp_path):
    """A server that `serve` did not start, and from which no other runner takes runs."""
    port = free_port()
    address = f"http://127.0.0.1:{port}/api"
    environment = prefect_environment(tmp_path / "prefect") | {
        "PREFECT_API_URL": address,
        "PREFECT_SERVER_API_AUTH_STRING": ":".join(CREDENTIALS),
        "PREFECT_API_AUTH_STRING": ":".join(CREDENTIALS),
    }
    command = [BIN / "prefect", "server", "start", "--host", "127.0.0.1", "--port", port]

    def is_up():
        with suppress(httpx.TransportError):
            return plain.get(f"{address}/health").is_success

    server = running(command, tmp_path / "server.log", env=environment)
    with server, httpx.Client() as plain, api_client(address) as api:
        wait_for(is_up, "the server")
        yield SimpleNamespace(api=api, env=environment)


def completed(server, project, tag):
    runs = server.api.post(
        "/flow_runs/filter", json={"flow_runs": {"tags": {"all_": [tag]}}}
    ).json()
    runs = [run for run in runs if run["parameters"]["workspace"] == str(project.folder)]
    assert not [run["state"] for run in runs if run["state_type"] in ("FAILED", "CRASHED")]
    return [run for run in runs if run["state_type"] == "COMPLETED"]


def test_catches_up_then_takes_a_run_from_the_prefect_command(served):
    project = served.project
    [first] = wait_for(lambda: completed(served, project, "catch-up"), "the catch-up")
    assert project.index["date"].max() == pd.Timestamp("2020-08-31")

    trigger = ["deployment", "run", "sector-xi/daily", "-p", "end=2020-09-10", "--tag", "by-hand"]
    assert process(*trigger, program="prefect", cwd=project.folder, env=served.plain).code == 0
    wait_for(lambda: completed(served, project, "by-hand"), "the triggered run")
    assert project.index["date"].max() == pd.Timestamp("2020-09-10")

    of_first = {"flow_runs": {"id": {"any_": [first["id"]]}}}
    artifacts = {
        a["key"]: a["data"] for a in served.api.post("/artifacts/filter", json=of_first).json()
    }
    assert "2020-08-31" in artifacts["sector-xi-summary"]
    assert "Materials" in artifacts["sector-xi-correlations"]

    def recorded_tasks():
        tasks = served.api.post("/task_runs/filter", json=of_first).json()
        return {task["name"].rpartition("-")[0] for task in tasks}

    stages = {
        "ingest",
        "remove-factors",
        "fit-variances",
        "aggregate",
        "smooth",
        "publish",
        "write-report",
    }
    # The server records tasks from their events, some time after they ran.
    wait_for(lambda: stages <= recorded_tasks(), f"the tasks {stages}")

    def chain():
        graph = served.api.get(f"/flow_runs/{first['id']}/graph-v2").json()
        names = {key: node["label"].rpartition("-")[0] for key, node in graph["nodes"]}
        return {
            names[key]: {names.get(p["id"]) for p in node["parents"]}
            for key, node in graph["nodes"]
        }

    order = [
        "ingest",
        "judge",
        "remove-factors",
        "fit-variances",
        "diagnose",
        "aggregate",
        "smooth",
    ]
    order += [
        view.make.__name__.removesuffix("_stage").replace("_", "-")
        for view in VIEWS
        if not view.needs
    ]
    order += ["publish", "write-report"]
    wait_for(lambda: chain().keys() >= set(order), "the graph")
    assert chain()["ingest"] == set()
    assert [chain()[name] for name in order[1:]] == [{name} for name in order[:-1]]
    logs = {"logs": {"flow_run_id": {"any_": [first["id"]]}}}
    lines = served.api.post("/logs/filter", json=logs).json()
    of_tasks = " ".join(line["message"] for line in lines if line["task_run_id"])
    assert all(text in of_tasks for text in ("18 tickers", "Fitted", "ends on 2020-08-31", "Wrote"))


def status_of(project):
    arguments = ["status", "--json", "-w", project.folder, "--set", IDLE_AFTER_AUGUST[1]]
    return json.loads(cli(*arguments).out)


def run_waiting_for_the_lock(server, serve):
    """Starts a run while the caller holds the lock, and returns its process."""
    deployment = server.api.get("/deployments/name/sector-xi/daily").json()
    overrides = [*deployment["parameters"]["overrides"], "store.lock_wait=600"]
    body = {"parameters": {"overrides": overrides}}
    run = server.api.post(f"/deployments/{deployment['id']}/create_flow_run", json=body).json()
    wait_for(
        lambda: server.api.get(f"/flow_runs/{run['id']}").json()["state_type"] == "RUNNING", "a run"
    )
    return max(serve.children(), key=lambda child: child.memory_info().rss)


def test_status_sees_the_next_run_and_a_pause(served):
    wait_for(lambda: (now := status_of(served.project))["ok"] and now["next_run"], "a next run")
    deployment = served.api.get("/deployments/name/sector-xi/daily").json()["id"]
    served.api.post(f"/deployments/{deployment}/pause_deployment")
    wait_for(lambda: "paused" in str(status_of(served.project)["problems"]), "the pause")
    served.api.post(f"/deployments/{deployment}/resume_deployment")
    wait_for(lambda: status_of(served.project)["ok"], "the resumption")


def test_a_plain_run_uses_the_server_of_serve(served):
    arguments = ["run", "--end", "2020-09-11"]
    result = process(*arguments, "-w", served.project.folder, env=served.without_address)
    assert (result.code, "Prefect server" in result.err) == (0, False), result.err
    runs = served.api.post("/flow_runs/filter", json={}).json()
    assert any("2020-09-11" in str(run["parameters"]) for run in runs)


def test_server_wants_credentials_and_allows_no_foreign_origin(served):
    assert httpx.post(f"{served.address}/flows/filter").status_code == 401
    assert stat.S_IMODE((served.project.folder / "prefect.toml").stat().st_mode) == 0o600
    assert login_of(served.project) not in (served.project.folder / "serve.log").read_text()
    own = served.address.removesuffix("/api")
    assert httpx.get(f"{own}/ui-settings").json()["api_url"] == served.address
    for origin, allowed in ((own, own), ("http://elsewhere.example", None)):
        reply = served.api.get("/health", headers={"Origin": origin})
        assert reply.headers.get("access-control-allow-origin") == allowed


def test_a_workspace_or_a_port_is_served_once(served, project):
    assert "already being served" in process("serve", cwd=served.project.folder, env=served.env).err
    port = httpx.URL(served.address).port
    assert (
        f"Port {port} is in use"
        in process("serve", "--set", f"schedule.port={port}", cwd=project.folder).err
    )


def test_failure_goes_through_a_notification_block(served, project, server):
    script = (
        "from prefect.blocks.notifications import CustomWebhookNotificationBlock as Hook;"
        f"Hook(name='desk', url='{server.url}', json_data={{'text': '{{{{body}}}}'}}).save('desk')"
    )
    subprocess.run([sys.executable, "-c", script], env=served.env, check=True)
    arguments = ["run", "--prices", "absent.csv", "--set", "notify.block=custom-webhook/desk"]
    result = process(*arguments, cwd=project.folder, env=served.env)
    assert len(server.requests) == 1, result.err
    assert b"absent.csv" in server.requests[0].body


@pytest.fixture
def long_project(tmp_path):
    pytest.importorskip("prefect_dask")
    project = Project(tmp_path / "long", simulate_market(5, 1, 900, start="2012-01-02"))
    prices = project.market.prices
    prices.iloc[400:, 0] = prices.iloc[:450, 1] = None
    project.write(prices=prices)
    project.run("--engine", "arch", "-w", tmp_path / "alone")
    return project


def test_cluster_survives_a_killed_worker(served, long_project, tmp_path):
    from distributed import Client

    address, quiet = (
        f"tcp://127.0.0.1:{free_port()}",
        ["--dashboard-address", "127.0.0.1:0", "--no-dashboard"],
    )
    (tmp_path / "elsewhere").mkdir()
    with ExitStack() as stack:

        def start(name, *command, cwd=tmp_path / "elsewhere"):
            return stack.enter_context(
                running(command, tmp_path / f"{name}.log", cwd=cwd, env=served.env)
            )

        start("scheduler", BIN / "dask", "scheduler", "--host", address, *quiet)
        worker = [
            BIN / "dask",
            "worker",
            address,
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--no-nanny",
            *quiet,
        ]
        victim = start("victim", *worker, "--name", "victim")
        start("survivor", *worker)
        client = stack.enter_context(Client(address, timeout=120))
        client.wait_for_workers(2, timeout=120)
        [busy] = [a for a, w in client.scheduler_info()["workers"].items() if w["name"] == "victim"]
        command = [BIN / "sector-xi", "run", "--engine", "arch", "--set", f"cluster.dask={address}"]
        run = start("run", *command, cwd=long_project.folder)
        wait_for(lambda: client.processing()[busy], "work to reach the worker", every=0.1)
        victim.kill()
        assert run.wait(400) == 0, (tmp_path / "run.log").read_text()
    assert_same_index(long_project.index, load_index(tmp_path / "alone"))


def test_local_cluster(served, long_project, tmp_path):
    result = process(
        "run",
        "--engine",
        "arch",
        "--set",
        "cluster.dask=local",
        cwd=long_project.folder,
        env=served.env,
    )
    assert result.code == 0, result.err
    assert_same_index(long_project.index, load_index(tmp_path / "alone"))


def test_local_workers_share_the_temporary_server_of_the_run(long_project, tmp_path):
    command = [BIN / "sector-xi", "run", "--engine", "arch", "--set", "cluster.dask=local"]
    environment = prefect_environment(tmp_path / "prefect")
    log = tmp_path / "run.log"
    servers = set()

    def has_ended():
        with suppress(psutil.Error):
            family = run.children(recursive=True)
            servers.update(child.pid for child in family if "uvicorn" in child.cmdline())
        return run.poll() is not None

    with running(command, log, cwd=long_project.folder, env=environment) as run:
        wait_for(has_ended, "the run")
    assert (run.returncode, len(servers)) == (0, 1), log.read_text()
    assert_same_index(long_project.index, load_index(tmp_path / "alone"))


def test_after_serve_is_killed_the_next_clears_its_runs_and_the_schedule_fires(given, project):
    with serving(project, given.env, *IDLE_AFTER_AUGUST) as serve:
        wait_for(lambda: completed(given, project, "catch-up"), "the catch-up")
        with project.workspace.locked(60):
            run_waiting_for_the_lock(given, serve)
            orphans = serve.children(recursive=True)
            for one in (serve, *orphans):
                one.kill()
            assert psutil.wait_procs(orphans, timeout=120)[1] == []
    deployment = given.api.get("/deployments/name/sector-xi/daily").json()
    assert not deployment["paused"]
    assert "serve` was killed" in str(status_of(project)["problems"])

    def left_running(workspace):
        body = {"state": {"type": "RUNNING"}, "parameters": {"workspace": workspace}}
        reply = given.api.post(f"/deployments/{deployment['id']}/create_flow_run", json=body)
        return reply.json()["id"]

    own, foreign = left_running(str(project.folder)), left_running("another")
    with serving(project, given.env, "schedule.cron=* * * * *"):
        states = [given.api.get(f"/flow_runs/{run}").json()["state_type"] for run in (own, foreign)]
        assert states == ["CRASHED", "RUNNING"]
        wait_for(lambda: completed(given, project, "auto-scheduled"), "the schedule")
    assert given.api.get(f"/deployments/{deployment['id']}").json()["paused"]
    assert project.index["date"].max() == pd.Timestamp("2020-09-22")


def test_a_week_with_a_killed_run_a_hung_one_a_frozen_one_and_a_killed_serve(
    project, server, messages, tmp_path
):
    port, prices = free_port(), project.folder / "prices.csv"
    environment = prefect_environment(tmp_path / "prefect")
    settings = [f"schedule.port={port}", IDLE_AFTER_AUGUST[0], "schedule.retry_wait=5"]
    usual = project.config.read_text() + f'[notify]\nheartbeat = "{server.url}/pulse"\n'
    monday, tuesday, wednesday, thursday, friday = (f"2020-09-{day}" for day in range(14, 19))

    def set_day(day, timeout=3600):
        project.config.write_text(f'{usual}[index]\nend = "{day}"\n[schedule]\ntimeout = {timeout}')

    def wait_until_published(day):
        def is_well():
            status = json.loads(cli("status", "--json", "-w", project.folder).out)
            last = status["last_provisional_day"] or status["last_final_day"]
            return (status["ok"], status["last_run"], last) == (True, "succeeded", day)

        wait_for(is_well, day, every=3)

    @contextmanager
    def run_that_hangs(serve, day, timeout):
        """In reading its prices, from a vendor who is silent once."""
        asked, vendor_is_back = threading.Event(), threading.Event()

        def answer(_):
            if not asked.is_set():
                asked.set()
                vendor_is_back.wait(300)
            return Reply(prices.read_bytes())

        vendor.answer, told = answer, len(messages())
        set_day(day, timeout)
        deployment = api.get("/deployments/name/sector-xi/daily").json()["id"]
        api.post(f"/deployments/{deployment}/create_flow_run", json={})
        assert asked.wait(240)
        yield max(serve.children(), key=lambda child: child.memory_info().rss)
        wait_for(lambda: len(messages()) > told, "the message")
        set_day(day)
        vendor_is_back.set()

    with MockServer() as vendor:
        vendor.answer = lambda _: Reply(prices.read_bytes())
        usual = usual.replace('"prices.csv"', f'"{vendor.url}/prices.csv"')
        usual += "[download]\ntimeout = 600\n"
        set_day(monday)
        with serving(project, environment, *settings) as serve:
            login = tuple(login_of(project).split(":"))
            api = api_client(f"http://127.0.0.1:{port}/api", login)
            wait_until_published(monday)

            with run_that_hangs(serve, tuesday, timeout=3600) as run:
                run.kill()
            wait_until_published(tuesday)
            with run_that_hangs(serve, wednesday, timeout=10):
                pass
            wait_until_published(wednesday)
            with run_that_hangs(serve, thursday, timeout=10) as run:
                run.suspend()
            wait_until_published(thursday)
            serve.kill()
        assert "serve` was killed" in cli("status", "-w", project.folder).err
        set_day(friday)
        with serving(project, environment, *settings):
            wait_until_published(friday)

    killed, hung, frozen = messages()
    assert "killed before it finished. It will be run again" in killed
    assert all("stopped after 10 seconds" in text for text in (hung, frozen))
    assert sum(request.path == "/pulse" for request in server.requests) == 5


def test_prefect_yaml_deploys_to_a_work_pool(served, project):
    options = {"program": "prefect", "env": served.env | {"SECTOR_XI_WORKSPACE": "/the/deployers"}}
    assert process("work-pool", "create", "sector-xi", "--type", "process", **options).code == 0
    # Under another name, or the runner of `serve` would take the run.
    Path("prefect.yaml").write_text(
        (real.ROOT / "prefect.yaml").read_text().replace("name: daily", "name: pooled")
    )
    result = process("--no-prompt", "deploy", "--name", "pooled", **options)
    assert result.code == 0, result.out + result.err
    deployment = served.api.get("/deployments/name/sector-xi/pooled").json()
    assert "deployers" not in str(deployment)
    assert deployment["global_concurrency_limit"]["limit"] == 1
    served.api.post(f"/deployments/{deployment['id']}/create_flow_run", json={})
    options["env"]["SECTOR_XI_WORKSPACE"] = str(project.folder)
    result = process("worker", "start", "--pool", "sector-xi", "--run-once", **options)
    assert (project.latest / "report.html").exists(), result.out + result.err
