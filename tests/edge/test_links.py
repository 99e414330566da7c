"""The service against a simulated BMS, and what it shows to the outside."""

import http.client
import json
import os
import socket
import threading
from contextlib import closing, suppress

import pytest
from pymodbus.client import ModbusTcpClient

from packwatch.edge.inputs.frames import READ_ALARMS, READ_ANALOG
from packwatch.edge.outputs.stream import Stream, as_json
from support.edge_service import PATIENCE_S, pack, wait_for
from support.simulated_bms import REGISTER_MAP, ModbusDevice, PacePacks


def pace(link, address, timeout_s=0.5):
    given = {"address": address, "timeout_s": timeout_s, "alarms_every_s": 0}
    return {"type": "ydt1363", "dialect": "pace", **given, **link}


def latest_command(service, device_id="a"):
    return [{}, *service.found(type="command", device_id=device_id)][-1]


@pytest.mark.parametrize("way", ["on_terminal", "on_socket"])
def test_packs_on_one_noisy_line_are_protected_and_only_read(edge, closed_later, way):
    bms = closed_later(PacePacks(1, 2))
    link = getattr(bms, way)()
    bms.noise = b"\xff\x00~25\r~ZZ"
    service = edge(pack("a", link=pace(link, 1, 60)), pack("b", link=pace(link, 2, 60)))
    service.wait(type="command", device_id="b", action="monitor")
    bms.cell_mv[2][4] = 3700
    assert service.wait(kind="cell_overvoltage", device_id="b")["cell"] == 5
    service.wait(type="command", device_id="b", charge="stop", discharge="monitor")
    assert not service.found(device_id="a", action="stop")
    bms.status[4] = 0x01
    service.wait(kind="switch_fault", device_id="a", action="stop")
    service.stop()
    assert bms.commands == {READ_ANALOG, READ_ALARMS}


def test_a_silent_pack_is_an_alarm_and_does_not_blind_its_neighbour(edge, closed_later):
    bms = closed_later(PacePacks(1, 2))
    link = bms.on_terminal()
    bms.silent = {1}
    service = edge(pack("a", link=pace(link, 1), stale_after_s=1), pack("b", link=pace(link, 2)))
    service.wait(kind="stale_data", device_id="a", action="derate")
    status = service.status()
    assert (status["health"], status["packs"][0]["grades"]["voltage_zone"]) == ("blind", None)
    bms.cell_mv[2][0] = 2500
    service.wait(type="command", device_id="b", discharge="stop")
    bms.silent = set()
    service.wait(kind="stale_data", state="cleared")


@pytest.mark.parametrize("rtu", [False, True])
def test_a_modbus_pack_drives_the_configured_coils_only(edge, closed_later, tmp_path, rtu):
    bms, relay = closed_later(ModbusDevice(rtu=rtu)), closed_later(ModbusDevice())
    (tmp_path / "map.yaml").write_text(REGISTER_MAP)
    link = bms.on_terminal() if rtu else bms.link
    coils = [
        {**relay.link, "address": 3, "when": "stop_charge"},
        {**relay.link, "address": 4, "when": "stop_discharge", "inverted": True},
        {**relay.link, "address": 5, "when": "derate"},
    ]
    service = edge(pack(link={"type": "modbus", "register_map": "map.yaml", **link}, coils=coils))
    wait_for(lambda: relay.coils == {3: False, 4: True, 5: False})
    bms.registers[4] = 3700
    wait_for(lambda: relay.coils == {3: True, 4: True, 5: True})
    bms.registers[4] = 3300
    wait_for(lambda: relay.coils == {3: False, 4: True, 5: False})
    service.stop()
    assert not bms.writes


def test_a_dead_link_and_a_dead_relay_both_come_back(edge, closed_later, tmp_path):
    device = closed_later(ModbusDevice())
    (tmp_path / "map.yaml").write_text(REGISTER_MAP)
    link = {"type": "modbus", "register_map": "map.yaml", **device.link}
    coils = [{**device.link, "address": 0, "when": "stop"}]
    protection = {"profile": "gbt34131"}
    service = edge(pack(link=link, coils=coils, stale_after_s=1, protection=protection))
    wait_for(lambda: device.coils == {0: False})
    device.close()
    wait_for(lambda: latest_command(service).get("action") == "stop")
    service.wait(kind="output_failure")
    device = closed_later(ModbusDevice(port=device.link["port"]))
    wait_for(lambda: device.coils == {0: False})
    service.wait(kind="output_failure", state="cleared")
    service.wait(kind="stale_data", action="stop", state="cleared")


