"""Who may do what, through real HTTP."""

import datetime
import ipaddress
import json
import ssl
from base64 import b64encode

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from packwatch.core.errors import InputError
from packwatch.server import tokens
from packwatch.server.fleet_view import fleet_view
from packwatch.server.listening import Server
from packwatch.workspace.releases import open_hub
from support.releasing import MODEL, request

ORDER = {"why": "a test", "version": 2}
FOR_OPERATORS = [("GET", "/v1/fleet"), ("GET", "/v1/events")] + [
    ("POST", f"/v1/releases/{MODEL}/{verb}") for verb in ("start", "advance", "rollback")
]
FOR_GATEWAYS = [("GET", "/v1/manifest"), ("POST", "/v1/reports"), ("POST", "/v1/events")]


def operator_token(site):
    return site.hub.enrol(["ada"], None, "set-up")["ada"]


def as_browser(token):
    return {"Authorization": "Basic " + b64encode(f"anyone:{token}".encode()).decode()}


def test_each_route_takes_only_its_own_role_and_a_token_that_holds(site):
    gateway, operator = site.gateways[0].token, operator_token(site)

    def statuses(token, routes):
        return {request(site.url, token, *route, ORDER)[0] for route in routes}

    assert statuses(gateway, FOR_OPERATORS) == statuses(operator, FOR_GATEWAYS) == {403}
    for stranger in (None, "pw_guess"):
        assert statuses(stranger, FOR_OPERATORS + FOR_GATEWAYS) == {401}
    assert [release.version for release in fleet_view(site.hub).releases if release.steps] == []

    assert statuses(operator, FOR_OPERATORS[:3]) == {200}
    assert site.hub.registry.version(MODEL, 2).stage == "gray"
    assert fleet_view(site.hub).history[0].who == "ada"
    with site.hub.database.writing() as sql:
        tokens.revoke(sql, ["ada", site.gateways[0].name], "ops", "lost")
    assert statuses(operator, FOR_OPERATORS) == statuses(gateway, FOR_GATEWAYS) == {401}
    stored = b"".join(path.read_bytes() for path in site.hub.folder.glob("*.*"))
    assert site.gateways[0].name.encode() in stored
    assert gateway.encode() not in stored


def test_the_page_is_for_operators_and_a_browsers_password_only_reads(site):
    operator = as_browser(operator_token(site))
    for headers in ({}, as_browser(site.gateways[0].token)):
        assert request(site.url, None, "GET", "/", headers=headers)[0] == 401
    assert request(site.url, None, "GET", "/", headers=operator)[0] == 200
    assert request(site.url, None, "GET", "/?lang=fr", headers=operator)[0] == 400
    assert request(site.url, None, *FOR_OPERATORS[2], ORDER, operator)[0] == 401


def test_a_gateway_speaks_only_for_itself_and_is_heard_once(site):
    liar, other = site.gateways[:2]
    report = liar.next_report() | {"gateway_id": other.name}
    report["packs"][0]["action"] = "stop"
    assert [json.loads(liar.send("POST", "/v1/reports", report)[1]) for _ in range(2)] == [
        {"stored": 1, "repeated": 0},
        {"stored": 0, "repeated": 1},
    ]
    gateways = fleet_view(site.hub).gateways
    assert [each.gateway_id for each in gateways if each.packs[0].action == "stop"] == [liar.name]

    line = json.dumps({"id": "e1", "gateway_id": other.name})
    for gateway in (liar, liar, other):
        assert gateway.send("POST", "/v1/events", f"{line}\nno JSON\n")[0] == 200
    events = request(site.url, operator_token(site), "GET", "/v1/events")[1].splitlines()
    assert [json.loads(each)["gateway_id"] for each in events] == [liar.name, other.name]


