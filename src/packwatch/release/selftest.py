"""Known inputs and the answers to them, by which a gateway finds that a bundle computes there
what it computed where it was released.

The inputs go straight to the learned models. So the answers hold on any processor, and after an
upgrade of the estimators that feed them.
"""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import FiniteFloat

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.settings import Record, check_format, validate

if TYPE_CHECKING:
    from packwatch.prediction.bundle import Models
    from packwatch.prediction.faults.model import FaultModel
    from packwatch.prediction.life.ensemble import Ensemble

# It fixes the inputs too: other inputs are another format.
_FORMAT = 1
_ROWS = 8
# Networks run in float32, and processors round their sums differently.
_TOLERANCE = 1e-3
_DIGITS = 6
_PLACE = "the self-test"


class SelfTest(Record):
    format_version: int = _FORMAT
    answers: dict[str, list[FiniteFloat]]  # by model and output


def _shares(name: str) -> Floats:
    """From 0 to 1. A hash, unlike a random generator, is the same in every version of NumPy."""
    digest = hashlib.shake_128(name.encode()).digest(2 * _ROWS)
    return np.frombuffer(digest, "<u2").astype(np.float64) / 2**16


def _life_answers(name: str, ensemble: "Ensemble") -> Iterator[tuple[str, Floats]]:
    from packwatch.prediction.life.features import Inputs

    columns = [
        each.lowest + (each.highest - each.lowest) * _shares(f"input {index}")
        for index, each in enumerate(ensemble.input_ranges)
    ]
    # With no baseline, the tolerance applies to the learned part alone.
    inputs = Inputs(np.column_stack(columns), np.zeros(_ROWS), np.ones(_ROWS, np.bool_))
    estimate = ensemble.predict(inputs)
    yield name, estimate.value
    yield f"{name}/width", estimate.high - estimate.low


def _fault_answers(model: "FaultModel") -> Iterator[tuple[str, Floats]]:
    from packwatch.prediction.faults.features import FEATURES

    cells = np.zeros(_ROWS, FEATURES)
    sizes = 2.0 ** np.arange(-2, _ROWS - 2)  # from a quiet cell to one far out
    for name in model.feature_names:
        cells[name] = sizes * (_shares(name) - 0.25)
    cells["score"] = sizes
    evidence = model.evidence(cells)
    yield from ((f"faults/{name}", values) for name, values in evidence.items())
    yield "faults/fused", model.card.fusion.log_odds(evidence)
    yield "faults/kinds", model.kind_probabilities(cells).ravel()


def _answers(models: "Models") -> dict[str, Floats]:
    answers = dict(_fault_answers(models.faults)) if models.faults else {}
    for task, model in (("soh", models.soh), ("rul", models.rul)):
        for name, ensemble in model.ensembles().items() if model else ():
            answers.update(_life_answers(f"{task}/{name}", ensemble))
    return answers


def make_self_test(folder: Path) -> SelfTest:
    from packwatch.prediction.bundle import Bundle

    answers = _answers(Bundle.load(folder).models)
    for name, values in answers.items():
        if not np.isfinite(values).all():
            cause = f"{name} gives a value that is not a finite number"
            raise InputError(folder, cause, "Train the bundle again")
    return SelfTest(answers={k: values.round(_DIGITS).tolist() for k, values in answers.items()})


def run_self_test(models: "Models", content: dict[str, Any]) -> None:
    """Raises InputError unless every model gives the expected answers."""
    check_format(content.get("format_version"), _FORMAT, _PLACE)
    test = validate(SelfTest, content, _PLACE, "Issue the release again")
    cure = "Compare the versions of Packwatch and its libraries with those of the server"
    answers = _answers(models)
    for name in sorted(answers.keys() | test.answers.keys()):
        found, expected = answers.get(name), test.answers.get(name)
        if found is None or expected is None or len(found) != len(expected):
            raise InputError(_PLACE, f"it and the bundle do not agree on having {name}", cure)
        for row in np.flatnonzero(~np.isclose(found, expected, _TOLERANCE, _TOLERANCE))[:1]:
            raise InputError(_PLACE, f"{name} gives {found[row]:g}, not {expected[row]:g}", cure)
