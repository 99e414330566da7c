"""`packwatch serve` as the process that it is."""

from packwatch.server import operations
from packwatch.server.fleet_view import fleet_view
from packwatch.server.settling import settle
from packwatch.workspace.releases import open_hub, server_process
from support.edge_service import wait_for
from support.releasing import MODEL, enrol_gateways, write_settings


def test_a_killed_server_goes_on_where_it_stopped(root):
    """Each step needs two reports, and the server is killed between them and after each verdict."""
    step = {"share_pct": 100, "min_hours": 0, "min_pack_hours": 60}
    write_settings(root, {"shadow": step, "waves": [step]}, judge_every_s=0.05)
    hub = open_hub(root)
    gateways = enrol_gateways(hub, None, 3)
    operations.start(hub, MODEL, 2, "ops", "a test")

    def states():
        return [step.state for step in fleet_view(hub, MODEL).releases[0].steps]

    def life(runs, until):
        with server_process(root, root / "server.log") as server:
            for gateway in gateways:
                gateway.url = server.url
                if gateway.manifest is None:
                    gateway.report()
            for gateway in gateways:  # it also sees to it that no sequence number falls
                wait_for(lambda gateway=gateway: gateway.update() or gateway.runs == runs)
            for gateway in gateways:
                gateway.report()
            wait_for(until)
            server.process.kill()

    settle(hub, MODEL)
    life((1, 2), lambda: states() == ["running", "waiting"])
    life((1, 2), lambda: states() == ["passed", "running"])
    settle(hub, MODEL)  # as any command does; it spares a server the import of MLflow
    life((2, 1), lambda: states() == ["passed", "running"])
    life((2, 1), lambda: states() == ["passed", "passed"])
    life((2, None), lambda: fleet_view(hub, MODEL).history[0].in_registry)
    actions = [entry.action for entry in hub.registry.history(MODEL) if entry.version == 2]
    assert actions == ["register", "gray", "plan", "advance", "verdict", "full"]
    assert "Traceback" not in (root / "server.log").read_text()
