"""A workspace with small registered bundles, and simulated gateways that speak real HTTP."""

import hashlib
import http.client
import json
import uuid
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

import yaml

from packwatch.core.files import write_json, write_text
from packwatch.evaluation.verdict import VERDICT_NAME, Production, Verdict
from packwatch.prediction.manifest import Scope, bundle_sha256, write_manifest
from packwatch.release.manifest import open_manifest

MODEL = "packs"
SCOPE = Scope(chemistry=["lfp"], cell_count=(4, 32), capacity_ah=(50, 300), duty=["storage"])
HEALTHY = {"pack_hours": 10, "steps": 1000, "latency_sum_ms": 2000, "warning_hours": 0.1}


def write_settings(root, plan, **server):
    write_text(root / "packwatch.yaml", "")
    write_text(root / "release.yaml", yaml.safe_dump({"plan": plan, "server": server}))


def register(registry, *, passed=True, scope=SCOPE):
    """A real bundle with no learned model in it, and a verdict made up for it. Gives its number."""
    with TemporaryDirectory() as temporary:
        bundle, results = Path(temporary, "bundle"), Path(temporary, "results")
        write_text(bundle / "notes" / "card.txt", uuid.uuid4().hex)
        about = {"nameplate_ah": None, "feature_schema": {}, "dataset_version": "1"}
        manifest = write_manifest(bundle, name=MODEL, scope=scope, **about)
        full = registry.production(MODEL)
        verdict = Verdict(
            passed=passed,
            bundle_number=manifest.number,
            bundle_sha256=bundle_sha256(bundle),
            dataset_version="1",
            waivers={},
            checks=[],
            production=full and Production(version=full.number, **dict(full)),
        )
        write_json(results / VERDICT_NAME, verdict.model_dump())
        return registry.register(MODEL, bundle, results, verdict, {}).version


def put_in_production(registry, number):
    for stage in ("gray", "full"):
        registry.move(MODEL, number, stage, who="set-up", why="the incumbent")


def request(url, token, method, path, body=None, headers=None, **options):
    """The status, body and headers. The path is sent as it is written."""
    kind = http.client.HTTPSConnection if url.startswith("https") else http.client.HTTPConnection
    headers = {**({"Authorization": f"Bearer {token}"} if token else {}), **(headers or {})}
    with closing(kind(urlsplit(url).netloc, timeout=120, **options)) as connection:
        content = json.dumps(body) if isinstance(body, dict) else body
        connection.request(method, path, content, headers)
        answer = connection.getresponse()
        return answer.status, answer.read(), answer.headers


@dataclass
class SimulatedGateway:
    """It checks what a real one checks, but makes up its counts, as it runs no model."""

    name: str
    token: str
    url: str
    keys: list
    chemistry: str = "lfp"
    # By version and role: the counts that differ from healthy ones, or None to refuse it.
    behaviour: dict = field(default_factory=dict)
    manifest: object = None
    fetched: set = field(default_factory=set)

    def send(self, method, path, body=None):
        return request(self.url, self.token, method, path, body)[:2]

    @property
    def runs(self):
        """The active version and the one in shadow."""
        bundles = (self.manifest.active, self.manifest.shadow) if self.manifest else (None, None)
        return tuple(bundle and bundle.version for bundle in bundles)

    def _model(self, role, bundle):
        odd = self.behaviour.get((bundle and bundle.version, role), {})
        model = {"role": role, "bundle_sha256": bundle and bundle.bundle_sha256}
        if odd is None:
            return {**model, "state": "refused", "reason": "the self-test failed"}
        return {**model, "counts": {**HEALTHY, "compared_steps": 1000 * (role == "shadow"), **odd}}

    def next_report(self):
        models = [self._model("active", self.manifest and self.manifest.active)]
        if self.manifest and self.manifest.shadow:
            models.append(self._model("shadow", self.manifest.shadow))
        pack = {"device_id": "rack", "chemistry": self.chemistry, "cells": 16, "capacity_ah": 100}
        return {
            "format_version": 1,
            "id": uuid.uuid4().hex,
            "time": datetime.now(UTC).isoformat(),
            "manifest_sequence": self.manifest and self.manifest.sequence,
            "packs": [{**pack, "fresh": True, "action": "monitor"}],
            "models": models,
        }

    def report(self):
        status, answer = self.send("POST", "/v1/reports", self.next_report())
        assert status == 200, answer

    def _fetch(self, bundle):
        """False if the offer has been taken back meanwhile."""
        for name, file in bundle.files.items():
            status, content = self.send("GET", f"/v1/bundles/{bundle.bundle_sha256}/{name}")
            if status == 404:
                return False
            assert (status, hashlib.sha256(content).hexdigest()) == (200, file.sha256)
        self.fetched.add(bundle.version)
        return True

    def update(self):
        status, envelope = self.send("GET", "/v1/manifest")
        assert status == 200, envelope
        manifest = open_manifest(envelope, self.keys, self.url)
        assert manifest.gateway_id == self.name
        assert (
            not self.manifest
            or manifest.sequence > self.manifest.sequence
            or manifest == self.manifest
        )
        bundles = filter(None, (manifest.active, manifest.shadow))
        if all(bundle.version in self.fetched or self._fetch(bundle) for bundle in bundles):
            self.manifest, self.keys = manifest, manifest.keys

    def poll(self):
        self.report()
        self.update()


def enrol_gateways(hub, url, count, prefix="gateway", **options):
    tokens = hub.enrol([f"{prefix}-{index:04}" for index in range(count)], MODEL, "set-up")
    keys = [hub.public_key()]
    return [SimulatedGateway(name, token, url, keys, **options) for name, token in tokens.items()]
