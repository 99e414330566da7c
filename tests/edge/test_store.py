"""Latches and records, through restarts, crashes, outages and a full disk."""

import json
import random
import resource
import sqlite3
import threading
import time
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

from packwatch.core.arrays import NS_PER_DAY
from packwatch.edge.control import ask_service
from packwatch.edge.site import StoreSettings
from packwatch.edge.store.database import FILE_NAME, Database, SampleRow
from packwatch.edge.store.export import stored_frames
from support.command import packwatch
from support.edge_service import START_S, pack, wait_for
from support.simulated_bms import ModbusDevice

RESET = {"command": "reset", "device_id": "a", "by": "Li"}


def latch(service):
    service.send(cell_v_1=1.9)
    return service.wait(kind="cell_failure", latched=True)


def test_a_latch_outlives_kill_and_a_new_profile_until_it_is_reset(edge, closed_later):
    service = edge()
    service.wait_until_stored(latch(service))
    service.kill()
    relay = closed_later(ModbusDevice())
    coils = [{**relay.link, "address": 0, "when": "stop"}]
    service = edge(pack(coils=coils, protection={"cell_high_stop_v": 3.7}))
    wait_for(lambda: relay.coils.get(0))
    service.status()
    assert ask_service(service.folder, RESET)["remaining"] == ["cell_failure"] * 2
    service.second = 10
    service.send()
    service.wait(type="command", action="stop", judged=True)
    assert all(value for *_, value in relay.writes)
    assert "cell_failure" in packwatch("edge", "reset", service.site, "a", "--by", "Li").stdout
    assert "Li" in service.wait(kind="cell_failure", state="cleared")["evidence"]
    wait_for(lambda: relay.coils == {0: False})
    assert "another service" in packwatch("edge", "run", service.site, status=2).stderr


def test_kill_at_random_moments_loses_no_acknowledged_record_and_no_stop(edge):
    chance, acknowledged, second = random.Random(0), set(), 0

    def flood(service):
        with suppress(OSError, ValueError):
            for _ in range(3000):
                service.send(cell_v_2=3.7)
                service.send(1)

    for start in range(6):
        service = edge()
        service.second = second
        if start:
            assert service.wait(type="command")["discharge"] == "stop"
        else:
            service.wait_until_stored(latch(service))
        sender = threading.Thread(target=flood, args=[service])
        sender.start()
        service.wait(chance.randint(1, 30), kind="cell_overvoltage")
        time.sleep(chance.uniform(0, 0.05))  # to vary the moment, not to wait for anything
        service.kill()
        sender.join()
        second = service.second
        acknowledged |= service.acknowledged()
        records = service.records()
        assert acknowledged <= {record["id"] for record in records}
        # The saved state agrees with the records: no incident is opened twice or left unopened.
        states = [each["state"] for each in records if each.get("kind") == "cell_overvoltage"]
        assert states == (["raised", "cleared"] * len(states))[: len(states)]
    with closing(sqlite3.connect(service.folder / FILE_NAME)) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)


def test_a_full_disk_stops_no_protection_and_the_records_follow_later(edge):
    service = edge()
    service.wait_until_stored(service.wait(kind="started"))
    # The kernel refuses every write of this process to a file, as it would on a full disk.
    limits = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    event = latch(service)
    service.wait(type="command", action="stop")
    service.wait(kind="storage_failure")
    service.send(temp_c_1=70)
    service.wait(kind="overtemperature")
    assert event["id"] not in service.acknowledged()
    assert service.status()["health"] == "degraded"
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, limits)
    service.wait_until_stored(service.wait(kind="storage_failure", state="cleared"))
    service.kill()
    printed = [line["id"] for line in service.lines if "id" in line]
    assert [record["id"] for record in service.records()] == printed


def test_a_latch_holds_through_a_restart_on_a_full_disk(edge):
    service = edge()
    latch(service)
    service.stop()
    service = edge()
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (0, 0))
    service.second = 10
    service.send()
    assert service.wait(type="command", judged=True)["action"] == "stop"


def test_a_store_of_a_newer_format_is_left_alone_and_its_latch_is_taken_over_later(edge):
    service = edge()
    latch(service)
    service.stop()
    with closing(sqlite3.connect(service.folder / FILE_NAME)) as database:
        database.execute("PRAGMA user_version = 2")
        service = edge()
        assert "not known" in service.wait(kind="storage_failure")["evidence"]
        service.send(cell_v_1=3.7)
        service.wait(type="command", charge="stop", discharge="monitor")
        database.execute("PRAGMA user_version = 1")
    service.wait(type="command", discharge="stop")


def test_a_saved_state_that_cannot_be_read_is_announced_and_kept(edge, tmp_path):
    (tmp_path / "state").mkdir()
    with closing(Database(tmp_path / "state", create=True)) as database:
        with database.transaction():
            database.save_guard("a", b"damaged")
        service = edge()
        service.wait(kind="state_unreadable")
        latch(service)
        service.stop()
        assert database.saved_packs()["a"].guard_state == b"damaged"


