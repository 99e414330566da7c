"""A pipeline's stages as entries of dvc.yaml."""

import io
import os
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from packwatch.core.errors import InputError
from packwatch.core.files import file_sha256, write_json, write_text
from packwatch.core.version import PACKAGE_FOLDER, code_version
from packwatch.evaluation.evaluate import DEVICES_NAME, METRICS_NAME, PREDICTIONS_NAME
from packwatch.evaluation.evidence import EVALUATION_LAYERS, EVIDENCE_NAME
from packwatch.evaluation.policy import policy_files
from packwatch.evaluation.production import PRODUCTION_NAME
from packwatch.evaluation.verdict import VERDICT_NAME
from packwatch.release.registration import REGISTRATION_NAME
from packwatch.report.evaluation.page import REPORT_NAMES
from packwatch.report.gate_files import JUNIT_NAME, MARKDOWN_NAME
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.stages import model_settings

_HEADER = "# `packwatch run NAME` keeps the stages of pipeline NAME up to date here.\n"

_DATASET_CODE = ("core", "telemetry", "datasets")
_MONITOR_CODE = (*_DATASET_CODE, "protection", "estimation", "prediction", "monitor")
_TRAINING_CODE = (*_MONITOR_CODE, "training")
_GATE_FILES = (VERDICT_NAME, JUNIT_NAME, MARKDOWN_NAME, PRODUCTION_NAME)
_GENERATED_KEYS = ("cmd", "deps", "params", "outs", "metrics")


def _inputs_stamp(pipeline: Pipeline) -> Path:
    """Holds the hashes of the source files, which may lie outside the workspace."""
    return pipeline.root / "stamps" / f"{pipeline.name}.json"


def _input_hashes(pipeline: Pipeline) -> list[list[str]]:
    """Public data may lie anywhere, but the folders of a user's logs can name their devices."""
    return [
        [
            ascii(os.path.relpath(file, pipeline.root)) if source.type == "logs" else file.name,
            file_sha256(file),
        ]
        for source in pipeline.settings.sources
        for file in source.input_files()
    ]


def _code_stamp(pipeline: Pipeline) -> Path:
    """Holds the version of Packwatch, where its source is not in the workspace."""
    return pipeline.root / "stamps" / "code.txt"


def _entry(
    pipeline: Pipeline,
    stage: str,
    code: Sequence[str],
    deps: Sequence[Path],
    *,
    params: Sequence[tuple[Path, list[str]]] = (),
    outs: Sequence[Path] = (),
    records: Sequence[Path] = (),
    metrics: Sequence[Path] = (),
) -> dict[str, Any]:
    def relative(path: Path) -> str:
        return Path(os.path.relpath(path, pipeline.root)).as_posix()

    # DVC would delete outputs before a stage runs, and a failed stage would then lose them.
    def kept(paths: Sequence[Path], **options: bool) -> list[dict[str, Any]]:
        return [{relative(path): {"persist": True, **options}} for path in paths]

    if PACKAGE_FOLDER.parents[1] == pipeline.root:
        code_deps = [PACKAGE_FOLDER / layer for layer in code]
    else:
        code_deps = [_code_stamp(pipeline)]
    entry = {
        "cmd": f"packwatch stage {pipeline.name} {stage}",
        "deps": [relative(path) for path in (*deps, *code_deps)],
        "params": [{relative(path): keys} for path, keys in params],
        "outs": [*kept(outs), *kept(records, cache=False)],
        "metrics": kept(metrics, cache=False),
    }
    return {key: value for key, value in entry.items() if value}


