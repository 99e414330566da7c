"""Bundles and their runs in MLflow, kept in SQLite so that no server is needed."""

import logging
import time
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param

from packwatch.core.errors import InputError
from packwatch.evaluation.verdict import Verdict
from packwatch.prediction.manifest import bundle_sha256, verified_manifest
from packwatch.release.location import adopt_moved_artifacts, artifacts_uri, database_uri
from packwatch.release.registration import REGISTRATION_NAME, Registration, Stage

_TAGS_FORMAT = 1


class Registry:
    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        uri = database_uri(self._folder)
        self._folder.mkdir(parents=True, exist_ok=True)
        for chatty in ("alembic", "mlflow"):
            logging.getLogger(chatty).setLevel(logging.WARNING)
        self.client = MlflowClient(tracking_uri=uri, registry_uri=uri)
        adopt_moved_artifacts(self._folder)

    def holds(self, entry: Registration) -> bool:
        query = f"name = '{entry.name}' and tags.verdict_run_id = '{entry.run_id}'"
        return bool(self.client.search_model_versions(query))

    def register(
        self, name: str, bundle: Path, results: Path, verdict: Verdict, parameters: dict[str, Any]
    ) -> Registration:
        """Log the run, and give the bundle a version; the same bundle keeps the one that it has.

        A bundle that failed the gate is recorded too, and stays in development.
        """
        manifest, sha256 = verified_manifest(bundle), bundle_sha256(bundle)
        if verdict.bundle_sha256 != sha256:
            cause = "the gate has not judged this bundle"
            raise InputError(bundle, cause, f"Run `packwatch run {name}`")
        run_id = self._log_run(name, manifest.number, results, verdict, parameters)
        if not self.client.search_registered_models(f"name = '{name}'"):
            self.client.create_registered_model(name)
        query = f"name = '{name}' and tags.bundle_sha256 = '{sha256}'"
        if known := self.client.search_model_versions(query):
            version = known[0].version
        else:
            self.client.log_artifacts(run_id, str(bundle), "bundle")
            source = f"{self.client.get_run(run_id).info.artifact_uri}/bundle"
            version = self.client.create_model_version(name, source, run_id).version
        stage: Stage = "validated" if verdict.passed else "development"
        for key, value in {
            "format_version": _TAGS_FORMAT,
            "bundle_number": manifest.number,
            "bundle_sha256": sha256,
            "dataset_version": manifest.dataset_version,
            "code_version": manifest.code_version,
            "scope": manifest.scope.model_dump_json(),
            "verdict": "pass" if verdict.passed else "fail",
            "verdict_run_id": run_id,
            "waivers": ", ".join(verdict.waivers),
            "stage": stage,
        }.items():
            self.client.set_model_version_tag(name, str(version), key, value)
        self.client.set_terminated(run_id)
        return Registration(
            name=name,
            version=int(version),
            stage=stage,
            bundle_number=manifest.number,
            run_id=run_id,
        )

    def _log_run(
        self, name: str, number: str, results: Path, verdict: Verdict, parameters: dict[str, Any]
    ) -> str:
        experiment = self.client.get_experiment_by_name(name)
        experiment_id = (
            experiment.experiment_id
            if experiment
            else self.client.create_experiment(name, artifacts_uri(self._folder, name))
        )
        run_id: str = self.client.create_run(experiment_id, run_name=number).info.run_id
        now_ms = int(1000 * time.time())
        self.client.log_batch(
            run_id,
            metrics=[
                Metric(f"{check.source}.{check.name}", check.measured, now_ms, 0)
                for check in verdict.checks
                if check.source and check.measured is not None
            ],
            params=[Param(key, str(value)) for key, value in parameters.items()],
        )
        for path in sorted(results.iterdir()):
            if path.suffix in (".json", ".html") and path.name != REGISTRATION_NAME:
                self.client.log_artifact(run_id, str(path), "evaluation")
        return run_id
