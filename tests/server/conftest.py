import shutil
from contextlib import ExitStack
from dataclasses import dataclass

import pytest

from packwatch.release.registry import Registry
from packwatch.server import controller, operations
from packwatch.server.fleet_view import fleet_view
from packwatch.server.listening import Server
from packwatch.server.settling import settle
from packwatch.workspace.releases import open_hub
from support.releasing import MODEL, enrol_gateways, put_in_production, register, write_settings

STEP = {"min_hours": 0, "min_gateways": 2, "min_pack_hours": 20}
PLAN = {
    "shadow": {**STEP, "share_pct": 30},
    "waves": [{**STEP, "share_pct": share} for share in (20, 50, 100)],
}


@pytest.fixture(scope="session")
def registered(tmp_path_factory):
    """Version 1 is in production, 2 has passed the gate, and 3 has failed it."""
    root = tmp_path_factory.mktemp("registered")
    registry = Registry(root / "registry")
    put_in_production(registry, register(registry))
    register(registry)
    register(registry, passed=False)
    return root


@pytest.fixture
def root(registered, tmp_path):
    root = shutil.copytree(registered, tmp_path / "work space")
    write_settings(root, PLAN, judge_every_s=0.05, requests_per_minute=10**6)
    return root


@dataclass
class Site:
    hub: object
    url: str
    gateways: list

    def start(self):
        return operations.start(self.hub, MODEL, 2, "ops", "a test")

    def poll(self, gateways=None):
        """Each takes its manifest, and then reports on it."""
        for gateway in self.gateways if gateways is None else gateways:
            gateway.update()
            gateway.report()

    def review(self):
        settle(self.hub, MODEL)
        controller.review(self.hub, MODEL)
        return self.release

    @property
    def release(self):
        return fleet_view(self.hub, MODEL).releases[0]

    @property
    def states(self):
        return [step.state for step in self.release.steps]

    def running(self, active, shadow):
        return [gateway for gateway in self.gateways if gateway.runs == (active, shadow)]


@pytest.fixture
def open_site(root):
    """A real server on loopback, which judges only when the test says so."""
    with ExitStack() as stack:

        def opened(gateways=10, **settings):
            if settings:
                write_settings(root, PLAN, **settings)
            hub = open_hub(root)
            url = stack.enter_context(Server(hub).in_background(judging=False))
            site = Site(hub, url, enrol_gateways(hub, url, gateways))
            for gateway in site.gateways:
                gateway.report()
            return site

        yield opened


@pytest.fixture
def site(open_site):
    return open_site()