def test_a_gateway_fetches_only_the_files_of_its_own_manifest(site):
    site.start()
    site.poll()
    chosen, other = site.running(1, 2)[0], site.running(1, None)[0]
    folder = f"/v1/bundles/{chosen.manifest.shadow.bundle_sha256}"
    assert chosen.send("GET", f"{folder}/manifest.json")[0] == 200
    assert other.send("GET", f"{folder}/manifest.json")[0] == 404
    [key] = site.hub.folder.glob("keys/*.pem")
    for path in (f"../../keys/{key.name}", f"..%2F..%2Fkeys%2F{key.name}", f"/{key}", "notes"):
        assert chosen.send("GET", f"{folder}/{path}".replace(" ", "%20"))[0] == 404


def test_requests_are_limited_in_size_and_rate_and_bad_ones_change_nothing(open_site):
    site = open_site(2, max_request_bytes=2000, requests_per_minute=8)
    busy, quiet = site.gateways
    assert busy.send("POST", "/v1/events", b" " * 2001)[0] == 413
    assert busy.send("POST", "/v1/events", iter([b" " * 2001]))[0] == 413  # with no length
    newer, negative = busy.next_report() | {"format_version": 2}, busy.next_report()
    negative["models"][0]["counts"]["fallbacks"] = -5
    assert {busy.send("POST", "/v1/reports", body)[0] for body in (newer, negative, "[")} == {400}
    assert 429 in (busy.send("GET", "/v1/manifest")[0] for _ in range(1000))
    assert quiet.send("GET", "/v1/manifest")[0] == 200


def test_a_new_key_is_handed_over_before_the_old_one_is_retired(site):
    site.poll()
    new, late = site.hub.keyring.rotate("ops", "yearly"), site.gateways[-1]
    site.poll(site.gateways[:-1])
    assert site.gateways[0].keys == [new.public_key]
    with pytest.raises(InputError, match=f"only an old key: 1, such as {late.name}"):
        site.hub.keyring.retire("ops", "done")
    site.hub.keyring.retire("ops", "done", force=True)
    site.poll(site.gateways[:-1])
    with pytest.raises(InputError, match="key"):
        late.update()


def test_an_operator_releases_through_the_api(site):
    token = operator_token(site)

    def order(verb, **body):
        path = f"/v1/releases/{MODEL}/{verb}"
        status, answer, _ = request(site.url, token, "POST", path, {"why": "a test", **body})
        return status, json.loads(answer)

    assert order("start", why=" ")[0] == 400
    assert "has not passed the gate" in order("start")[1]["detail"]
    assert order("start", version=2) == (200, {"version": 2, "stage": "gray", "step": "shadow"})
    assert order("advance")[0] == 409
    assert order("advance", waive="shadow")[1]["step"] == "wave-1"
    assert order("rollback")[1]["stage"] == "rolled_back"
    view = json.loads(request(site.url, token, "GET", "/v1/fleet")[1])
    assert (view["history"][0]["action"], view["history"][0]["who"]) == ("rolled_back", "ada")


def test_a_manifest_is_renewed_before_it_expires(open_site):
    [gateway] = open_site(1, manifest_days=1e-9).gateways
    gateway.update()
    before = gateway.manifest
    gateway.update()
    assert gateway.manifest.sequence > before.sequence
    assert gateway.manifest.expires > before.expires


def write_certificate(path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, hour = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(hours=1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - hour, now + hour)
    certificate = builder.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(private + certificate.public_bytes(pem))
    return path


def test_tls_is_served_and_asked_for_beyond_loopback(root, monkeypatch):
    hub, certificate = open_hub(root), write_certificate(root / "server.pem")
    with pytest.raises(InputError, match="cannot be used with its key"):
        Server(hub, certificate=root / "release.yaml")
    with monkeypatch.context() as patch:
        patch.setattr("socket.create_server", lambda *_, **__: pytest.fail("it would listen"))
        with pytest.raises(InputError, match="in the clear"):
            Server(hub, "0.0.0.0")
    token = hub.enrol(["ada"], None, "set-up")["ada"]
    with Server(hub, certificate=certificate).in_background(judging=False) as url:
        context = ssl.create_default_context(cafile=certificate)
        assert url.startswith("https://127.0.0.1:")
        assert request(url, token, "GET", "/v1/fleet", context=context)[0] == 200
