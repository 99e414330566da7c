"""Whatever becomes of the model process, the thresholds go on and the models come back."""

import os
import signal
from contextlib import closing

import numpy as np
import psutil

from packwatch.core.state import state_from_bytes, state_to_bytes
from packwatch.edge.store.database import Database
from support.edge_service import wait_for

PATIENT = {"timeout_s": 600}


def predicting(service):
    def answered():
        service.send(1, current_a=-50)
        return (status := service.status())["packs"][0]["predicting"] and status

    wait_for(lambda: service.status()["models"]["pid"])
    return wait_for(answered)


def assert_protects(service):
    before = len(service.found(kind="cell_overvoltage"))
    service.send(cell_v_1=3.7)
    service.send(1)
    service.wait(before + 2, kind="cell_overvoltage")


def change_saved_model(service, change):
    with closing(Database(service.folder)) as database, database.transaction():
        state = state_from_bytes(database.saved_packs()["a"].model_state)
        change(state)
        database.save_model("a", state_to_bytes(state))


def test_a_hung_model_and_a_killed_one_are_replaced(edge):
    service = edge(model={"timeout_s": 5})
    service.wait(kind="models_starting")
    assert_protects(service)
    for number, cause in ((signal.SIGSTOP, "no answer"), (signal.SIGKILL, "process ended")):
        pid = predicting(service)["models"]["pid"]
        before = len(service.found(kind="model_fallback", state="raised"))
        os.kill(pid, number)
        assert_protects(service)
        assert cause in service.wait(before + 1, kind="model_fallback", state="raised")["evidence"]
        wait_for(lambda pid=pid: not psutil.pid_exists(pid))
    predicting(service)
    service.wait(2, kind="model_fallback", state="cleared")
    worker = psutil.Process(service.status()["models"]["pid"])
    service.kill()
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def test_a_model_that_takes_too_much_memory_is_ended(edge):
    service = edge(model={"memory_mb": 20})
    assert "MB of memory" in service.wait(kind="model_fallback")["evidence"]
    assert_protects(service)
    service.stop()


def test_estimates_outlive_a_restart_and_a_state_that_gives_nan_is_given_up(edge):
    service = edge(model=PATIENT)
    service.send(100, step_s=10, current_a=-50)
    service.send(smoke=1, temp_c_1=85)
    service.send(100, step_s=10)
    drawn_ah = predicting(service)["packs"][0]["counters"]["discharged_ah"]
    service.process.stdin.close()
    assert service.finish() == 0

    def restart(**model):
        restarted = edge(model=PATIENT | model)
        restarted.second = service.second + 100
        assert restarted.wait(type="command")["action"] == "stop"
        return restarted

    service = restart(bundle="absent")
    assert "manifest.json" in service.wait(kind="bundle_failure")["evidence"]
    assert predicting(service)["packs"][0]["estimates"]["discharged_ah"] > 0.8 * drawn_ah > 10
    service.stop()

    def spoil(state):
        for table in state["parts"]["estimator"].values():
            for name in getattr(getattr(table, "dtype", None), "names", None) or ():
                if table[name].dtype == np.float64:
                    table[name] = np.nan
        del state["parts"]["life"]

    change_saved_model(service, spoil)
    service = restart()
    wait_for(lambda: service.send(1) or service.found(kind="model_fallback", device_id="a"))
    assert "NaN" in service.wait(kind="model_fallback", device_id="a")["evidence"]
    assert_protects(service)
    assert predicting(service)["packs"][0]["latched"]
    service.wait(kind="model_fallback", state="cleared")


def test_a_state_of_a_newer_estimator_costs_only_that_part(edge):
    service = edge(model=PATIENT)
    service.send(cell_v_1=1.9)
    predicting(service)
    service.stop()
    records, second = service.records(), service.second

    def upgrade(state):
        state["bundle"] = "another"
        state["parts"]["estimator"]["format_version"] = 99

    change_saved_model(service, upgrade)
    service = edge(model=PATIENT)
    service.second = second
    assert predicting(service)["packs"][0]["latched"]
    evidence = service.wait(kind="model_state_lost")["evidence"]
    assert ("estimator:" in evidence, "faults:" in evidence) == (True, False)
    assert service.records()[: len(records)] == records
