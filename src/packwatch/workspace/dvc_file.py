"""A pipeline's stages as entries of dvc.yaml."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from packwatch.core.errors import InputError
from packwatch.core.files import file_sha256, write_json, write_text
from packwatch.core.version import PACKAGE_FOLDER, code_version
from packwatch.evaluation.evaluate import DEVICES_NAME, METRICS_NAME, PREDICTIONS_NAME
from packwatch.evaluation.evidence import EVIDENCE_NAME
from packwatch.evaluation.policy import policy_files
from packwatch.evaluation.verdict import VERDICT_NAME
from packwatch.release.registration import REGISTRATION_NAME
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.stages import model_settings

_HEADER = "# `packwatch run NAME` keeps the stages of pipeline NAME up to date here.\n"

_DATASET_CODE = ("core", "telemetry", "datasets")
_MONITOR_CODE = (*_DATASET_CODE, "protection", "estimation", "prediction", "monitor")
_TRAINING_CODE = (*_MONITOR_CODE, "training")
_EVALUATION_CODE = (*_MONITOR_CODE, "evaluation")


def _inputs_stamp(pipeline: Pipeline) -> Path:
    """Holds the hashes of the source files, which may lie outside the workspace."""
    return pipeline.build / "inputs.json"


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
    return pipeline.build / "code.txt"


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
        soh_model = [pipeline.build / "soh"] if task == "rul" and "soh" in tasks else []
        add(
            task,
            _TRAINING_CODE,
            [dataset, pipeline.features, *soh_model],
            params=[(pipeline.file, ["seed"]), (pipeline.models_file, [task])],
            outs=[pipeline.build / task],
            metrics=[pipeline.training_metrics(task)],
        )
    add(
        "bundle",
        _TRAINING_CODE,
        [dataset, *(pipeline.build / task for task in tasks)],
        params=[(pipeline.models_file, ["scope"])],
        outs=[bundle],
    )
    add(
        "evaluate",
        _EVALUATION_CODE,
        [dataset, bundle],
        outs=[results / PREDICTIONS_NAME, results / DEVICES_NAME],
        records=[results / EVIDENCE_NAME],
        metrics=[results / METRICS_NAME],
    )
    add(
        "gate",
        ["evaluation"],
        [dataset, bundle, results / EVIDENCE_NAME, *policy_files(pipeline.policy_file)],
        records=[results / VERDICT_NAME, pipeline.report],
    )
    add(
        "register",
        ["release"],
        [bundle, results / VERDICT_NAME],
        records=[results / REGISTRATION_NAME],
    )
    return entries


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
    write_json(_inputs_stamp(pipeline), _input_hashes(pipeline))
    write_text(_code_stamp(pipeline), code_version() + "\n")
    ours = {name: entry for name, entry in stages.items() if name.startswith(f"{pipeline.name}.")}
    generated = {n: e for n, e in ours.items() if str(e.get("cmd")).startswith("packwatch stage")}
    if generated == wanted:
        return
    for name in generated:
        del stages[name]
    stages.update(wanted)
    text = io.StringIO()
    yaml.dump(content, text)
    write_text(path, text.getvalue())
