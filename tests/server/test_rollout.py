"""Gray releases through a real server, with simulated gateways."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from packwatch.core.errors import InputError
from packwatch.release.manifest import open_manifest
from packwatch.release.registry import Registry
from packwatch.server import controller, manifests, operations, tokens
from packwatch.server.fleet_view import fleet_view
from packwatch.server.hub import Hub
from packwatch.server.settling import settle
from packwatch.workspace.releases import open_hub
from support.releasing import MODEL, SCOPE, enrol_gateways, put_in_production, register


def stages(hub):
    return [version.stage for version in hub.registry.versions(MODEL)]


def waive(hub, *steps):
    for step in steps:
        operations.advance(hub, MODEL, "ops", "a test", step)


def test_a_release_goes_through_shadow_and_waves_and_can_be_taken_back(site, tmp_path):
    [stranger] = enrol_gateways(site.hub, site.url, 1, "nmc", chemistry="nmc")
    site.gateways.append(stranger)
    stranger.report()
    site.start()
    site.poll()
    shadowed = site.running(1, 2)
    assert (len(shadowed), len(site.running(1, None))) == (3, 7)
    waves = []
    for _ in range(3):
        site.review()
        site.poll()
        waves.append({gateway.name for gateway in site.running(2, 1)})
    assert [len(wave) for wave in waves] == [2, 5, 10]
    assert waves[0] < {gateway.name for gateway in shadowed} < waves[1] < waves[2]
    assert site.review().stage == "full"
    site.poll()
    assert len(site.running(2, None)) == site.release.gateways_running == 10
    assert (stranger.runs, stranger.fetched) == ((None, None), set())

    folder, keys = tmp_path / "stick", [site.hub.public_key()]
    manifests.export(site.hub, MODEL, folder)
    exported = open_manifest((folder / "release.json").read_bytes(), keys, "stick")
    exported.active.verify(folder / "bundles" / exported.active.bundle_sha256)
    assert (exported.active.version, exported.gateway_id) == (2, None)
    assert stages(site.hub) == ["superseded", "full", "development"]

    operations.roll_back(site.hub, MODEL, None, "ops", "complaints")
    with pytest.raises(InputError, match=r"rolled back already.*--version 1"):
        operations.roll_back(site.hub, MODEL, None, "another", "the same complaints")
    site.poll()
    assert len(site.running(1, None)) == 10
    again = manifests.export(site.hub, MODEL, folder)
    assert again.sequence > exported.sequence
    assert (again.active.version, again.withdrawn) == (1, [exported.active.bundle_sha256])
    assert stages(site.hub) == ["full", "rolled_back", "development"]
    logged = [(e.action, e.who) for e in site.hub.registry.history(MODEL) if e.version == 2]
    server = "packwatch serve"
    assert logged[1:] == [
        *[("gray", "ops"), ("plan", "ops"), *[("advance", server)] * 3],
        *[("verdict", server), ("full", server), ("verdict", "ops"), ("rolled_back", "ops")],
    ]


def test_a_repeated_rollback_spares_a_version_restored_from_the_registry(root):
    hub = open_hub(root)
    put_in_production(hub.registry, 2)
    operations.roll_back(hub, MODEL, None, "ops", "complaints")
    settle(hub, MODEL)
    with pytest.raises(InputError, match="version 2: it is rolled back already"):
        operations.roll_back(hub, MODEL, None, "ops", "complaints")
    assert manifests.export(hub, MODEL, root / "stick").active.version == 1


def test_a_bad_wave_is_rolled_back_while_the_registry_is_down(site, root):
    site.start()
    site.poll()
    site.review()
    settle(site.hub, MODEL)
    for gateway in site.gateways:
        gateway.behaviour[2, "active"] = {"warning_hours": 5}
    site.poll()
    candidate = site.running(2, 1)[0].manifest.active

    (root / "registry" / "mlflow.db").rename(root / "away.db")
    (root / "registry" / "mlflow.db").write_text("damaged " * 1000)
    controller.review(site.hub, MODEL)
    with pytest.raises(InputError, match="MLflow failed"):
        settle(site.hub, MODEL)
    site.poll()
    assert len(site.running(1, None)) == 10
    gateway = site.gateways[0]
    assert gateway.manifest.withdrawn == [candidate.bundle_sha256]
    assert gateway.send("GET", f"/v1/bundles/{candidate.bundle_sha256}/manifest.json")[0] == 404
    last = fleet_view(site.hub).history[0]
    assert (last.action, last.in_registry) == ("rolled_back", False)
    assert "wave-1 failed: % of time under a warning: 50 (limit 3.5, incumbent 1)" in last.why

    (root / "away.db").replace(root / "registry" / "mlflow.db")
    settle(site.hub, MODEL)
    assert stages(site.hub)[1] == "rolled_back"
    with pytest.raises(InputError, match="it is rolled back"):
        site.start()


def test_an_ungated_or_changed_version_is_never_released(site, root):
    with pytest.raises(InputError, match="version 3: it has not passed the gate"):
        operations.start(site.hub, MODEL, None, "ops", "the newest")
    run_id = site.hub.registry.version(MODEL, 2).bundle_run_id
    [card] = (root / "registry").rglob(f"{run_id}/**/card.txt")
    card.write_text("changed")
    with pytest.raises(InputError, match="version 2: its files have changed in the registry"):
        site.start()
    site.review()
    site.poll()
    assert len(site.running(1, None)) == 10
    assert stages(site.hub) == ["full", "validated", "development"]


def test_an_operator_passes_missing_evidence_only_on_the_record_and_a_failure_never(site, root):
    site.start()
    held = operations.advance(site.hub, MODEL, "ops", "in a hurry")
    assert (held.advanced, held.judgement.decision) == (False, "hold")
    with pytest.raises(InputError, match='it is at shadow, not at "wave-1"'):
        waive(site.hub, "wave-1")
    (root / "release.yaml").write_text("plan: {waves: [{share_pct: 100}]}")  # too late to count

    def waive_shadow(hub):
        try:
            return operations.advance(hub, MODEL, "ops", "no data yet", "shadow").advanced
        except InputError:
            return False

    with ThreadPoolExecutor() as pool:
        assert sum(pool.map(waive_shadow, [Hub(root, site.hub.registry) for _ in range(4)])) == 1
    assert site.states == ["waived", "running", "waiting", "waiting"]
    settle(site.hub, MODEL)
    entry = site.hub.registry.history(MODEL)[-1]
    assert entry.details["waived"]
    assert entry.why.startswith("shadow waived: no data yet (lacking gateways reporting: 0")

    for gateway in site.gateways:
        gateway.behaviour[2, "active"] = None
    site.poll()
    outcome = operations.advance(site.hub, MODEL, "ops", "anyway", "wave-1")
    assert (outcome.advanced, outcome.release.stage) == (False, "rolled_back")
    assert 'says "the self-test failed"' in outcome.judgement.reason


def test_silence_holds_and_is_logged_once(open_site):
    site = open_site(silent_after_s=1e-6)
    site.start()
    site.poll()
    site.review()
    assert site.review().steps[0].judgement.reason == "gateways reporting: 0 (needed 3)"
    assert [entry.action for entry in fleet_view(site.hub, MODEL).history][:2] == ["hold", "gray"]


def test_assignments_outlast_new_gateways_and_a_revoked_one_no_longer_counts(site):
    site.start()
    site.poll()
    faulty, *others = site.running(1, 2)
    faulty.behaviour[2, "shadow"] = None
    faulty.report()
    assert site.release.steps[0].judgement.decision == "roll_back"
    with site.hub.database.writing() as sql:
        tokens.revoke(sql, [faulty.name], "ops", "stolen")
    site.gateways.remove(faulty)
    site.gateways += enrol_gateways(site.hub, site.url, 11, "later")
    site.poll()
    assert site.review().steps[0].state == "running"  # those just drawn have yet to report
    site.poll()
    assert len(site.running(1, 2)) == 6
    assert all(gateway.runs == (1, 2) for gateway in others)


def test_a_gateway_outside_the_new_scope_keeps_the_last_model_that_covers_it(site):
    narrow = SCOPE.model_copy(update={"capacity_ah": (200, 300)})
    operations.start(site.hub, MODEL, register(site.hub.registry, scope=narrow), "ops", "large")
    waive(site.hub, "shadow", "wave-1", "wave-2", "wave-3")
    site.poll()
    assert site.release.stage == "full"
    assert all(gateway.fetched == {1} for gateway in site.running(1, None))
    assert len(site.running(1, None)) == 10


def test_a_first_release_is_judged_against_no_bundle(site):
    settle(site.hub, MODEL)
    site.hub.registry.move(MODEL, 1, "rolled_back", who="another workspace", why="a test")
    site.start()
    for _ in range(4):
        site.poll()
        release = site.review()
    assert release.stage == "full"
    assert all(gateway.fetched == {2} for gateway in site.gateways)


@pytest.mark.parametrize("dies", ["before", "after"])
def test_a_crash_at_any_write_to_the_registry_is_made_good(root, dies):
    class Crash(BaseException):
        pass

    class Crashing(Registry):
        """Dies at the first try of each write."""

        tried = set()

        def _once(self, write, *arguments, **options):
            first = (mark := (*arguments, options.get("key"))) not in self.tried
            self.tried.add(mark)
            result = None if first and dies == "before" else write(*arguments, **options)
            if first:
                raise Crash
            return result

        def move(self, *arguments, **options):
            return self._once(super().move, *arguments, **options)

        def record(self, *arguments, **options):
            return self._once(super().record, *arguments, **options)

    def restart_until_settled():
        with pytest.raises(Crash):
            settle(hub, MODEL)
        for _ in range(5):
            with suppress(Crash):
                return settle(Hub(root, hub.registry), MODEL)
        raise AssertionError("it makes no headway")

    (root / "release.yaml").write_text("plan: {waves: [{share_pct: 100}]}")
    hub = Hub(root, Crashing(root / "registry"))
    restart_until_settled()
    with pytest.raises(Crash):
        operations.start(hub, MODEL, 2, "ops", "a test")
    restart_until_settled()
    for step in ("shadow", "wave-1"):
        waive(hub, step)
        restart_until_settled()
    actions = [entry.action for entry in hub.registry.history(MODEL) if entry.version == 2]
    assert actions == ["register", "gray", "plan", "advance", "verdict", "full"]


def test_a_damaged_copy_is_not_sent_and_is_restored(site, root):
    site.review()
    gateway = site.gateways[0]
    gateway.update()
    sha256 = gateway.manifest.active.bundle_sha256
    path, file = (
        f"/v1/bundles/{sha256}/notes/card.txt",
        site.hub.bundles.folder(sha256) / "notes/card.txt",
    )
    content = file.read_bytes()
    file.write_bytes(content[:-1])
    assert gateway.send("GET", path)[0] == 503
    controller.keep_in_step(site.hub, MODEL)
    assert gateway.send("GET", path) == (200, content)


def test_the_sequence_rises_after_a_restore_from_a_backup(root, tmp_path):
    open_hub(root)
    backup = shutil.copytree(root, tmp_path / "backup")
    sequences = [
        manifests.export(open_hub(each), MODEL, tmp_path / "out").sequence
        for each in (root, backup)
    ]
    assert sequences[0] < sequences[1]


def test_a_gateway_that_took_a_release_from_a_folder_goes_on_with_the_server(site, tmp_path):
    site.review()
    gateway = site.gateways[0]
    gateway.poll()
    gateway.manifest = exported = manifests.export(site.hub, MODEL, tmp_path / "out")
    gateway.poll()
    renewed = gateway.manifest
    assert renewed.sequence > exported.sequence

    # A gateway's word cannot move the counter that all of them share.
    claim = gateway.next_report() | {"manifest_sequence": 2**60}
    assert gateway.send("POST", "/v1/reports", claim)[0] == 200
    gateway.update()
    assert gateway.manifest == renewed
