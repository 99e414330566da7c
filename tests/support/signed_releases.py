"""Small bundles, signed releases of them, and a server that hands out whatever it is given."""

import json
import shutil
import ssl
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key

from packwatch.core.files import write_json
from packwatch.prediction.manifest import Scope, write_manifest
from packwatch.release.manifest import Probation, ReleasedBundle, ReleaseManifest
from packwatch.release.reports import GatewayReport, ModelCounts
from packwatch.release.selftest import make_self_test
from packwatch.release.signing import SigningKey

KEY = SigningKey.generate()
TOKEN = "token-of-g1"
SCOPE = Scope(chemistry=["lfp"], cell_count=(4, 16), capacity_ah=(50, 200), duty=[])


class Made(NamedTuple):
    folder: object
    released: ReleasedBundle

    @property
    def sha256(self):
        return self.released.bundle_sha256

    @property
    def number(self):
        return self.released.bundle_number

    def but(self, **changes):
        return self._replace(released=self.released.model_copy(update=changes))


def sealed_bundle(folder, tasks, version=1):
    write_manifest(
        folder,
        name="small",
        scope=SCOPE,
        nameplate_ah=None,
        feature_schema=tasks,
        dataset_version="none",
    )
    return Made(folder, ReleasedBundle.of(folder, version, make_self_test(folder).model_dump()))


def small_bundle(folder, soh_shift_pct=0.0, features=("observed_capacity_ah",)):
    """Its one model gives the estimator's SOH, shifted."""
    count = 5 * len(features) + 3
    member = {"name": "m", "runtime": "linear", "file": "m.json", "weight": 1, "hybrid": True}
    interval = {"intercept": 0, "log_sizes": [0, 0], "below": 1, "above": 1}
    ensemble = {
        "inputs": [{"mean": 0, "deviation": 1, "lowest": -200, "highest": 200}] * count,
        "baseline_weight": 0,
        "members": [member],
        "interval": {"coefficients": [0] * (count + 1), **interval},
    }
    family = {"nameplate_ah": [50, 200], "feature_names": features}
    families = [{**family, "variants": {"features": ensemble}}]
    write_json(folder / "soh" / "soh.json", {"format_version": 1, "families": families})
    weights = {"format_version": 1, "coefficients": [0] * count, "intercept": soh_shift_pct}
    write_json(folder / "soh" / "m.json", weights)
    return sealed_bundle(folder, {"soh": list(features)})


def envelope(sequence, active=None, shadow=None, *, signers=(KEY,), **changes):
    """Not validated, so that it can hold what no server would sign."""
    now = datetime.now(UTC)
    usual = ReleaseManifest(
        model="small",
        gateway_id=None,
        sequence=sequence,
        issued=now,
        expires=now + timedelta(days=1),
        active=None,
        keys=[KEY.public_key],
    )
    bundles = {"active": active and active.released, "shadow": shadow and shadow.released}
    return usual.model_copy(update=bundles | changes).signed(signers)


def export(folder, sequence, active=None, shadow=None, **changes):
    for made in filter(None, (active, shadow)):
        shutil.copytree(made.folder, folder / "bundles" / made.sha256, dirs_exist_ok=True)
    folder.mkdir(exist_ok=True)
    (folder / "release.json").write_bytes(envelope(sequence, active, shadow, **changes))
    return folder


def put_in_slot(shelf, made, probation_h=0):
    """As an earlier update would have, but without the seconds that a self-test takes."""
    with shelf.installing():
        shelf.fetch(made.released, lambda _, name: [(made.folder / name).read_bytes()])
    shelf.change(lambda slots: slots.activating(made.released, Probation(hours=probation_h)))


def _self_signed(path):
    pem, now = SigningKey.generate().pem(), datetime.now(UTC)
    key, name = load_pem_private_key(pem, None), x509.Name.from_rfc4514_string("CN=loopback")
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    day = timedelta(days=1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    signed = certificate.add_extension(loopback, critical=False).sign(key, None)
    path.write_bytes(signed.public_bytes(Encoding.PEM) + pem)
    return path


class FolderServer:
    """Serves a folder as `export` writes it, and keeps what is posted."""

    def __init__(self, folder, tls=False):
        self.folder, self.envelope = folder, None
        self.reports, self.events, self.fetched = [], [], []
        self.status = None  # if set, the answer to everything, though posts are still taken
        self.stalls = None  # the name of a file of which only half is sent
        self.go_on = threading.Event()
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                path = self.path.removeprefix("/v1/")
                outer.fetched.append(path)
                body = outer.envelope if path == "manifest" else (folder / path).read_bytes()
                self.answer(200 if body else 204, body or b"")

            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                if self.path == "/v1/reports":
                    outer.reports.append(GatewayReport.model_validate_json(body))
                else:
                    outer.events += map(json.loads, body.splitlines())
                self.answer(204, b"")

            def answer(self, status, body):
                known = self.headers["Authorization"] == f"Bearer {TOKEN}"
                self.send_response(outer.status or (status if known else 401))
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                stalls = outer.stalls and self.path.endswith(outer.stalls)
                self.wfile.write(body[: len(body) // 2] if stalls else body)
                if stalls:
                    outer.go_on.wait()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # a gateway that was killed
        ca_file = str(_self_signed(folder.parent / "server.pem")) if tls else None
        if ca_file:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(ca_file)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        (folder.parent / "token").write_text(f"{TOKEN}\n")
        self.settings = {
            "server": f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}",
            "ca_file": ca_file,
            "gateway_id": "g1",
            "token_file": str(folder.parent / "token"),
            "public_keys": [KEY.public_key],
            "poll_s": 0.2,
        }

    def release(self, sequence, active=None, shadow=None, **changes):
        export(self.folder, sequence, active, shadow, **changes)
        self.envelope = (self.folder / "release.json").read_bytes()

    def told(self, role, made):
        """What the reports say of a model, each report counted once."""
        reports = {report.id: report for report in list(self.reports)}.values()
        key = role, made and made.sha256
        return [m for each in reports for m in each.models if (m.role, m.bundle_sha256) == key]

    def state(self, role, made):
        return next((each.state for each in reversed(self.told(role, made))), None)

    def counts(self, role, made):
        return sum((each.counts for each in self.told(role, made)), ModelCounts())

    def close(self):
        self.go_on.set()
        self._server.shutdown()
        self._server.server_close()
