"""`assess --state` must give what one run over everything gives, for less work."""

import json
import shutil

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import packwatch as api
from packwatch.assessment.saved import open_state
from packwatch.core.locations import Location
from packwatch.monitor.monitor import Monitor
from packwatch.telemetry.intake import Intake
from support.fleets import CAPACITY_AH, assert_same_files, by_day, pack_log

LOG = pack_log(1)
DAY_ROWS, HOUR_ROWS = 288, 12


class Site:
    def __init__(self, root, monkeypatch):
        self.root, self.logs, self.state = root, root / "logs", root / "state"
        self.logs.mkdir()
        self.options = {"capacity_ah": CAPACITY_AH, "report": False}
        self.rows, self.files = 0, []
        update, add_file = Monitor.update, Intake.add_file

        def counted_update(monitor, samples):
            self.rows += len(samples)
            return update(monitor, samples)

        def noted_add_file(intake, path, location):
            self.files.append(location.name)
            add_file(intake, path, location)

        monkeypatch.setattr(Monitor, "update", counted_update)
        monkeypatch.setattr(Intake, "add_file", noted_add_file)
        monkeypatch.setenv("PACKWATCH_WORKERS", "1")

    def write(self, name, rows):
        rows.to_csv(self.logs / name, index=False)

    def night(self, source=None):
        self.rows, self.files = 0, []
        out = self.root / "nightly"
        return api.assess(source or self.logs, out=out, state=self.state, **self.options)

    def assert_as_one_run(self):
        api.assess(self.logs, out=self.root / "whole", **self.options)
        assert_same_files(self.root / "nightly", self.root / "whole")


@pytest.fixture
def site(tmp_path, monkeypatch):
    return Site(tmp_path, monkeypatch)


def test_each_night_reads_only_what_is_new(site, demo_workspace, monkeypatch):
    monkeypatch.setattr("packwatch.assessment.parts.ROW_GROUP_VALUES", 20_000)
    site.options["model"] = demo_workspace / "models/demo"
    days = by_day(LOG)
    for number, rows in enumerate(days):
        site.write(f"{number}.csv", rows)
        site.options["report"] = rows is days[-1]
        result = site.night()
        assert site.files == [f"{number}.csv"]
        assert site.rows <= len(rows) + 2 * HOUR_ROWS
    assert any(event["source"] == "model" for event in result.events)
    site.night()
    assert (site.files, site.rows) == ([], 0)
    site.assert_as_one_run()


def test_files_that_were_read_may_be_moved_away(site):
    site.write("a.csv", LOG[:800])
    site.night()
    (site.logs / "a.csv").unlink()
    site.write("b.csv", LOG[800:])
    site.night()
    site.write("a.csv", LOG[:800])
    site.assert_as_one_run()


def test_a_log_that_grows_is_assessed_from_where_it_ended(site):
    for end in (900, 1000, 1001):
        site.write("a.csv", LOG[:end])
        site.night()
    assert site.rows <= 2 * HOUR_ROWS + 1
    site.assert_as_one_run()


def test_a_log_that_rotates_loses_no_row(site):
    for start in (0, 400):
        site.write("a.csv", LOG[start : start + 500])
        states = site.night().states
    site.write("a.csv", LOG[:900])
    pd.testing.assert_frame_equal(states, api.assess(site.logs, **site.options).states)


@settings(max_examples=6)
@given(st.lists(st.tuples(st.integers(0, 1200), st.integers(60, 500)), min_size=2, max_size=3))
def test_exports_may_overlap_and_come_in_any_order(tmp_path_factory, spans):
    with pytest.MonkeyPatch.context() as monkeypatch:
        site = Site(tmp_path_factory.mktemp("site"), monkeypatch)
        for number, (start, rows) in enumerate(spans):
            site.write(f"{number}.csv", LOG[start : start + rows])
            site.night()
        site.assert_as_one_run()


def test_a_corrected_file_a_new_pack_and_new_settings_reach_the_results(site):
    site.write("a.csv", LOG[:600])
    site.write("b.csv", LOG[600:])
    site.night()
    site.write("a.csv", LOG[:600].assign(cell_v_3=lambda rows: rows.cell_v_3 + 0.01))
    site.night()
    site.assert_as_one_run()
    site.write("c.csv", pack_log(2, probes=3))
    site.night()
    assert site.rows == len(pack_log(2, probes=3))
    site.assert_as_one_run()
    site.options |= {"capacity_ah": 110, "pack": {"timezone": "Asia/Shanghai"}}
    site.night()
    site.assert_as_one_run()


def test_cycle_tables_go_on_too(site):
    table = pd.DataFrame({"device_id": "c", "cycle": range(1, 201)})
    table["capacity_ah"] = 100 - 0.02 * table.cycle
    for name, rows in (("a.csv", table[:120]), ("b.csv", table[120:])):
        site.write(name, rows)
        site.night()
    site.assert_as_one_run()


def test_a_pack_that_failed_catches_up_when_its_file_is_mended(site):
    both = pd.concat([LOG, pack_log(0)]).sort_values("time", kind="stable", ignore_index=True)
    site.write("a.csv", both[:1500])
    site.night()
    broken = both[1500:].astype({"cell_v_1": object})
    broken.loc[broken.index[broken.device_id == "rack 1"][5], "cell_v_1"] = "3.3x1"
    site.write("b.csv", broken)
    with pytest.warns(UserWarning, match="rack 1"):
        assert site.night().states.device_id.unique().tolist() == ["rack 0"]
    site.write("b.csv", both[1500:])
    site.night()
    assert site.rows < len(both) - 1500
    site.assert_as_one_run()


def test_a_run_that_is_cut_short_leaves_the_state_as_it_was(site, monkeypatch):
    site.write("a.csv", LOG[:800])
    site.night()
    before = {path: path.read_bytes() for path in site.state.rglob("*") if path.is_file()}
    site.write("b.csv", LOG[800:])

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("packwatch.assessment.run.write_texts", interrupt)
        with pytest.raises(KeyboardInterrupt):
            site.night()
    assert {path: path.read_bytes() for path in site.state.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("ending", ["part", "state"])
def test_what_is_damaged_in_the_state_is_made_again(site, ending):
    site.write("a.csv", LOG[:800])
    site.night()
    for path in site.state.rglob(f"*.{ending}"):
        path.write_bytes(path.read_bytes()[:100])
    site.write("b.csv", LOG[800:])
    site.night()
    site.assert_as_one_run()


def test_damaged_rows_are_not_passed_over(site):
    site.write("a.csv", LOG[:800])
    site.night()
    next(site.state.rglob("*.rows")).write_bytes(b"")
    site.write("b.csv", LOG[800:])
    with pytest.raises(api.InputError, match="missing or damaged"):
        site.night()


def test_a_state_folder_is_refused_if_busy_newer_or_the_users(site):
    site.write("a.csv", LOG[:100])
    site.night()
    with open_state(Location.of(site.state)), pytest.raises(api.InputError, match="is using it"):
        site.night()
    (site.state / "state.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(api.InputError, match="Upgrade"):
        site.night()
    assert list(site.state.rglob("*.rows"))
    shutil.rmtree(site.state)
    site.state = site.logs
    with pytest.raises(api.InputError, match="holds other files"):
        site.night()
    assert [path.name for path in site.logs.iterdir()] == ["a.csv"]
