"""Puts the parts of a site together, runs them, and stops them cleanly."""

import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from packwatch.core.version import release_version
from packwatch.edge import systemd
from packwatch.edge.control import Message, serve_control
from packwatch.edge.inputs.json_lines import read_lines
from packwatch.edge.inputs.modbus import ModbusBus
from packwatch.edge.inputs.polling import Bus, poll_until
from packwatch.edge.inputs.ydt1363 import Ydt1363Bus
from packwatch.edge.models.host import STARTING, ModelHost
from packwatch.edge.outputs.coils import CoilWriter
from packwatch.edge.outputs.outbox import deliver_until, post_records
from packwatch.edge.outputs.scada import serve_scada
from packwatch.edge.outputs.stream import Line, Stream, as_json, as_words
from packwatch.edge.outputs.web import Metrics, serve_web
from packwatch.edge.runtime import Runtime
from packwatch.edge.site import Coil, Gateway, Link, Listener, StdinInput, Ydt1363Input
from packwatch.edge.status import pack_status, site_status
from packwatch.edge.store.writer import StoreWriter
from packwatch.edge.troubles import back_off_s, cause_of
from packwatch.edge.updates.updater import OUTBOX as SERVER_OUTBOX
from packwatch.edge.updates.updater import Updater

_TICK_S = 0.1
_OUTBOX = "event_url"
# Protection starts after this long even if the saved latches have not been read.
_LOAD_TIMEOUT_S = 2.0
_STOP_TIMEOUT_S = 10.0
# The longest that another thread may keep the interpreter while a sample waits.
_SWITCH_INTERVAL_S = 0.0005


def _buses(gateway: Gateway) -> list[tuple[Bus, list[str]]]:
    by_link: dict[str, dict[str, Any]] = {}
    for pack in gateway.site.packs:
        if isinstance(pack.input, Link):
            by_link.setdefault(pack.input.place, {})[pack.device_id] = pack.input
    buses: list[tuple[Bus, list[str]]] = []
    for packs in by_link.values():
        speaks_ydt1363 = isinstance(next(iter(packs.values())), Ydt1363Input)
        bus = Ydt1363Bus(packs) if speaks_ydt1363 else ModbusBus(packs, gateway.folder)
        buses.append((bus, list(packs)))
    return buses