def stage_entries(pipeline: Pipeline) -> dict[str, dict[str, Any]]:
    tasks = model_settings(pipeline).tasks
    dataset, bundle, results = pipeline.dataset, pipeline.bundle, pipeline.results
    entries = {}

    def add(stage: str, code: Sequence[str], deps: Sequence[Path], **parts: Any) -> None:
        entries[f"{pipeline.name}.{stage}"] = _entry(pipeline, stage, code, deps, **parts)

    has_inputs = any(source.type != "simulated" for source in pipeline.settings.sources)
    seed = (pipeline.file, ["seed"])
    add(
        "dataset",
        _DATASET_CODE,
        [_inputs_stamp(pipeline)] if has_inputs else [],
        params=[(pipeline.file, ["seed", "sources", "split"])],
        outs=[dataset],
    )
    add("features", _TRAINING_CODE, [dataset], params=[seed], outs=[pipeline.features])
    for task in tasks:
        plugins = model_settings(pipeline).plugin_files(task, pipeline.root)
        add(
            task,
            _TRAINING_CODE,
            [dataset, pipeline.features, *plugins],
            params=[(pipeline.file, ["seed"]), (pipeline.models_file, [task])],
            outs=[pipeline.build / task],
            metrics=[pipeline.training_metrics(task)],
        )
    add(
        "bundle",
        _TRAINING_CODE,
        [dataset, *(pipeline.build / task for task in tasks)],
        # The `rul` section can hold its model back.
        params=[(pipeline.models_file, ["scope", *({"rul"} & {*tasks})])],
        outs=[bundle],
    )
    studies = ["fault_studies"] if pipeline.settings.fault_studies else []
    add(
        "evaluate",
        EVALUATION_LAYERS,
        [dataset, bundle],
        # The evidence is stamped with these, and the gate refuses it once they change.
        params=[
            (pipeline.file, ["seed", "sources", "split", "models", *studies]),
            (pipeline.models_file, ["scope", *tasks]),
        ],
        outs=[results / PREDICTIONS_NAME, results / DEVICES_NAME],
        records=[results / EVIDENCE_NAME],
        metrics=[results / METRICS_NAME],
    )
    add(
        "gate",
        ["evaluation"],
        [dataset, bundle, results / EVIDENCE_NAME, *policy_files(pipeline.policy_file)],
        params=[(pipeline.file, ["policy"])],
        records=[results / name for name in (*_GATE_FILES, *REPORT_NAMES.values())],
    )
    add(
        "register",
        ["release"],
        [bundle, results / VERDICT_NAME],
        records=[results / REGISTRATION_NAME],
    )
    return entries


def _write_stamps(pipeline: Pipeline, deps: set[str]) -> None:
    needed = {pipeline.root / dep for dep in deps}
    if _inputs_stamp(pipeline) in needed:
        write_json(_inputs_stamp(pipeline), _input_hashes(pipeline))
    if _code_stamp(pipeline) in needed:
        write_text(_code_stamp(pipeline), code_version() + "\n")


def update_dvc_file(pipeline: Pipeline) -> None:
    """Bring this pipeline's stages up to date, and keep all else that the file holds."""
    path, yaml = pipeline.root / "dvc.yaml", YAML()
    try:
        content = (yaml.load(path) if path.exists() else None) or yaml.load(f"{_HEADER}stages:")
        stages = content["stages"] = content.get("stages") or {}
    except (YAMLError, AttributeError) as error:
        cause = f"it is not a DVC file ({' '.join(str(error).split())})"
        raise InputError(path, cause, "Repair or delete it") from None
    wanted = stage_entries(pipeline)
    _write_stamps(pipeline, {dep for entry in wanted.values() for dep in entry["deps"]})
    before = deepcopy(dict(stages))
    pipelines = {file.stem for file in pipeline.root.glob("pipelines/*.yaml")} - {pipeline.name}
    for name in before:
        generated = str(stages[name].get("cmd")).startswith("packwatch stage ")
        if generated and name not in wanted and name.partition(".")[0] not in pipelines:
            del stages[name]
    for name, entry in wanted.items():
        users = {k: v for k, v in before.get(name, {}).items() if k not in _GENERATED_KEYS}
        if stages.get(name) != entry | users:
            stages[name] = entry | users
    if dict(stages) != before:
        text = io.StringIO()
        yaml.dump(content, text)
        write_text(path, text.getvalue())
