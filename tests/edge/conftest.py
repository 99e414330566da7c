from contextlib import ExitStack, closing

import pytest

from support.edge_service import EdgeService


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def closed_later(cleanup):
    return lambda device: cleanup.enter_context(closing(device))


@pytest.fixture
def edge(tmp_path, cleanup):
    """Starts a service. All those of one test share a store."""

    def start(*packs, **settings):
        service = EdgeService(tmp_path, list(packs), **settings)
        cleanup.callback(service.kill)
        return service

    return start
