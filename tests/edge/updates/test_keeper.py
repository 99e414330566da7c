"""Which model is wanted, as the host tells of loads, steps and failures."""

import pytest

from packwatch.edge.models.channel import Answer, Work
from packwatch.edge.models.supervisor import Step
from packwatch.edge.runtime import Runtime
from packwatch.edge.updates.keeper import Keeper
from packwatch.edge.updates.reporting import standings
from packwatch.release.manifest import Probation
from support.signed_releases import put_in_slot, small_bundle


@pytest.fixture
def start(site):
    def started():
        gateway = site(model={"bundle": "factory"})
        keeper = Keeper(gateway, Runtime(gateway, lambda line: None))
        keeper.tick()
        return keeper

    return started


def step(keeper, **work):
    keeper.stepped(keeper.wanted(), Step("a", None, None, None, Answer(work=Work(**work))))


def test_the_order_is_active_previous_the_sites_own_and_none(start, shelf, old, new):
    put_in_slot(shelf, old)
    put_in_slot(shelf, new)
    keeper, tried = start(), []
    while wanted := keeper.wanted():
        tried.append(wanted.folder.name)
        keeper.loaded(wanted, "it is damaged")
    assert tried == [new.sha256, old.sha256, "factory"]
    keeper.repaired(new.sha256)
    assert keeper.wanted().sha256 == new.sha256


def test_a_proven_model_that_keeps_failing_is_set_aside_but_not_barred(start, shelf, old, new):
    put_in_slot(shelf, old)
    put_in_slot(shelf, new)
    keeper = start()
    for lost in range(1, 6):
        assert keeper.wanted().sha256 == new.sha256
        keeper.fell_back(keeper.wanted(), "its process ended", lost)
    keeper.tick()
    assert (keeper.wanted().sha256, start().wanted().sha256) == (old.sha256, new.sha256)


def test_probation_goes_on_after_a_restart_and_ends(start, shelf, new):
    put_in_slot(shelf, new, probation_h=2)
    for still_on_probation in (True, False):
        step(keeper := start(), hours=1)
        keeper.tick()
        assert keeper.is_proven(keeper.wanted()) != still_on_probation
    assert shelf.read().trial is None


def test_a_failed_model_is_left_even_if_the_disk_cannot_be_written(start, shelf, old, new):
    put_in_slot(shelf, old)
    put_in_slot(shelf, new, probation_h=2)
    keeper, lock = start(), shelf.folder / "slots.lock"
    lock.unlink()
    lock.mkdir()
    step(keeper, model_failure="A life model failed")
    keeper.tick()
    assert (keeper.wanted().sha256, shelf.read().sha256("active")) == (old.sha256, new.sha256)
    assert standings(keeper, {})["active", new.sha256].state == "reverted"
    lock.rmdir()
    keeper.tick()
    assert start().wanted().sha256 == old.sha256
    assert shelf.read().bars(new.sha256)


def test_a_model_on_probation_never_pushes_out_the_proven_one(shelf, tmp_path, old, new):
    put_in_slot(shelf, old)
    put_in_slot(shelf, new, probation_h=2)
    put_in_slot(shelf, small_bundle(tmp_path / "newest", 1), probation_h=2)
    slots = shelf.read()
    assert slots.previous == old.released
    assert slots.activating(old.released, Probation()).trial is None
