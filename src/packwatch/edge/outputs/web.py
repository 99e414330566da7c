"""`/health` and Prometheus's `/metrics`."""

import json
import socket
import threading
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from packwatch.core.events import ACTIONS
from packwatch.edge.site import Listener
from packwatch.edge.status import Status

_BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.1, 0.3, 0.5)
_TOTALS = ("samples", "failed_polls", "charged_ah", "discharged_ah", "stops")


class Metrics(Collector):
    def __init__(self, status: Callable[[], Status]) -> None:
        self._status = status
        self.registry = CollectorRegistry()
        shared: dict[str, Any] = {"buckets": _BUCKETS_S, "registry": self.registry}
        self.decision = Histogram("packwatch_decision_seconds", "Sample to decision", **shared)
        self._prediction = Histogram(
            "packwatch_prediction_seconds", "Sample to prediction", ["ran_models"], **shared
        )
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def observe_step(self, seconds: float, ran_models: bool) -> None:
        self._prediction.labels(str(ran_models).lower()).observe(seconds)

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        families: dict[str, Any] = {}

        def add(family: Any, name: str, value: float | None, **labels: str) -> None:
            if value is not None:
                if name not in families:
                    words = name.replace("_", " ")
                    families[name] = family(f"packwatch_{name}", words, labels=list(labels))
                families[name].add_metric(list(labels.values()), float(value))

        add(GaugeMetricFamily, "healthy", status["health"] == "ok")
        for kind in {trouble["kind"] for trouble in status["troubles"]}:
            add(GaugeMetricFamily, "trouble", 1, kind=kind)
        for name in ("steps", "steps_in_time", "fallbacks") if status["models"] else ():
            add(CounterMetricFamily, f"model_{name}", status["models"][name])
        for pack in status["packs"]:
            device = {"device_id": pack["device_id"]}
            flags = {
                name: pack[name] for name in ("fresh", "predicting", "latched", "sample_age_s")
            }
            for name, value in (flags | pack["measured"] | pack["estimates"]).items():
                if name not in _TOTALS:
                    add(GaugeMetricFamily, name, value, **device)
            for way in ("charge", "discharge"):
                add(GaugeMetricFamily, "action", ACTIONS.index(pack[way]), **device, direction=way)
            for name in _TOTALS:
                add(CounterMetricFamily, name, pack["counters"][name], **device)
            for kind, count in pack["counters"]["alarms"].items():
                add(CounterMetricFamily, "alarms", count, **device, kind=kind)
        yield from families.values()


def serve_web(listener: Listener, status: Callable[[], Status], metrics: Metrics) -> int:
    """Listens until the process ends, and gives the port."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, code = self.path.partition("?")[0], HTTPStatus.OK
            if path == "/metrics":
                kind, body = CONTENT_TYPE_LATEST, generate_latest(metrics.registry)
            elif path == "/health":
                content = status()
                kind, body = "application/json", json.dumps(content).encode()
                if content["health"] == "blind":
                    code = HTTPStatus.SERVICE_UNAVAILABLE
            else:
                code, kind, body = HTTPStatus.NOT_FOUND, "text/plain", b"Try /health or /metrics\n"
            self.send_response(code)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """Requests are not logged."""

    class Server(ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in listener.bind else socket.AF_INET
        allow_reuse_address = daemon_threads = True

    server = Server((listener.bind, listener.port), Handler)
    threading.Thread(target=server.serve_forever, name="web", daemon=True).start()
    return int(server.server_address[1])
