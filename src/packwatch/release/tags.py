"""Versions as MLflow's tags and aliases: a copy of the audit log, for its UI and other tools."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from packwatch.prediction.manifest import Scope
from packwatch.release.lifecycle import Stage, Version, in_stage

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion

# In format 1 there was no audit log, and the tags were the record.
_UNLOGGED, _LOGGED = "1", "2"
LOGGED_TAG = ("format_version", _LOGGED)
_ALIASES: tuple[Stage, ...] = ("gray", "full")


def _stored(client: "MlflowClient", name: str) -> list["ModelVersion"]:
    return list(client.search_model_versions(f"name = '{name}'"))


def _tags(version: Version) -> dict[str, str]:
    return {
        "format_version": _LOGGED,
        "bundle_number": version.bundle_number,
        "bundle_sha256": version.bundle_sha256,
        "dataset_version": version.dataset_version,
        "code_version": version.code_version,
        "scope": version.scope.model_dump_json(),
        "verdict": version.verdict,
        "verdict_run_id": version.verdict_run_id,
        "waivers": ", ".join(version.waivers),
        "stage": version.stage,
    }


def write_tags(client: "MlflowClient", name: str, versions: Mapping[int, Version]) -> None:
    """A version that someone has deleted from MLflow's list lives on in the log alone."""
    listed = {int(each.version): each for each in _stored(client, name)}
    if not listed:
        return
    for number, stored in listed.items():
        if version := versions.get(number):
            for key, value in _tags(version).items():
                if stored.tags.get(key) != value:
                    client.set_model_version_tag(name, str(version.number), key, value)
    aliases = client.get_registered_model(name).aliases
    for stage in _ALIASES:
        holder = in_stage((each for each in versions.values() if each.number in listed), stage)
        if holder and str(aliases.get(stage)) != str(holder.number):
            client.set_registered_model_alias(name, stage, str(holder.number))
        elif not holder and stage in aliases:
            client.delete_registered_model_alias(name, stage)


def unlogged_versions(client: "MlflowClient", name: str) -> dict[int, Version]:
    """Those of a registry from before the audit log."""
    return {
        int(each.version): Version(
            name=name,
            number=int(each.version),
            stage="validated" if each.tags["verdict"] == "pass" else "development",
            registered=datetime.fromtimestamp(each.creation_timestamp / 1000, UTC),
            bundle_number=each.tags["bundle_number"],
            bundle_sha256=each.tags["bundle_sha256"],
            dataset_version=each.tags["dataset_version"],
            code_version=each.tags["code_version"],
            scope=Scope.model_validate_json(each.tags["scope"]),
            verdict=each.tags["verdict"],
            waivers=[waiver for waiver in each.tags["waivers"].split(", ") if waiver],
            bundle_run_id=each.run_id,
            verdict_run_id=each.tags["verdict_run_id"],
        )
        for each in _stored(client, name)
        # The stage was written last: without it, the registration was cut short.
        if each.tags.get("format_version") == _UNLOGGED and "stage" in each.tags
    }
