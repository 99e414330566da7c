"""Real gateway processes, updated by a server or from a folder, and really killed."""

import json
import os
import shutil
import signal

import psutil
import pytest

from packwatch.core.errors import InputError
from packwatch.edge.updates.check import check_updates
from packwatch.edge.updates.from_folder import install_from_folder
from packwatch.edge.updates.shelf import Shelf
from packwatch.release.manifest import Probation
from support.command import packwatch
from support.edge_service import wait_for
from support.signed_releases import KEY, export, sealed_bundle

PATIENT = {"timeout_s": 600}
CYCLE = [(11, -50, 3.25), (1, -50, 3.0), (6, 0, 2.95), (11, 50, 3.36), (1, 50, 3.5), (6, 0, 3.48)]


def runs(service, made):
    def loaded():
        models = service.status()["models"]
        return models["bundle"] == (made and made.number) and models["pid"]

    return wait_for(loaded)


def answered(service):
    """The pack's status once the models have answered all that was sent."""
    service.send(2, current_a=-50)
    wait_for(lambda: service.status()["models"]["steps_in_time"] == service.sent)
    return service.status()["packs"][0]


def cycle(service, count, low_v):
    """Six hours each, in which the second cell reads low."""
    for steps, current_a, cell_v in CYCLE * count:
        cells = {f"cell_v_{number}": cell_v - low_v * (number == 2) for number in range(1, 5)}
        service.send(steps, step_s=600, current_a=current_a, **cells)
    return answered(service)


def assert_protects(service):
    before = len(service.found(kind="cell_overvoltage"))
    service.send(3, cell_v_1=3.7)
    service.send(1)
    service.wait(before + 2, kind="cell_overvoltage")


def warnings(status):
    return [each for each in status["incidents"] if each["source"] == "model"]


def test_a_release_goes_through_shadow_and_probation_and_is_rolled_back(edge, server, old, new):
    service = edge(model=PATIENT | {"bundle": str(old.folder)}, updates=server.settings)
    server.release(1, shadow=new, gateway_id="g1")
    runs(service, old)
    shadow = psutil.Process(wait_for(lambda: service.status()["updates"]["shadow_pid"]))
    assert shadow.nice() > psutil.Process().nice()
    answered(service)

    shadow.suspend()  # however slow the shadow is, nothing waits for it
    before = cycle(service, 8, 0.15)
    assert warnings(before)
    assert_protects(service)
    shadow.resume()
    wait_for(lambda: server.counts("shadow", new).pack_hours >= 48)
    counts = server.counts("shadow", new)
    assert 0 < counts.disagreeing_steps < counts.compared_steps == counts.steps
    assert counts.warnings_raised == len(warnings(before))

    server.release(2, new, probation=Probation(hours=3))
    runs(service, new)
    wait_for(lambda: server.state("active", new) == "probation" and not shadow.is_running())
    after = cycle(service, 1, 0.15)
    assert after["estimates"]["discharged_ah"] > before["estimates"]["discharged_ah"] + 90
    assert len({line["incident"] for line in service.found(source="model")}) == 1
    assert warnings(after)
    soh_pct = after["estimates"]["soh_pct"]
    assert soh_pct < before["estimates"]["soh_pct"] - 10
    service.wait(kind="probation_passed")
    wait_for(lambda: server.state("active", new) == "running")

    server.release(3, withdrawn=[new.sha256])
    runs(service, old)
    # The withdrawn model's answer goes with it, and does not wait for the next cycle.
    assert answered(service)["estimates"]["soh_pct"] > soh_pct + 10
    assert not service.found(kind="model_state_lost") + service.found(kind="model_fallback")

    withdrawal = service.wait(kind="model_withdrawn")
    wait_for(lambda: withdrawal["id"] in {event["id"] for event in server.events})
    status = json.loads(packwatch("edge", "status", service.site).stdout)["updates"]
    assert (status["sequence"], status["active"], status["withdrawn"]) == (3, None, [new.sha256])
    assert server.reports[-1].packs[0].cells == 4
    service.stop()


