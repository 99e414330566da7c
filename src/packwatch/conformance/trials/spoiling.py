"""Bad models, made from a copy of a good one."""

import json
import math
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from packwatch.prediction.faults.model import CARD_FILE
from packwatch.prediction.manifest import bundle_files, verified_manifest, write_manifest

_ANY_EVIDENCE = -100.0


def copy_bundle(bundle: Path, copy: Path) -> None:
    for name in bundle_files(bundle):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(bundle / name, copy / name)  # without DVC's read-only mode


def spoil_fault_model(bundle: Path, bias: float = math.nan) -> None:
    """Sets the log-odds that its verdicts start from."""
    _change_fault_card(bundle, lambda card: card["fusion"].update(bias=bias))


def make_cry_wolf(bundle: Path) -> None:
    """It loads and passes its self-test, but warns of any cell that differs a little."""
    thresholds = dict.fromkeys(("learned", "network", "fused"), _ANY_EVIDENCE)
    _change_fault_card(bundle, lambda card: card.update(thresholds=thresholds, least_score=0))


def _change_fault_card(bundle: Path, change: Callable[[dict[str, Any]], None]) -> None:
    """The bundle still matches its manifest."""
    manifest, file = verified_manifest(bundle), bundle / "faults" / CARD_FILE
    card = json.loads(file.read_bytes())
    change(card)
    file.write_text(json.dumps(card))
    write_manifest(
        bundle,
        name=manifest.number.rpartition("-")[0],
        scope=manifest.scope,
        nameplate_ah=manifest.nameplate_ah,
        feature_schema=manifest.feature_schema,
        dataset_version=manifest.dataset_version,
    )
