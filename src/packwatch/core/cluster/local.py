"""A cluster on this machine's cores, which no other machine or user can reach."""

import logging
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # What a lost worker held is tried again by `dispatch`, one item at a time.
    "distributed.scheduler.allowed-failures": 0,
    # A compiled loop may hold the interpreter for long, and a dead process closes its socket.
    "distributed.scheduler.worker-ttl": None,
    # These only feed the dashboard.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def _launch(folder: str) -> subprocess.Popen[bytes]:
    paths = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "packwatch.core.cluster.worker"],
        stdin=subprocess.PIPE,
        bufsize=0,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": paths, "TMPDIR": folder},
        start_new_session=True,  # Ctrl-C is for the command, which then ends its workers
    )


def _instruct(process: subprocess.Popen[bytes], orders: bytes) -> None:
    assert process.stdin
    with suppress(BrokenPipeError):
        process.stdin.write(orders)


def _end(processes: list[subprocess.Popen[bytes]]) -> None:
    for process in processes:
        with process:
            process.kill()


@contextmanager
def local_cluster(count: int) -> Iterator[tuple["Client", Callable[[], None]]]:
    """Yield a client, and a function that replaces the workers that have died."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="packwatch-"))
        # They start first, so that they import Dask while this process does.
        processes = [_launch(folder) for _ in range(count)]
        stack.callback(_end, processes)
        import dask
        from distributed import Client, LocalCluster, Security

        # Whoever can talk to a scheduler can run code, and loopback is open to all local users.
        security = Security.temporary()
        listening = {"host": _LOOPBACK, "protocol": "tls", "security": security}
        listening["dashboard_address"] = f"{_LOOPBACK}:0"
        stack.enter_context(dask.config.set(_CONFIG))
        cluster = LocalCluster(
            n_workers=0,
            silence_logs=logging.CRITICAL + 1,
            scheduler_kwargs={"dashboard": False},
            **listening,
        )
        stack.enter_context(cluster)
        # Dask opens a web server even without a dashboard.
        assert cluster.loop
        assert cluster.scheduler
        cluster.loop.add_callback(cluster.scheduler.http_server.stop)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.callback(_end, processes)  # before the scheduler, which would wait for them
        orders = pickle.dumps(
            {
                "scheduler": cluster.scheduler_address,
                "listening": listening,
                "config": _CONFIG,
                "blocked_modules": [name for name, it in sys.modules.copy().items() if it is None],
            }
        )

        def replace_dead() -> None:
            for position, process in enumerate(processes):
                if process.poll() is not None:
                    _end([process])
                    processes[position] = _launch(folder)
                    _instruct(processes[position], orders)

        for process in processes:
            _instruct(process, orders)
        yield client, replace_dead
