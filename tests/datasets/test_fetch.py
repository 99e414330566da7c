import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest

from packwatch.core.errors import InputError
from packwatch.datasets.public.catalogue import PUBLIC_SETS
from packwatch.datasets.public.fetch import PublicFile, download, files_of
from support.command import packwatch

CONTENT = b"cycle,capacity\n1,1.1\n"
FILE = PublicFile("lab/x/a.csv", len(CONTENT), hashlib.sha256(CONTENT).hexdigest(), "a.csv")


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A folder, and its address on the loopback interface."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    folder = tmp_path / "mirror"
    folder.mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield folder, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_file_is_downloaded_once_and_mended_if_damaged(mirror, tmp_path):
    folder, url = mirror
    (folder / "a.csv").write_bytes(CONTENT)
    assert [download(FILE, url, tmp_path) for _ in range(2)] == [True, False]
    (tmp_path / FILE.path).write_bytes(b"damaged")
    assert download(FILE, url, tmp_path)
    assert (tmp_path / FILE.path).read_bytes() == CONTENT


@pytest.mark.parametrize("served", [None, CONTENT[:-1], CONTENT * 2, CONTENT.upper()])
def test_other_bytes_are_never_kept(mirror, tmp_path, served):
    folder, url = mirror
    if served:
        (folder / "a.csv").write_bytes(served)
    with pytest.raises(InputError, match="SHA-256 differs" if served else "404"):
        download(FILE, url, tmp_path)
    assert not list((tmp_path / "lab/x").iterdir())


def test_the_command_shows_the_credit_and_refuses_unknown_names(mirror, tmp_path):
    def fetch(name):
        env = {"PACKWATCH_DATA": str(tmp_path / "data")}
        return packwatch("data", "fetch", name, "--base-url", mirror[1], env=env, status=2)

    assert "Choose one of hust" in fetch("other").stderr
    assert "Licence: GPL-3.0" in fetch("home").stdout


def test_fetched_sets_equal_those_behind_our_figures(measured_data, mirror, tmp_path):
    folder, url = mirror
    for file in (file for name in PUBLIC_SETS for file in files_of(name)):
        served = folder / unquote(file.address)
        served.parent.mkdir(parents=True, exist_ok=True)
        served.symlink_to(measured_data / file.path)
    root = tmp_path / "data"
    packwatch("data", "fetch", *PUBLIC_SETS, "--base-url", url, env={"PACKWATCH_DATA": str(root)})
    for public in PUBLIC_SETS.values():
        for path in (measured_data / public.folder).rglob("*.*"):
            copy = root / path.relative_to(measured_data)
            assert copy.read_bytes() == path.read_bytes()
            copy.unlink()
