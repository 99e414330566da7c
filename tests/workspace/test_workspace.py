import subprocess
from pathlib import Path

import pytest
import yaml

from packwatch.workspace.create import create_workspace
from packwatch.workspace.dvc_file import stage_entries, update_dvc_file
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.settings import find_workspace
from support.command import dvc, packwatch
from support.editing import edit

REPOSITORY = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("place", ["no git", "git root", "in git", "ignored"])
def test_a_workspace_works_in_or_outside_git(tmp_path, place):
    if place != "no git":
        subprocess.run(["git", "init", "-q", tmp_path], check=True)
        (tmp_path / ".gitignore").write_text("ignored/\n")
    root = tmp_path if place == "git root" else tmp_path / place
    create_workspace(root)
    assert "demo.evaluate" in dvc("stage", "list", cwd=root).stdout


def test_init_again_keeps_the_users_files_and_stages(tmp_path):
    create_workspace(tmp_path)
    (tmp_path / "models/demo.yaml").write_text("scope: {}\nrul:\n")
    with (tmp_path / "dvc.yaml").open("a") as file:
        file.write("  mine:\n    cmd: echo  # a remark\n")
    assert create_workspace(tmp_path) == []
    update_dvc_file(Pipeline.open("demo", tmp_path))
    text = (tmp_path / "dvc.yaml").read_text()
    assert "# a remark" in text
    assert {"mine", "demo.rul"} <= yaml.safe_load(text)["stages"].keys()
    assert "demo.soh" not in text


def test_init_adds_to_a_gitignore_and_keeps_a_stage_frozen(tmp_path):
    (tmp_path / ".gitignore").write_text("mine")
    create_workspace(tmp_path)
    edit(tmp_path / "dvc.yaml", lambda file: file["stages"]["demo.soh"].update(frozen=True))
    create_workspace(tmp_path)
    assert (tmp_path / ".gitignore").read_text().split() == ["mine", "/build/", "/registry/"]
    assert yaml.safe_load((tmp_path / "dvc.yaml").read_text())["stages"]["demo.soh"]["frozen"]


def test_another_projects_pipelines_are_no_workspace(tmp_path):
    (tmp_path / "pipelines").mkdir()
    (tmp_path / "pipelines/build.yaml").touch()
    assert find_workspace(tmp_path) is None


def test_the_repositorys_own_stages_are_current():
    stages = yaml.safe_load((REPOSITORY / "dvc.yaml").read_text())["stages"]
    assert stage_entries(Pipeline.open("demo", REPOSITORY)).items() <= stages.items()


def test_bad_usage_gets_status_2_and_a_cure(tmp_path):
    assert "packwatch init" in packwatch("run", "demo", cwd=tmp_path, status=2).stderr
    packwatch("init", tmp_path)
    assert "Choose one of demo, " in packwatch("gate", "nope", cwd=tmp_path, status=2).stderr
    unset = packwatch("run", "hust", cwd=tmp_path, status=2, env={"PACKWATCH_DATA": ""})
    assert "PACKWATCH_DATA: it is not set" in unset.stderr


def test_a_stage_that_refuses_its_input_gets_status_2_and_leaves_nothing(tmp_path, measured_data):
    create_workspace(tmp_path)
    path = tmp_path / "pipelines/hust.yaml"
    shared = {"train": ["hust-1-1"], "test": ["hust-1-1"]}
    path.write_text(yaml.safe_dump({**yaml.safe_load(path.read_text()), "split": shared}))
    result = packwatch("run", "hust", cwd=tmp_path, status=2, env={"PACKWATCH_DATA": measured_data})
    assert '"hust-1-1" is in both train and test' in result.stderr
    assert not list(tmp_path.glob("data/*hust*"))