def test_a_dead_relay_starves_no_other_on_its_link(edge, closed_later):
    relay = closed_later(ModbusDevice())
    dead = [{**relay.link, "unit": 2, "address": n, "when": "stop_discharge"} for n in (1, 2)]
    service = edge(pack(coils=[*dead, {**relay.link, "address": 0, "when": "stop_charge"}]))
    service.send(cell_v_1=3.7, current_a=-300)
    wait_for(lambda: relay.coils.get(0))
    service.wait(2, kind="output_failure")
    service.send()
    wait_for(lambda: relay.coils == {0: False})


def test_sigterm_amid_samples_leaves_every_printed_event_stored(edge):
    service = edge()

    def flood():
        with suppress(OSError, ValueError):
            while True:
                service.send(cell_v_2=3.7)
                service.send(1)

    sender = threading.Thread(target=flood)
    sender.start()
    service.wait(20, kind="cell_overvoltage")
    service.stop()
    sender.join()
    printed = {line["id"] for line in service.found(device_id="a")}
    assert printed <= {record["id"] for record in service.records()}
    assert service.records()[-1]["kind"] == "stopped"


def test_a_full_pipe_that_does_not_block_loses_no_line():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    stream, line = Stream(writing, as_json), {"type": "event", "evidence": "x" * 1_000_000}

    def close_when_written():
        stream.flush(PATIENCE_S)
        os.close(writing)

    stream.put(line)
    threading.Thread(target=close_when_written).start()
    with os.fdopen(reading, "rb") as pipe:
        assert json.loads(pipe.read()) == line


def get(port, path):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)) as connection:
        connection.request("GET", path)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


def test_health_metrics_and_scada_show_the_pack_and_change_nothing(edge):
    service = edge(outputs={"http": {"port": 0}, "scada": {"port": 0}})
    ports = wait_for(lambda: len(ports := service.status()["ports"]) == 2 and ports)
    assert get(ports["http"], "/health")[0] == 503
    # A client that never speaks holds up nobody.
    with socket.create_connection(("127.0.0.1", ports["http"])):
        service.send(cell_v_2=3.7, current_a=-5)
        service.wait(type="command", action="stop", judged=True)
        code, health = get(ports["http"], "/health")
    assert (code, json.loads(health)["packs"][0]["charge"]) == (200, "stop")
    metrics = get(ports["http"], "/metrics")[1]
    assert 'packwatch_alarms_total{device_id="a",kind="cell_overvoltage"} 1.0' in metrics
    assert "packwatch_decision_seconds_count 2.0" in metrics
    with ModbusTcpClient("127.0.0.1", port=ports["scada"], timeout=PATIENCE_S) as scada:
        assert scada.write_register(7, 0).isError()
        assert scada.write_coil(0, False).isError()
        assert scada.read_input_registers(0, count=22).registers == [
            *(1, 2, 1, 1, 0, 0, 1, 2, 2, 0),
            *(136, 0x10000 - 50, 3700, 3300, 250, 250, *[0x8000] * 5, 1),
        ]


def test_a_taken_port_and_bad_lines_do_not_stop_protection(edge):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        service = edge(outputs={"http": {"port": taken.getsockname()[1]}})
        service.wait(kind="listener_failure")
        service.write('not JSON\n[1]\n{"cell_v_1": 3, "time": 1e99}\n')
        service.send(temp_c_1=70)
        service.wait(type="command", charge="stop", discharge="stop")
    service.wait(kind="listener_failure", state="cleared")
    assert ["line 1" in line["evidence"] for line in service.found(kind="bad_input")] == [True]


def test_output_that_nobody_reads_holds_up_no_command(edge, closed_later):
    relay = closed_later(ModbusDevice())
    service = edge(pack(coils=[{**relay.link, "address": 0, "when": "stop_discharge"}]), read=False)
    for _ in range(1200):  # far more lines than the pipe and the queue hold
        service.send(cell_v_1=3.7)
        service.send(1)
    service.send(cell_v_1=2.5)
    wait_for(lambda: relay.coils.get(0))
    service.start_reading()
    service.wait(type="dropped")
    service.wait(type="command", discharge="stop")


def test_systemd_hears_of_start_life_and_stop(edge, tmp_path_factory):
    address = str(tmp_path_factory.mktemp("sd") / "s")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address)
        manager.settimeout(PATIENCE_S)
        service = edge(env={"NOTIFY_SOCKET": address})
        assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        service.stop()
    assert service.records()[-1]["kind"] == "stopped"
