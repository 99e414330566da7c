"""The registry on a real `mlflow server`, and on one that is not there. All on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from packwatch.core.errors import InputError
from packwatch.prediction.manifest import bundle_sha256
from packwatch.release.backend import RegistryUnavailableError
from packwatch.release.registry import Registry
from packwatch.workspace.settings import open_registry
from support.cluster import wait_until
from support.command import SCRIPTS
from support.registered import BY, register, release, stages


@pytest.fixture
def reserved():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        yield ours


@pytest.fixture
def server(tmp_path, reserved):
    port, log = reserved.getsockname()[1], tmp_path / "server.txt"
    reserved.close()
    command = [SCRIPTS / "mlflow", "server", "--host", "127.0.0.1", "--port", str(port)]
    command += ["--workers", "1", "--backend-store-uri", "sqlite:///team.db"]
    env = {**os.environ, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with log.open("w") as file:
        process = subprocess.Popen(
            command, cwd=tmp_path, env=env, stdout=file, stderr=file, start_new_session=True
        )
    try:
        wait_until(lambda: "running on" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        yield f"http://127.0.0.1:{port}"
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_the_whole_lifecycle_on_a_teams_server(server, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "120")  # the machine may be loaded
    (tmp_path / "packwatch.yaml").write_text(f"registry: {server}/")
    registry = open_registry(tmp_path)
    release(registry, "m", register(registry, "m", tmp_path / "v1").version)
    assert registry.holds(register(registry, "m", tmp_path / "v2"))
    release(registry, "m", 2)

    def operate(who):
        other = Registry(server)
        other.move("m", 2, "rolled_back", who=who, why="both saw it")
        other.record("m", "note", who=who, why=" 电池 " * 4000)

    with ThreadPoolExecutor() as pool:
        list(pool.map(operate, "ab"))
    actions = [entry.action for entry in registry.history("m")]
    assert actions[-4:] == ["full", "rolled_back", "note", "note"]
    assert stages(registry, "m") == ["full", "rolled_back"]
    assert registry.client.get_model_version_by_alias("m", "full").version == "1"
    assert not (tmp_path / "registry").exists()

    copy = registry.download("m", 1, tmp_path / "copy")
    assert bundle_sha256(copy) == bundle_sha256(tmp_path / "v1/bundle")
    run_id = registry.version("m", 1).bundle_run_id
    registry.client.log_artifact(run_id, tmp_path / "v2/bundle/soh/model.json", "bundle/soh")
    with pytest.raises(InputError, match="files have changed"):
        registry.download("m", 1, copy)
    shutil.rmtree(tmp_path / "mlartifacts")
    with pytest.raises(InputError, match="missing"):
        registry.download("m", 1, copy)
    with pytest.raises(InputError, match="cannot go to gray"):
        registry.move("m", 2, "gray", **BY)


@pytest.mark.parametrize(
    ("listens", "reason"), [(False, "cannot be reached"), (True, "did not answer in time")]
)
def test_an_unreachable_server_fails_clearly_within_10_s(reserved, monkeypatch, listens, reason):
    for name in ("MLFLOW_HTTP_REQUEST_TIMEOUT", "MLFLOW_HTTP_REQUEST_MAX_RETRIES"):
        monkeypatch.delenv(name, raising=False)
    if listens:
        reserved.listen()
    address = f"127.0.0.1:{reserved.getsockname()[1]}"
    registry = Registry(f"http://me:secret@{address}")
    assert registry.client  # importing MLflow is work, which a loaded machine does slowly
    started_s = time.monotonic()
    with pytest.raises(RegistryUnavailableError, match=f"{address}: .*{reason}") as caught:
        registry.move("m", 1, "gray", **BY)
    assert time.monotonic() - started_s < 10
    assert "secret" not in str(caught.value)
