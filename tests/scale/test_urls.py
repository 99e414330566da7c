"""Every path of `ingest` and `assess` may be a URL."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pandas as pd
import pytest

import packwatch as api
from packwatch.telemetry.ingest import ingest
from packwatch.telemetry.pack import PackDescription
from support.fleets import CAPACITY_AH, assert_same_files, pack_log

LOG = pack_log(1)


@pytest.fixture
def bucket():
    system = fsspec.filesystem("memory")
    yield system
    system.rm("/site", recursive=True)


def test_logs_settings_model_state_and_results(bucket, demo_workspace, tmp_path):
    (site := tmp_path / "site").mkdir()
    (site / "pack.yaml").write_text(f"capacity_ah: {CAPACITY_AH}\nprotection: {{profile: p.yaml}}")
    (site / "p.yaml").write_text("cell_high_stop_v: 3.62")
    LOG[:700].to_csv(site / "a.csv", index=False)
    LOG[700:].to_parquet(site / "b.parquet")
    model = demo_workspace / "models/demo"
    api.assess(site, pack=site / "pack.yaml", model=model, out=tmp_path / "local")
    bucket.put(str(site), "/site", recursive=True)
    bucket.put(str(model), "/site/model", recursive=True)
    places = {name: f"memory://site/{name}" for name in ("model", "state", "out")}
    for name in ("a.csv", "b.parquet"):
        api.assess(f"memory://site/{name}", pack="memory://site/pack.yaml", **places)
    bucket.get("/site/out", str(tmp_path / "remote"), recursive=True)
    assert_same_files(tmp_path / "remote", tmp_path / "local")


def test_ingest_leaves_only_its_results(bucket):
    bucket.pipe("/site/logs/a.csv", LOG.to_csv(index=False).encode())
    ingest(["memory://site/logs"], PackDescription(), "memory://site/out")
    names = ["quality.json", "rejected.csv", "telemetry.parquet"]
    assert bucket.find("/site/out") == [f"/site/out/{name}" for name in names]
    assert len(pd.read_parquet("memory://site/out/telemetry.parquet")) == len(LOG)


def test_a_web_server_is_read_and_no_secret_is_told(tmp_path):
    pytest.importorskip("aiohttp")
    LOG.to_csv(tmp_path / "a.csv", index=False)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://me:secret@127.0.0.1:{server.server_port}"
        try:
            result = api.assess(f"{url}/a.csv?key=secret", capacity_ah=CAPACITY_AH)
            with pytest.raises(api.InputError, match=r"b\.csv") as caught:
                api.assess(f"{url}/b.csv?key=secret", capacity_ah=CAPACITY_AH)
        finally:
            server.shutdown()
    assert len(result.states) == len(LOG)
    assert "secret" not in f"{caught.value} {result.summary}"


def test_an_unknown_protocol_is_named():
    with pytest.raises(api.InputError, match=r"nosuch://a\.csv"):
        api.assess("nosuch://a.csv", capacity_ah=CAPACITY_AH)
