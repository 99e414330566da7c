import gc
import json
import os
import socket
import subprocess
import sys
import weakref
from pathlib import Path

import psutil
import pytest

from packwatch.core.errors import InputError
from packwatch.core.parallel import map_devices, spread, worker_count
from support.cluster import square_or_fail

# As a user would write it: with no guard for `__main__`.
SCRIPT = """
import json
from packwatch.core.parallel import spread
from support.cluster import listening_hosts, square_or_fail

print("started")
with spread() as workers:
    sockets = workers.attempt_each(listening_hosts, [1, 2], "ab", size_bytes=10**9)
    outcomes = workers.attempt_each(square_or_fail, [2, "fatal", "bad", 3], "wxyz")
print(json.dumps([sockets, list(map(str, outcomes))]))
"""


def test_little_work_stays_in_this_process(monkeypatch):
    monkeypatch.setenv("PACKWATCH_WORKERS", "2")
    assert map_devices(lambda _: os.getpid(), range(50), "Trying") == [os.getpid()] * 50


def test_all_devices_are_tried_and_every_failure_is_told():
    with pytest.raises(InputError) as caught:
        map_devices(square_or_fail, ["bad", 2, None], "Trying", ["a", "b", "rack c"])
    assert "2 failures" in str(caught.value)
    assert "bad.csv: it is bad. Mend it." in str(caught.value)
    assert "rack c: Packwatch failed on it (TypeError" in str(caught.value)


def test_a_local_cluster_is_private_and_outlives_a_device_that_kills_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    paths = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    env = {**os.environ, "PACKWATCH_WORKERS": "2", "PYTHONPATH": paths, "TMPDIR": str(tmp_path)}
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    started, printed = done.stdout.splitlines()
    sockets, outcomes = json.loads(printed)
    assert started == "started"
    for pid, hosts in sockets:
        assert hosts == ["127.0.0.1"] * 2  # the worker and the scheduler, and no web server
        assert not psutil.pid_exists(pid)
    assert (outcomes[0], outcomes[2:]) == ("4", ["bad.csv: it is bad. Mend it.", "9"])
    assert outcomes[1].startswith("x: its worker died each time")
    assert not list(tmp_path.glob("packwatch-*"))


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("packwatch.core.cluster.remote.CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with spread(address) as workers, pytest.raises(InputError, match="cannot be reached") as it:
            workers.attempt_each(abs, [1], "a")
    assert it.value.place == f"scheduler {address}"


@pytest.mark.parametrize("setting", ["0", "-1", "two"])
def test_a_wrong_number_of_workers_is_refused(monkeypatch, setting):
    monkeypatch.setenv("PACKWATCH_WORKERS", setting)
    with pytest.raises(InputError, match="PACKWATCH_WORKERS"):
        worker_count()


class Rows:
    def __init__(self):
        self.reader = self


def test_what_one_device_leaves_in_a_cycle_is_freed_before_the_next():
    left = []

    def work(_):
        alive = sum(each() is not None for each in left)
        left.append(weakref.ref(Rows()))
        return alive

    gc.disable()
    try:
        with spread() as workers:
            assert workers.attempt_each(work, range(3), "abc", here=True) == [0, 0, 0]
    finally:
        gc.enable()
