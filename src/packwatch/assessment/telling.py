"""The sentences of an assessment in the reader's language. Keys and kinds stay as they are."""

from typing import Any

from packwatch.core.language import Language
from packwatch.report.retelling import retell, retold

Json = dict[str, Any]


def _device(summary: Json, lang: Language) -> Json:
    return summary | {
        "advice": [retold(each, lang, "finding", "action") for each in summary["advice"]],
        "assumptions": [retell(each, lang) for each in summary["assumptions"]],
    }


def told(summary: Json, events: list[Json], lang: Language) -> tuple[Json, list[Json]]:
    sentences = {
        "devices": [_device(each, lang) for each in summary["devices"]],
        "failed": [retold(each, lang, "place", "cause", "cure") for each in summary["failed"]],
    }
    return summary | sentences, [retold(each, lang, "evidence", "advice") for each in events]