@pytest.mark.parametrize("damage", ["file", "state"])
def test_while_latches_are_unknown_a_coil_is_released_only_by_a_reset(
    edge, closed_later, tmp_path, damage
):
    (tmp_path / "state").mkdir()
    if damage == "file":
        (tmp_path / "state" / FILE_NAME).write_bytes(b"damaged" * 1000)
    else:
        with closing(Database(tmp_path / "state", create=True)) as database, database.transaction():
            database.save_guard("a", b"damaged")
    relay = closed_later(ModbusDevice())
    service = edge(pack(coils=[{**relay.link, "address": 0, "when": "stop"}]))
    service.wait(kind="storage_failure" if damage == "file" else "state_unreadable")
    service.send(cell_v_1=3.7)
    wait_for(lambda: relay.coils.get(0))
    service.send()
    service.wait(kind="cell_overvoltage", state="cleared")
    service.status()
    assert not service.found(type="command", judged=True)
    assert all(value for *_, value in relay.writes)
    ask_service(service.folder, RESET)
    wait_for(lambda: relay.coils == {0: False})


def test_a_store_that_was_never_written_holds_no_output_back(edge, tmp_path):
    (tmp_path / "state").write_text("a file, where the folder should be")
    service = edge()
    service.wait(kind="storage_failure")
    service.send(**{f"cell_v_{number}": None for number in range(1, 5)}, temp_c_1=46)
    assert not service.wait(type="command", action="derate")["judged"]
    service.send()
    service.wait(type="command", action="monitor", judged=True)


def test_a_clock_that_steps_back_delays_no_stop_and_keeps_the_order(edge):
    service = edge()
    service.send(6, current_a=-120)
    service.second -= 3600
    service.send(5, current_a=-120)
    service.wait(kind="clock_step")
    stop = service.wait(kind="overcurrent", action="stop")
    assert pd.Timestamp(stop["time"]).timestamp() == START_S + 11 - 3600


def test_the_ten_seconds_around_a_stop_are_kept_and_exported(edge, tmp_path):
    service = edge(pack(timezone="Asia/Shanghai"), store={"record_every_s": 60})
    service.send(88, current_a=36)
    service.send(cell_v_3=3.701, current_a=36)
    service.send(40, current_a=-18)
    wait_for(lambda: service.status()["packs"][0]["counters"]["samples"] == 130)
    counters = service.status()["packs"][0]["counters"]
    assert (round(counters["charged_ah"], 6), round(counters["last_discharge_ah"], 6)) == (
        0.89,
        0.2,
    )
    assert (counters["stops"], counters["alarms"]) == (1, {"cell_overvoltage": 1})
    service.stop()
    with closing(Database(service.folder)) as database:
        [frame] = stored_frames(database, "a")
    seconds = frame["time"].astype("int64") // 10**9 - START_S
    assert seconds.tolist() == [1, 60, *range(80, 101), 120]
    packwatch("edge", "export", service.site, "a", "--out", tmp_path / "a.csv")
    row = pd.read_csv(tmp_path / "a.csv").iloc[12]
    assert (row["单体电压3"], row["告警类型"]) == (3.701, "cell_overvoltage")
    assert row["时间(年/月/日/时/分)"] == "2027/01/15 16:01"
    printed = packwatch("edge", "events", service.site, "--after", 1).stdout.splitlines()
    assert list(map(json.loads, printed)) == service.records()[1:]


def test_the_outbox_delivers_each_record_once_after_an_outage_and_a_restart(edge, cleanup):
    received, up = [], threading.Event()

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            if accepted := up.is_set():
                received.extend(map(json.loads, body.splitlines()))
            self.send_response(204 if accepted else 503)
            self.end_headers()

    server = cleanup.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Receiver))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    cleanup.callback(server.shutdown)
    outputs = {"event_url": f"http://127.0.0.1:{server.server_port}/events"}
    service = edge(outputs=outputs)
    latch(service)
    service.wait(kind="delivery_failure")
    up.set()
    last = service.wait(kind="delivery_failure", state="cleared")
    wait_for(lambda: last["id"] in [record["id"] for record in received])
    with closing(Database(service.folder)) as database:
        wait_for(lambda: database.delivered("event_url") == len(received))
    up.clear()
    service.stop()
    up.set()
    service = edge(outputs=outputs)
    service.wait_until_stored(service.wait(kind="started"))
    wait_for(lambda: len(received) >= len(service.records()))
    assert received == service.records()


def test_only_rows_that_are_both_old_and_surplus_go_and_the_oldest_first(tmp_path):
    settings = StoreSettings(keep_days=1, keep_records=2000, record_every_s=3600)
    with closing(Database(tmp_path, create=True)) as database:
        with database.transaction():
            for name, step_ns in (("old", NS_PER_DAY), ("young", 1)):
                database.save_guard(name, b"")
                times_ns = range(0, 2500 * step_ns, step_ns)
                database.add_samples([SampleRow(name, t, t, "{}", b"", "") for t in times_ns])
            database.add_records(({"id": str(number)} for number in range(2500)), 0)
        database.mark_delivered("slow", 100)
        for now_days, outboxes, first in ((0, [], 1), (9, ["slow"], 101), (9, [], 501)):
            database.prune(settings, now_days * NS_PER_DAY, outboxes)
            assert next(database.records())["sequence"] == first
        assert next(database.samples("old")).clock_ns == 500 * NS_PER_DAY
        assert len(list(database.samples("young"))) == 2500
