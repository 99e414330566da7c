import pickle

import pytest

from packwatch.core.errors import InputError
from packwatch.core.settings import Record, Settings, load_record, load_settings


class Example(Settings):
    capacity_ah: float
    site: str = ""


class Stored(Record):
    format_version: int = 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "gbk"])
def test_settings_read_alike_in_any_encoding(tmp_path, encoding):
    path = tmp_path / "a.yaml"
    path.write_bytes("capacity_ah: 280\r\nsite: 河南储能电站一号\r\n".encode(encoding))
    assert load_settings(Example, path) == Example(capacity_ah=280, site="河南储能电站一号")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("capacity: 1", 'perhaps "capacity_ah"'),
        ("site: a", '"capacity_ah" is missing'),
        ("capacity_ah: lots", "is 'lots', but input should be a valid number"),
        ("capacity_ah: .nan", "finite"),
        ("capacity_ah: 1\ncapacity_ah: 2", "line 2.*set twice"),
        ("capacity_ah: [1", "not valid YAML"),
        ("format_version: 2\ncapacity_ah: 1", "Upgrade Packwatch"),
        ("just words", "holds no settings"),
    ],
)
def test_bad_settings_name_the_place_and_the_cause(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"a\.yaml.*{message}"):
        load_settings(Example, tmp_path / "a.yaml")


@pytest.mark.parametrize("site", ["010", "1:30", "1_2"])
def test_digits_are_read_as_written(tmp_path, site):
    (tmp_path / "a.yaml").write_text(f"capacity_ah: 010\nsite: {site}")
    assert load_settings(Example, tmp_path / "a.yaml") == Example(capacity_ah=10, site=site)


def test_a_newer_format_is_refused_and_an_older_one_opens(tmp_path):
    (tmp_path / "old.json").write_text('{"format_version": 1, "added_later": 0}')
    (tmp_path / "new.json").write_text('{"format_version": 3}')
    assert load_record(Stored, tmp_path / "old.json", "").format_version == 1
    with pytest.raises(InputError, match="Upgrade"):
        load_record(Stored, tmp_path / "new.json", "")


def test_an_error_crosses_processes_whole():
    error = pickle.loads(pickle.dumps(InputError("a.csv", "it is empty", "Export it again")))
    assert str(error) == "a.csv: it is empty. Export it again."
