"""`packwatch serve` and `packwatch release` as the processes that they are."""

import json
from contextlib import suppress
from http.client import HTTPException
from urllib.parse import urlsplit

from packwatch.server.fleet_view import fleet_view
from packwatch.workspace.releases import open_hub, server_process
from support.command import packwatch
from support.edge_service import wait_for
from support.releasing import MODEL, enrol_gateways


def test_a_release_resumes_after_the_server_is_killed_at_each_step(root):
    hub, log = open_hub(root), root / "server.log"

    def begun():
        """The steps that have begun, and one more for the end."""
        release = fleet_view(hub, MODEL).releases[0]
        return sum(step.began is not None for step in release.steps) + (release.stage == "full")

    def poll():
        for gateway in gateways:
            with suppress(OSError, HTTPException):
                gateway.poll()

    with server_process(root, log) as server:
        gateways = enrol_gateways(hub, server.url, 6)
        poll()
        server.process.kill()
    assert (
        "shadow" in packwatch("release", "start", MODEL, "--version=2", "--why=x", cwd=root).stdout
    )
    assert "Held" in packwatch("release", "advance", MODEL, "--why=x", cwd=root, status=1).stdout
    while (before := begun()) < 5:
        with server_process(root, log, urlsplit(server.url).port) as server:
            wait_for(lambda: poll() or begun() > before)
            server.process.kill()
        assert all(gateway.runs[0] in (1, 2) for gateway in gateways)

    packwatch("release", "rollback", MODEL, "--why=complaints", cwd=root)
    status = json.loads(packwatch("release", "status", "--json", cwd=root).stdout)
    assert [each["stage"] for each in status["releases"]] == ["rolled_back", "full"]
    actions = [entry.action for entry in hub.registry.history(MODEL) if entry.version == 2]
    moves = [action for action in actions if action not in ("register", "plan", "verdict")]
    assert moves == ["gray", "advance", "advance", "advance", "full", "rolled_back"]
    assert "Traceback" not in log.read_text()
