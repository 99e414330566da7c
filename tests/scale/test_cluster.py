"""A real scheduler and two workers give what one process gives, also when one is killed."""

import shutil
import threading

import pytest
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer

import packwatch as api
from packwatch.core.errors import InputError
from packwatch.core.locations import Location
from packwatch.core.parallel import spread
from packwatch.datasets.build import build_dataset
from packwatch.datasets.simulator.fleet import SimulatedFleet
from packwatch.datasets.split import SplitSettings
from packwatch.datasets.store import Dataset
from packwatch.evaluation.evaluate import figures_of
from packwatch.evaluation.evidence import TIMED_FIGURES
from packwatch.telemetry.ingest import ingest
from packwatch.telemetry.pack import PackDescription
from packwatch.training.features import build_features
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.stages import gate
from support import small_pipeline
from support.cluster import Cluster
from support.command import packwatch
from support.fleets import CAPACITY_AH, assert_same_files, write_fleet


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    yield started
    started.close()


@pytest.fixture
def cluster(scheduler, monkeypatch):
    monkeypatch.setenv("PACKWATCH_WORKERS", "1")
    scheduler.staff(2)
    return scheduler


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    return write_fleet(tmp_path_factory.mktemp("fleet") / "logs", packs=5)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    packs = {"train": 3, "test": 3}
    cohort = {"name": "a", "packs": packs, "days": 3, "duties": "peak_shaving"}
    jobs = SimulatedFleet(type="simulated", cohorts=[cohort]).jobs(0)
    folder = tmp_path_factory.mktemp("dataset") / "set"
    build_dataset(folder, jobs, SplitSettings(), credit_lines=[], place="test")
    return Dataset.open(folder)


@pytest.fixture
def ftp_url(tmp_path):
    """Of `tmp_path`."""
    users = DummyAuthorizer()
    users.add_user("me", "secret", str(tmp_path), perm="elradfmw")
    handler = type("Handler", (FTPHandler,), {"authorizer": users})
    server, over = FTPServer(("127.0.0.1", 0), handler, ioloop=IOLoop()), threading.Event()

    def serve():
        while not over.is_set():
            server.ioloop.loop(0.05, blocking=False)
        server.close_all()

    (thread := threading.Thread(target=serve)).start()
    yield f"ftp://me:secret@127.0.0.1:{server.address[1]}"
    over.set()
    thread.join()


def test_workers_need_no_shared_disk_if_all_is_at_urls(cluster, ftp_url, tmp_path):
    logs = write_fleet(tmp_path / "logs", packs=2)
    options = {"capacity_ah": CAPACITY_AH, "report": False}
    api.assess(logs, out=tmp_path / "alone", **options)
    places = {name: f"{ftp_url}/{name}" for name in ("out", "state")}
    api.assess(f"{ftp_url}/logs", scheduler=cluster.address, **places, **options)
    assert_same_files(tmp_path / "out", tmp_path / "alone")
    assert "secret" not in (tmp_path / "state/state.json").read_text()


def test_ingest(cluster, logs, tmp_path):
    description = PackDescription(capacity_ah=CAPACITY_AH)
    ingest([logs], description, tmp_path / "alone", annex_a=True)
    options = ["--capacity-ah", CAPACITY_AH, "--annex-a", "--scheduler", cluster.address]
    with cluster.losing_a_worker(tuple(f"logs/{path.name}" for path in logs.iterdir())):
        packwatch("ingest", logs, "--out", "spread", *options, cwd=tmp_path)
    assert_same_files(tmp_path / "spread", tmp_path / "alone")


def test_assess(cluster, logs, demo_workspace, tmp_path):
    options = {"capacity_ah": CAPACITY_AH, "model": demo_workspace / "models/demo"}
    assert api.assess(logs, out=tmp_path / "alone", **options).events
    options["scheduler"] = cluster.address
    api.assess(logs, out=tmp_path / "spread", **options)
    assert_same_files(tmp_path / "spread", tmp_path / "alone")
    options |= {"out": tmp_path / "nightly", "state": tmp_path / "state"}
    api.assess(sorted(logs.glob("*.csv")), report=False, **options)
    with cluster.losing_a_worker(".part"):
        api.assess(logs, **options)
    assert_same_files(tmp_path / "nightly", tmp_path / "alone")


def test_features(cluster, dataset, tmp_path):
    build_features(dataset, tmp_path / "alone", seed=0)
    with cluster.losing_a_worker(".parquet"), spread(cluster.address):
        build_features(dataset, tmp_path / "spread", seed=0)
    assert_same_files(tmp_path / "spread", tmp_path / "alone")


def test_evaluation(cluster, dataset, demo_workspace):
    def figures():
        found = figures_of(demo_workspace / "models/demo", dataset)
        return [figure for figure in found if figure.name not in TIMED_FIGURES]

    alone = figures()
    assert len(alone) > 5
    with cluster.losing_a_worker("table.parquet"), spread(cluster.address):
        assert figures() == alone


def test_a_pipeline_and_one_that_lacks_a_test_device(scheduler, tmp_path, monkeypatch):
    scheduler.staff(1)
    alone, root = tmp_path / "alone", tmp_path / "spread"
    small_pipeline.create(alone)
    small_pipeline.rebuild(alone, "dataset", "features", "rul", "bundle")
    shutil.copytree(alone, root)
    small_pipeline.rebuild(alone, "evaluate")
    monkeypatch.setenv("PACKWATCH_SCHEDULER", scheduler.address)
    small_pipeline.rebuild(root, "dataset", "features", "evaluate")
    for folder in ("build/small/features", "evaluation/small"):
        assert_same_files(root / folder, alone / folder)

    pipeline = Pipeline.open("small", root)
    assert gate(pipeline).passed
    table = next(root.glob("data/small/devices/c8-*/table.parquet"))
    content = table.read_bytes()
    table.unlink()
    assert not gate(pipeline).passed
    shutil.rmtree(pipeline.results)
    with pytest.raises(InputError, match="c8-"):
        small_pipeline.rebuild(root, "evaluate")
    table.write_bytes(content)
    assert not gate(pipeline).passed


def test_a_folder_that_the_workers_cannot_see_is_named(scheduler):
    scheduler.staff(1)
    with (
        spread(scheduler.address, Location.of("memory://results")) as workers,
        pytest.raises(InputError, match=r"memory://results: worker .* cannot see it"),
    ):
        workers.attempt_each(abs, [1], "a")


def test_a_worker_that_is_lost_while_the_cluster_is_checked_costs_nothing(cluster):
    # To tell its version, a worker reads Packwatch's source.
    with cluster.losing_a_worker(".py"), spread(cluster.address) as workers:
        assert workers.attempt_each(abs, [-1, -2], "ab") == [1, 2]
