"""MLflow's side of a registration: the run with its figures and files, and the model version."""

import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException

from packwatch.core.files import file_sha256
from packwatch.evaluation.verdict import Verdict
from packwatch.release.backend import Backend
from packwatch.release.registration import REGISTRATION_NAME


def log_run(backend: Backend, name: str, verdict: Verdict, parameters: dict[str, Any]) -> str:
    run = backend.client.create_run(backend.experiment(name), run_name=verdict.bundle_number)
    now_ms = int(1000 * time.time())
    backend.client.log_batch(
        run.info.run_id,
        metrics=[
            Metric(f"{check.source}.{check.name}", check.measured, now_ms, 0)
            for check in verdict.checks
            if check.source and check.measured is not None
        ],
        params=[Param(key, str(value)) for key, value in parameters.items()],
    )
    return str(run.info.run_id)


def log_evaluation(backend: Backend, run_id: str, results: Path) -> dict[str, str]:
    """Gives the hash of each file, as MLflow lets anyone overwrite it."""
    hashes = {}
    for path in sorted(results.iterdir()):
        if path.suffix in (".json", ".html") and path.name != REGISTRATION_NAME:
            backend.client.log_artifact(run_id, str(path), "evaluation")
            hashes[path.name] = file_sha256(path)
    return hashes


def log_bundle(
    backend: Backend, name: str, run_id: str, bundle: Path, taken: Collection[int]
) -> int:
    """Gives the new version's number."""
    client = backend.client
    try:
        client.create_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    client.log_artifacts(run_id, str(bundle), "bundle")
    source = f"{client.get_run(run_id).info.artifact_uri}/bundle"
    # MLflow counts from 1 again for a model that was deleted there, but the audit log does not.
    while (number := int(client.create_model_version(name, source, run_id).version)) in taken:
        client.delete_model_version(name, str(number))
    return number
