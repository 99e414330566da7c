"""The lifecycle and its audit log, in a real embedded MLflow."""

import json
import multiprocessing
import shutil
import sqlite3
from contextlib import closing
from typing import get_args

import pytest
from alembic import command, config
from hypothesis import given
from hypothesis import strategies as st
from mlflow.store import db_migrations

from packwatch.core.errors import InputError
from packwatch.core.files import content_sha256
from packwatch.evaluation.verdict import Verdict
from packwatch.prediction.manifest import bundle_sha256
from packwatch.release.lifecycle import Stage, in_stage, step
from packwatch.release.registry import Registry
from support.operators import contend
from support.registered import BY, register, release, stages


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Model "m": version 1 is full, 2 and 3 are validated, and 4 failed the gate."""
    folder = tmp_path_factory.mktemp("original")
    registry = Registry(folder / "registry")
    release(registry, "m", register(registry, "m", folder / "v1").version)
    for number in (2, 3, 4):
        register(registry, "m", folder / f"v{number}", passed=number < 4)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original / "registry", tmp_path / "registry")


@pytest.fixture
def registry(folder):
    return Registry(folder)


def sql(folder, *statements):
    with closing(sqlite3.connect(folder / "mlflow.db")) as database, database:
        return [database.execute(statement).fetchall() for statement in statements][-1]


def test_a_release_and_its_rollback_are_logged_and_shown_in_mlflow(registry, original):
    def aliases():
        return {k: int(v) for k, v in registry.client.get_registered_model("m").aliases.items()}

    registry.move("m", 2, "gray", **BY)
    assert aliases() == {"full": 1, "gray": 2}
    registry.move("m", 2, "full", **BY)
    assert stages(registry, "m")[:2] == ["superseded", "full"]
    for _ in range(2):  # as by a caller that was cut off
        version = registry.move("m", 2, "rolled_back", who="李工", why="误报过多")
    assert (registry.production("m").number, aliases()) == (1, {"full": 1})
    assert registry.client.get_model_version("m", "2").tags["stage"] == "rolled_back"
    *_, gray, full, last = registry.history("m")
    assert [gray.action, full.action, last.action] == ["gray", "full", "rolled_back"]
    assert (last.who, last.why, last.version) == ("李工", "误报过多", 2)
    assert version.bundle_sha256 == bundle_sha256(original / "v2/bundle")
    assert (version.dataset_version, version.waivers) == ("d1", ["field_data"])


@pytest.mark.parametrize(
    ("number", "stage", "reason"),
    [
        (4, "validated", "not passed the gate"),
        (4, "gray", "not passed the gate"),
        (4, "full", "not passed the gate"),
        (2, "full", "next stage is gray"),
        (1, "gray", "cannot go to gray"),
        (9, "gray", "no version 9"),
    ],
)
def test_no_step_can_be_skipped(original, number, stage, reason):
    registry = Registry(original / "registry")
    before = registry.history("m")
    with pytest.raises(InputError, match=reason):
        registry.move("m", number, stage, **BY)
    assert registry.history("m") == before


@given(st.randoms(use_true_random=True))
def test_whatever_is_tried_only_a_gated_version_reaches_full_and_by_way_of_gray(original, random):
    versions = {each.number: each for each in Registry(original / "registry").versions("m")}
    been_gray = {1}
    for _ in range(150):
        number, stage = random.randint(1, 4), random.choice(get_args(Stage))
        try:
            versions |= {each.number: each for each in step(versions, versions[number], stage)}
        except InputError:
            continue
        now = [each.stage for each in versions.values()]
        assert max(now.count("gray"), now.count("full")) <= 1
        been_gray |= {each.number for each in versions.values() if each.stage == "gray"}
        full = in_stage(versions.values(), "full")
        assert full is None or full.number in been_gray
    assert versions[4].stage == "development"


def test_gray_needs_a_free_place_and_a_comparison_with_todays_production(registry, tmp_path):
    registry.move("m", 2, "gray", **BY)
    with pytest.raises(InputError, match="version 2 is still in gray"):
        registry.move("m", 3, "gray", **BY)
    registry.move("m", 2, "full", **BY)
    with pytest.raises(InputError, match="not compared it with version 2"):
        registry.move("m", 3, "gray", **BY)
    assert register(registry, "m", tmp_path / "v3").version == 3
    assert registry.move("m", 3, "gray", **BY).stage == "gray"


def test_the_latest_verdict_counts_until_a_version_is_released(registry, tmp_path):
    assert register(registry, "m", tmp_path / "v2", passed=False).stage == "development"
    registry.move("m", 1, "rolled_back", **BY)
    assert register(registry, "m", tmp_path / "v1").stage == "rolled_back"
    assert registry.production("m") is None


def test_a_verdict_on_another_bundle_registers_nothing(registry, original):
    verdict = Verdict.model_validate_json((original / "v2/results/gate.json").read_text())
    with pytest.raises(InputError, match="not judged this bundle"):
        registry.register("m", original / "v4/bundle", original / "v2/results", verdict, {})


def test_edited_tags_and_aliases_release_nothing_and_are_put_right(registry):
    registry.client.set_model_version_tag("m", "4", "stage", "validated")
    registry.client.set_registered_model_alias("m", "full", "4")
    with pytest.raises(InputError, match="not passed the gate"):
        registry.move("m", 4, "gray", **BY)
    registry.move("m", 2, "gray", **BY)
    assert int(registry.client.get_model_version_by_alias("m", "full").version) == 1
    assert registry.client.get_model_version("m", "4").tags["stage"] == "development"


def test_a_model_deleted_in_mlflow_can_be_rolled_back_and_keeps_its_numbers(registry, tmp_path):
    release(registry, "m", 2)
    registry.client.delete_registered_model("m")
    registry.move("m", 2, "rolled_back", **BY)
    assert register(registry, "m", tmp_path / "v5").version == 5
    assert stages(registry, "m") == ["full", "rolled_back", "validated", "development", "validated"]


def test_versions_from_before_the_log_are_adopted_but_not_on_their_tags_word(folder):
    sql(
        folder,
        "DELETE FROM experiment_tags",
        "DELETE FROM experiments WHERE name = 'packwatch.audit.m'",
        "UPDATE model_version_tags SET value = '1' WHERE key = 'format_version'",
        "UPDATE model_version_tags SET value = 'pass' WHERE key = 'verdict'",
    )
    registry = Registry(folder)
    with pytest.raises(InputError, match="no passing verdict"):
        registry.move("m", 4, "gray", **BY)
    registry.move("m", 2, "gray", **BY)
    assert [entry.action for entry in registry.history("m")] == ["adopt", "gray"]


@pytest.mark.parametrize(
    ("tampering", "reason"),
    [
        ("UPDATE params SET value = replace(value, 'operator', 'other')", "not match its hash"),
        ("UPDATE params SET value = substr(value, 9) WHERE key = '00000002.00'", "cannot be read"),
        ("DELETE FROM params WHERE key = '00000003.00'", "does not follow"),
        ("DELETE FROM params WHERE key = '00000006.00'", "last entries are missing"),
        ("DELETE FROM params", "last entries are missing"),
        ("DELETE FROM experiment_tags", "it is missing"),
    ],
)
def test_an_altered_log_is_noticed_by_every_reader(folder, registry, tampering, reason):
    sql(folder, tampering)
    for read in (registry.history, registry.production, registry.versions):
        with pytest.raises(InputError, match=f"has been altered.*{reason}"):
            read("m")


def test_a_log_rewritten_with_new_hashes_differs_from_the_workspaces_note(folder, tmp_path):
    registry = Registry(folder)
    note = register(registry, "m", tmp_path / "v5")
    assert registry.holds(note)
    [[text]] = sql(folder, "SELECT value FROM params WHERE key = '00000007.00'")
    entry = {**json.loads(text), "who": "somebody else"}
    del entry["sha256"]
    sha256 = content_sha256(entry)
    forged = json.dumps({**entry, "sha256": sha256})
    sql(
        folder,
        f"UPDATE params SET value = '{forged.replace(chr(39), 2 * chr(39))}' "
        "WHERE key = '00000007.00'",
        f"UPDATE tags SET value = '{sha256}' WHERE key = 'head_sha256'",
    )
    with pytest.raises(InputError, match=r"differs from what registration\.json notes"):
        registry.holds(note)


@pytest.mark.parametrize(
    "change",
    [
        lambda run: (run / "bundle/soh/model.json").write_text("{}"),
        lambda run: (run / "bundle/soh/model.json").unlink(),
        lambda run: (run / "bundle/soh/more.json").write_text("{}"),
        lambda run: shutil.rmtree(run / "bundle"),
        lambda run: (run / "bundle/manifest.json").write_text(
            (run / "bundle/manifest.json").read_text().replace("200.0", "900.0")
        ),
    ],
    ids=["changed", "deleted", "added", "all deleted", "wider scope"],
)
def test_changed_files_are_neither_handed_out_nor_released(folder, registry, tmp_path, change):
    version, copy = registry.version("m", 2), registry.download("m", 1, tmp_path / "copy")
    change(folder / "artifacts/m" / version.bundle_run_id / "artifacts")
    with pytest.raises(InputError, match=r"version 2: its .* (changed|missing)"):
        registry.download("m", 2, copy)
    assert bundle_sha256(copy) == registry.version("m", 1).bundle_sha256
    with pytest.raises(InputError, match=r"version 2: its .* (changed|missing)"):
        registry.move("m", 2, "gray", **BY)


def test_a_file_that_no_hash_covers_is_left_behind(folder, registry, tmp_path):
    run_id = registry.version("m", 1).bundle_run_id
    (folder / "artifacts/m" / run_id / "artifacts/bundle/.hidden").write_text("x")
    assert not (registry.download("m", 1, tmp_path / "copy") / ".hidden").exists()


def test_a_changed_verdict_is_refused(folder, registry, tmp_path):
    assert not registry.download_evaluation("m", 2, "../bundle/manifest.json", tmp_path / "file")
    run_id = registry.version("m", 2).verdict_run_id
    with (folder / "artifacts/m" / run_id / "artifacts/evaluation/gate.json").open("a") as file:
        file.write(" ")
    with pytest.raises(InputError, match=r"gate\.json has changed"):
        registry.move("m", 2, "gray", **BY)


def test_any_text_is_logged_as_given_and_a_key_only_once(registry):
    why = "'; -- \0 \n" + " 电池 " * 4000 + "."
    details = {"share": float("nan"), "file": "bad \udcff byte"}
    first = registry.record("m", "wave", who="me", why=why, details=details, key="wave 1")
    assert registry.record("m", "wave", who="you", why="again", key="wave 1") == first
    assert registry.history("m")[-1] == first
    assert (first.why, first.details["share"]) == (why, None)


@pytest.mark.parametrize(
    ("name", "why", "reason"),
    [("m", " ", "who and why"), ("m", "x" * 10**6, "too long"), ("m' OR 1", "x", "this name")],
    ids=["no reason", "endless reason", "bad name"],
)
def test_what_cannot_be_logged_is_refused_whole(registry, name, why, reason):
    with pytest.raises(InputError, match=reason):
        registry.record(name, "wave", who="me", why=why)
    assert len(registry.history("m")) == 6


def test_reading_makes_no_registry_and_a_damaged_one_is_named(tmp_path):
    registry = Registry(tmp_path / "registry")
    assert (registry.versions("m"), registry.production("m")) == ([], None)
    (tmp_path / "registry").mkdir()
    (tmp_path / "registry/mlflow.db").write_text("not a database" * 100)
    with pytest.raises(InputError, match="restore the folder"):
        registry.versions("m")


def test_two_processes_acting_at_once_leave_one_whole_history(tmp_path):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["mlflow.store.tracking.sqlalchemy_store"])  # seconds, once
    barrier, folder, rounds = context.Barrier(2), tmp_path / "registry", 3
    operators = [
        context.Process(target=contend, args=(folder, tmp_path / who, barrier, rounds))
        for who in ("a", "b")
    ]
    for operator in operators:
        operator.start()
    for operator in operators:
        operator.join()
    assert [operator.exitcode for operator in operators] == [0, 0]
    registry = Registry(folder)
    for name in (f"m{number}" for number in range(rounds)):
        history = registry.history(name)
        actions = [entry.action for entry in history]
        [winner] = [entry.who for entry in history if entry.action == "gray"]
        told = [(tmp_path / who / f"{name}.txt").read_text() for who in ("a", "b")]
        assert told == ["gray" if who == winner else "refused" for who in ("a", "b")]
        assert sorted(stages(registry, name)) == ["gray", "validated", "validated"]
        assert [actions.count(each) for each in ("register", "note", "wave")] == [4, 10, 1]
        shown = registry.client.search_model_versions(f"name = '{name}'")
        assert {int(each.version): each.tags["stage"] for each in shown} == {
            each.number: each.stage for each in registry.versions(name)
        }


def test_a_registry_of_an_older_mlflow_is_upgraded(original, folder, tmp_path):
    settings = config.Config(f"{db_migrations.__path__[0]}/alembic.ini")
    settings.set_main_option("script_location", db_migrations.__path__[0])
    settings.set_main_option("sqlalchemy.url", f"sqlite:///{folder}/mlflow.db")
    command.downgrade(settings, "-1")
    registry = Registry(folder)
    assert register(registry, "m", tmp_path / "v5").version == 5
    assert registry.history("m")[:-1] == Registry(original / "registry").history("m")
    assert (
        bundle_sha256(registry.download("m", 1, tmp_path / "v1"))
        == registry.version("m", 1).bundle_sha256
    )


def test_a_registry_of_a_newer_mlflow_is_refused_and_left_as_it_is(folder, tmp_path):
    with closing(sqlite3.connect(folder / "mlflow.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'future'")
    before = (folder / "mlflow.db").read_bytes()
    with pytest.raises(InputError, match="Install that version of MLflow"):
        Registry(folder).download("m", 1, tmp_path / "v1")
    assert (folder / "mlflow.db").read_bytes() == before
