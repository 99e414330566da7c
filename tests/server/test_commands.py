"""The commands with no server running."""

import json
import socket
import sys

import pytest

from packwatch.cli.main import main
from packwatch.release.registry import SERVER_LOG
from packwatch.workspace.releases import open_hub
from support.releasing import MODEL, write_settings


@pytest.fixture
def command(root, monkeypatch, capsys):
    """In this process, which has imported MLflow already."""
    monkeypatch.chdir(root)

    def run(words, status=0):
        monkeypatch.setattr(sys, "argv", ["packwatch", *words.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        output = capsys.readouterr()
        assert ended.value.code == status, output
        return output.err if status == 2 else output.out

    return run


def test_the_release_commands(command, root):
    assert len(command(f"release token add north 南站 --pipeline {MODEL}").split()) == 2
    command("release token revoke north --why stolen")
    assert "南站" in command("release token list")
    old = command("release key")
    assert old != command("release key rotate --why yearly") == command("release key")
    assert "such as 南站" in command("release key retire --why yearly", 2)
    command("release key retire --why yearly --force")
    actions = [entry.action for entry in open_hub(root).registry.history(SERVER_LOG)]
    assert actions == ["token_add", "token_revoke", "key_rotate", "key_retire"]

    assert "has not passed the gate" in command(f"release start {MODEL} --why new", 2)
    assert "Judgement: hold" in command(f"release start {MODEL} --version 2 --why new")
    assert "under way" in command(f"release start {MODEL} --version 2 --why again", 2)
    assert "--waive shadow" in command(f"release advance {MODEL} --why hurry", 1)
    assert "waived" in command(f"release advance {MODEL} --why hurry --waive shadow")
    assert "version 1" in command(f"release export {MODEL} stick")  # never the candidate
    assert "that one back first" in command(f"release rollback {MODEL} --version 1 --why x", 2)
    command(f"release rollback {MODEL} --why \x1b[2J[red]doubts")
    assert " [2J[red]doubts" in command("release status")
    releases = json.loads(command(f"release status {MODEL} --json"))["releases"]
    assert [release["stage"] for release in releases] == ["rolled_back", "full"]


def test_bad_usage_is_explained(command, root):
    assert "no pipeline" in command("release token add north --pipeline other", 2)
    assert "one role" in command("release token add north", 2)
    assert "cannot be used" in command("release token add ../north --operator", 2)
    assert "it has no token" in command("release token revoke nobody --why x", 2)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in command(f"serve --port {taken.getsockname()[1]}", 2)
    (root / "releases").rename(root / "moved")
    (root / "releases").mkdir()
    (root / "releases" / "server.sqlite").write_text("damaged " * 1000)
    assert "from a backup" in command("release status", 2)
    write_settings(root, {"waves": [{"share_pct": 50}]})
    assert "and the last 100" in command("release status", 2)