def test_a_killed_gateway_protects_and_takes_the_update_up_again(edge, server, old, new):
    def start():
        service = edge(model=PATIENT | {"bundle": str(old.folder)}, updates=server.settings)
        assert_protects(service)
        return service

    def kill(service):
        children = psutil.Process(service.process.pid).children()
        service.kill()
        wait_for(lambda: not any(map(is_alive, children)))

    server.stalls = "soh.json"
    server.release(1, new, probation=Probation(max_fallbacks=1))
    service = start()
    shelf = Shelf(service.folder / "updates")
    wait_for(lambda: list(shelf.folder.rglob(".soh.json.*")))
    kill(service)  # within a download

    server.stalls = None
    service = start()
    wait_for(lambda: len(psutil.Process(service.process.pid).children()) == 2)
    kill(service)  # within the self-test
    assert shelf.read().active is None
    assert server.fetched.count(f"bundles/{new.sha256}/manifest.json") == 1

    service = start()
    os.kill(runs(service, new), signal.SIGKILL)
    wait_for(lambda: shelf.read().trial.fallbacks == 1)
    kill(service)  # on probation, which goes on without the server

    server.status = 503
    service = start()
    os.kill(runs(service, new), signal.SIGKILL)
    assert "fallback number 2" in service.wait(kind="model_reverted")["evidence"]
    runs(service, old)
    server.status = None
    server.release(2, new)
    assert "reverted here" in service.wait(kind="update_refused")["evidence"]
    wait_for(lambda: server.state("active", new) == "reverted")
    assert server.counts("active", new).fallbacks >= 1
    assert service.status()["models"]["bundle"] == old.number


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_site_with_no_network_installs_and_falls_back(edge, site, tmp_path, old, new):
    settings = {"model": PATIENT, "updates": {"public_keys": [KEY.public_key]}}
    gateway = site()
    install_from_folder(gateway, export(tmp_path / "stick", 4, old), print)
    service = edge(**settings)
    told = packwatch("edge", "install", service.site, export(tmp_path / "stick", 5, new)).stdout
    assert f"{new.number} (version 1) is the active model, on probation" in told
    service.wait(kind="model_activated")
    pid = runs(service, new)

    (Shelf(gateway.updates_folder).ref(new.released).folder / "soh" / "m.json").write_text("{}")
    os.kill(pid, signal.SIGKILL)
    assert "m.json" in service.wait(kind="model_set_aside")["evidence"]
    runs(service, old)
    assert answered(service)["predicting"]
    with pytest.raises(InputError, match=r"m\.json.*does not match the signed release"):
        check_updates(gateway)


@pytest.fixture
def alarmist(demo_workspace, tmp_path):
    """The demo's fault model, made to warn of any cell that it is shown."""
    folder = tmp_path / "alarmist"
    shutil.copytree(demo_workspace / "models" / "demo" / "faults", folder / "faults")
    card = json.loads((folder / "faults" / "faults.json").read_text())
    card |= {"least_score": 0, "thresholds": dict.fromkeys(card["thresholds"], -1000)}
    (folder / "faults" / "faults.json").write_text(json.dumps(card))
    return sealed_bundle(folder, {"faults": []})


def test_the_warnings_of_a_shadow_reach_no_output(edge, server, alarmist):
    server.release(1, shadow=alarmist)
    service = edge(model=PATIENT, updates=server.settings)
    wait_for(lambda: service.status()["updates"]["shadow_pid"])
    answered(service)
    status = cycle(service, 8, 0.02)
    wait_for(lambda: server.counts("shadow", alarmist).pack_hours >= 48)
    wait_for(lambda: server.counts("active", None).pack_hours >= 48)
    shadow, active = server.counts("shadow", alarmist), server.counts("active", None)
    assert min(shadow.warnings_raised, shadow.warning_hours, shadow.disagreeing_steps) > 0
    assert (active.warnings_raised, active.warning_hours) == (0, 0)
    service.stop()
    assert not warnings(status)
    assert not [line for line in service.lines + service.records() if line.get("source") == "model"]
