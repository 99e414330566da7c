"""A workspace's releases, and its server as a process of its own."""

import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.server.hub import Hub
from packwatch.server.releases import known_models
from packwatch.workspace.settings import open_registry


def open_hub(root: Path) -> Hub:
    return Hub(root, open_registry(root))


def check_model(hub: Hub, model: str) -> None:
    """A server's workspace may have no pipelines, but only the address of a team's registry."""
    with hub.database.reading() as sql:
        known = {*known_models(sql), *(path.stem for path in hub.root.glob("pipelines/*.yaml"))}
    if model not in known and not hub.registry.versions(model):
        cure = f"Choose one of {', '.join(sorted(known))}" if known else "Run it first"
        raise InputError(hub.root / "pipelines", f"there is no pipeline {quoted(model)}", cure)


class ServerProcess(NamedTuple):
    url: str
    process: "subprocess.Popen[str]"


@contextmanager
def server_process(root: Path, log: Path, port: int = 0) -> Iterator[ServerProcess]:
    """`packwatch serve` on loopback, by default on a free port. It may be killed meanwhile."""
    command = [sys.executable, "-m", "packwatch", "serve", "--port", str(port)]
    with (
        log.open("a") as errors,
        subprocess.Popen(
            command, cwd=root, stdout=subprocess.PIPE, stderr=errors, text=True
        ) as run,
    ):
        try:
            found = re.search(r"http://\S+", run.stdout.readline() if run.stdout else "")
            if found is None:
                raise InputError(log, "the server did not start", "Read this log")
            yield ServerProcess(found[0], run)
        finally:
            run.terminate()
            try:
                run.wait(timeout=20)
            except subprocess.TimeoutExpired:
                run.kill()