def _in_thread(work: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


class Service:
    def __init__(self, gateway: Gateway, out: int = 1, log: int = 2) -> None:
        """`out` and `log` are file descriptors."""
        self.stopping = threading.Event()
        self.ports: dict[str, int] = {}
        self._gateway, site = gateway, gateway.site
        self._buses = _buses(gateway)
        self._out, self._log = Stream(out, as_json), Stream(log, as_words)
        self.runtime = runtime = Runtime(gateway, self._print_line)
        receivers = {
            _OUTBOX: site.outputs.event_url,
            SERVER_OUTBOX: site.updates and site.updates.server,
        }
        self._store = runtime.store = StoreWriter(
            gateway.state_folder,
            site.store,
            runtime,
            lambda ids: self._out.put({"type": "stored", "ids": ids, "format_version": 1}),
            [name for name, address in receivers.items() if address],
        )
        self._metrics = Metrics(self._status)
        runtime.observe_decision = self._metrics.decision.observe
        if site.model.enabled:
            runtime.models = ModelHost(site.model, gateway.bundle, runtime)
            runtime.models.observe_step = self._metrics.observe_step
        self._updater = Updater(gateway, runtime, self.stopping) if site.updates else None
        self._coils: list[CoilWriter] = []
        self._stdin: threading.Thread | None = None

    def start(self) -> None:
        site, runtime = self._gateway.site, self.runtime
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        gc.freeze()  # a full collection would otherwise walk every imported module
        by_link: dict[str, list[tuple[str, Coil]]] = {}
        for pack in site.packs:
            for coil in pack.coils:
                by_link.setdefault(coil.place, []).append((pack.device_id, coil))
        self._coils = [CoilWriter(uses, runtime) for uses in by_link.values()]
        runtime.command_sinks += self._coils
        self._store.start()
        self._store.flush(_LOAD_TIMEOUT_S)
        if self._store.in_use:
            raise self._store.in_use
        if not self._store.loaded:
            evidence = "The store has not been read yet, so earlier latches are not known."
            advice = "No output is released until it has been read, or the pack is reset."
            runtime.notice("store_loading", evidence, advice)
        runtime.notice("started", f"Packwatch {release_version()} has started, with thresholds.")
        if runtime.models:
            evidence = "The models are loading, and compiling if this is their first start."
            runtime.report(STARTING, None, evidence, "Thresholds protect the packs meanwhile.")
        self._start_inputs()
        if self._updater:
            self._updater.start()
        if runtime.models:
            runtime.models.start()
        self._start_listeners()
        if url := site.outputs.event_url:
            folder, send = self._gateway.state_folder, partial(post_records, url)
            _in_thread(deliver_until, self.stopping, folder, _OUTBOX, send, runtime)

    def run(self) -> None:
        """Until SIGTERM or SIGINT, or the end of standard input if nothing else is left to do."""
        signalled: list[int] = []  # a handler that took a lock could deadlock
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda number, _: signalled.append(number))
        self.start()
        systemd.notify("READY=1")
        models, ticks = self.runtime.models, 0
        while not signalled:
            if self._stdin and not (self._stdin.is_alive() or self._buses or self._coils):
                if models is None or models.catch_up(_TICK_S):
                    break
                continue
            time.sleep(_TICK_S)
            # This takes the runtime's lock, so the watchdog hears only from a service that decides.
            self.runtime.check_silence()
            if (ticks := ticks + 1) % 10 == 1:
                systemd.notify("WATCHDOG=1")
        systemd.notify("STOPPING=1")
        self.stop()

    def stop(self) -> None:
        # The packs are still polled while the models save their state.
        if self.runtime.models:
            self.runtime.models.stop(_STOP_TIMEOUT_S)
        if self._updater:
            _in_thread(self._updater.save).join(_STOP_TIMEOUT_S)
        self.stopping.set()
        self.runtime.close()
        advice = "Only the BMS protects the packs now. Coils stay as they are."
        self.runtime.notice("stopped", "The service has been stopped.", advice)
        for coils in self._coils:
            coils.stop(_STOP_TIMEOUT_S)
        self._store.stop(_STOP_TIMEOUT_S)
        self._out.flush(_STOP_TIMEOUT_S / 2)
        self._log.flush(1)

    def _print_line(self, line: Line) -> None:
        self._out.put(line)
        if line["type"] == "event":
            self._log.put(line)

    def _status(self) -> Message:
        updates = self._updater.status() if self._updater else None
        return {**site_status(self.runtime), "updates": updates, "ports": dict(self.ports)}

    def _start_inputs(self) -> None:
        site = self._gateway.site
        for bus, device_ids in self._buses:
            _in_thread(poll_until, self.stopping, bus, device_ids, site.poll_s, self.runtime)
        packs = {pack.device_id: pack for pack in site.packs if isinstance(pack.input, StdinInput)}
        if packs:
            # Not sys.stdin, whose lock a waiting thread would still hold when Python exits.
            self._stdin = _in_thread(read_lines, os.fdopen(os.dup(0), "rb"), packs, self.runtime)

    def _start_listeners(self) -> None:
        outputs = self._gateway.site.outputs
        packs: list[Callable[[], Message]] = [
            partial(pack_status, self.runtime, name) for name in self.runtime.watches
        ]

        def web(listener: Listener) -> None:
            self.ports["http"] = serve_web(listener, self._status, self._metrics)

        def scada(listener: Listener) -> None:
            self.ports["scada"] = serve_scada(listener, packs)

        def control() -> None:
            self._store.owned.wait()
            serve_control(self._gateway.state_folder, self._answer)

        if outputs.http:
            _in_thread(self._listen, "http", partial(web, outputs.http))
        if outputs.scada:
            _in_thread(self._listen, "scada", partial(scada, outputs.scada))
        _in_thread(self._listen, "control", control)

    def _listen(self, name: str, begin: Callable[[], None]) -> None:
        subject, failures = f"{name} listener", 0
        while not self.stopping.is_set():
            try:
                begin()
            except Exception as error:  # a port in use is no reason to leave packs unwatched
                evidence = f"The {subject} cannot start: {cause_of(error)}."
                advice = "Protection goes on. Check the address and the port."
                self.runtime.report("listener_failure", subject, evidence, advice)
                self.stopping.wait(back_off_s(failures := failures + 1))
            else:
                self.runtime.resolve("listener_failure", subject, f"The {subject} has started.")
                return

    def _answer(self, message: Message) -> Message:
        if message["command"] != "reset":
            return self._status()
        released, remaining = self.runtime.reset(str(message["device_id"]), str(message["by"]))
        return {
            "released": [event.kind for event in released if event.source == "threshold"],
            "remaining": [event.kind for event in remaining],
            "stored": self._store.flush(_STOP_TIMEOUT_S),
        }
