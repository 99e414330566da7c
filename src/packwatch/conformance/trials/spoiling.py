"""Bad models, made from a copy of a good one."""

import json
import math
from pathlib import Path

from packwatch.prediction.faults.model import CARD_FILE
from packwatch.prediction.manifest import verified_manifest, write_manifest


def spoil_fault_model(bundle: Path, bias: float = math.nan) -> None:
    """Sets the log-odds that its verdicts start from. The bundle still matches its manifest."""
    manifest, file = verified_manifest(bundle), bundle / "faults" / CARD_FILE
    card = json.loads(file.read_bytes())
    card["fusion"]["bias"] = bias
    file.write_text(json.dumps(card))
    write_manifest(
        bundle,
        name=manifest.number.rpartition("-")[0],
        scope=manifest.scope,
        nameplate_ah=manifest.nameplate_ah,
        feature_schema=manifest.feature_schema,
        dataset_version=manifest.dataset_version,
    )
