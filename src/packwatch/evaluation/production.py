"""The production model's figures on the candidate's test devices."""

from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.evaluation.evidence import Evidence, read_evidence
from packwatch.evaluation.verdict import Production

PRODUCTION_NAME = "production.json"


def comparable_evidence(path: Path, production: Production, candidate: Evidence) -> Evidence | None:
    """What the file holds, if that is this production model on the candidate's data and code."""
    try:
        found = read_evidence(path, "")
    except InputError:
        return None
    wanted = production.bundle_sha256, candidate.dataset_version, candidate.code_version
    same = (found.bundle_sha256, found.dataset_version, found.code_version) == wanted
    return found if same else None
