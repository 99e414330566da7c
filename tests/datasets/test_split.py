import pytest
from hypothesis import given
from hypothesis import strategies as st

from packwatch.core.errors import InputError
from packwatch.datasets.device import DeviceInfo
from packwatch.datasets.split import SplitSettings, assign_splits


def device(name, **fields):
    described = {"source": "field", "kind": "telemetry", "capacity_ah": 100, "cell_count": 16}
    return DeviceInfo(device_id=name, duty="solar", **described, **fields)


FLEET = [device(f"pack{number}", site=f"site{number // 3}") for number in range(60)]


def split_of(devices, **settings):
    splits = assign_splits(devices, SplitSettings(**settings), "fleet.yaml")
    assert sum(map(len, splits.values())) == len(devices)
    return {name: split for split, names in splits.items() for name in names}


@given(st.sets(st.text(min_size=1)), st.integers(0, 99))
def test_new_devices_move_no_old_one(names, seed):
    grown = split_of([*(device(f"new {name}") for name in names), *FLEET], seed=seed)
    assert split_of(FLEET, seed=seed).items() <= grown.items()


def test_a_site_stays_in_one_split():
    placed = split_of(FLEET, by="site", test=["pack0"])
    assert len({(each.site, placed[each.device_id]) for each in FLEET}) == 20
    assert placed["pack2"] == "test"


def test_injected_copies_follow_their_log():
    copies = [device(f"copy{number}", origin="pack0") for number in range(9)]
    placed = split_of([*FLEET, *copies], test=["pack0"])
    assert {placed[each.device_id] for each in copies} == {"test"}


@pytest.mark.parametrize(
    ("extra", "settings", "message"),
    [
        ([], {"train": ["pack1"], "test": ["pack1"]}, '"pack1" is in both train and test'),
        ([], {"by": "site", "train": ["pack0"], "test": ["pack1"]}, '"site0" would be in both'),
        ([device("c", origin="pack0", split="train")], {"test": ["pack0"]}, "would be in both"),
        ([device("pack1")], {}, 'both give device "pack1"'),
        ([device("lost")], {"by": "site"}, '"lost" has none'),
        ([], {"test": ["pack99"]}, "which no source has"),
        ([], {"test_share": 0}, "no device falls in the test split"),
    ],
)
def test_a_split_that_could_leak_is_refused(extra, settings, message):
    with pytest.raises(InputError, match=f"fleet.yaml: .*{message}"):
        split_of([*FLEET, *extra], **settings)
