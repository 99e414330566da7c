"""The titles of the dataset's checks, which the evaluation and conformance reports share."""

from collections.abc import Callable
from typing import TypeVar

Text = TypeVar("Text", bound=str)


def dataset_titles(_: Callable[[str], Text]) -> dict[str, Text]:
    return {
        "field_data": _("Devices with field data"),
        "laboratory_data": _("Devices with laboratory data"),
        "synthetic_data": _("Devices with simulated or injected data"),
        "whole_lives": _("Devices followed to their end of life"),
        "tested_duties": _("Duties of the training data that are also tested"),
        "unseen_test_devices": _("Test devices that training never saw"),
        "fault_cases": _("Independent cases of the rarest kind of fault"),
        "metadata": _("Devices with their duty and sampling conditions on record"),
        "data_quality": _("Usable rows of the worst device"),
    }
