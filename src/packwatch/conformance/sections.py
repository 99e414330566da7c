"""The clauses of the report, in its order, each with how it is tested."""

from typing import NamedTuple

from packwatch.conformance.checks import TJES, Check
from packwatch.conformance.phrase import Phrase, _


class Section(NamedTuple):
    key: str  # as --only names it
    clause: str
    title: Phrase
    method: Phrase


def _of_tjes(number: str, title: Phrase, method: Phrase) -> Section:
    return Section(number, f"{TJES} {number}", title, method)


SECTIONS = (
    _of_tjes(
        "7.10.2.1",
        _("Architecture"),
        _(
            "Simulated packs went through the edge service and the monitor with this bundle. This"
            " shows that each function answers; how well is judged under 7.10.2.4."
        ),
    ),
    _of_tjes(
        "7.10.2.2",
        _("Dataset"),
        _("Counted from the dataset's card. All injected copies of one log are one device."),
    ),
    _of_tjes(
        "7.10.2.3",
        _("Metrics"),
        _(
            "From the stored evaluation, on devices that training never saw. The clause asks that"
            " these be computed and sets no limit, so each row counts those that have a value."
        ),
    ),
    _of_tjes(
        "7.10.2.4",
        _("Performance limits"),
        _(
            "Each source of data is judged apart, against the standard's own limits. The standard"
            " names no statistics, so these are ours. The plateau is 20 to 90 % SOC, and a missed"
            " fault counts as no lead time. The stress test ran on this machine, not on a gateway."
        ),
    ),
    _of_tjes(
        "7.10.2.5",
        _("Updates and rollback"),
        _(
            "The workspace's registry was read. A release server and edge services were then"
            " started apart from it, and given this bundle and a bad update."
        ),
    ),
    _of_tjes(
        "7.10.2.6",
        _("Strategy and advice"),
        _(
            "Simulated packs went through the edge service. The standard gives the three degrees no"
            " size, so one was chosen within each of Packwatch's grades."
        ),
    ),
    _of_tjes(
        "7.10.2.7",
        _("Safety and fault tolerance"),
        _(
            "The running edge service had its links cut, and its model process suspended, killed"
            " and given a model that errs. Times were taken outside the service, on this machine."
        ),
    ),
    _of_tjes(
        "6.3",
        _("Accuracy of estimation"),
        _(
            "These limits are stricter than those of 6.7.2.4, and the gate does not apply them all."
            " Pack figures are from the stored evaluation, where a device may be a single cell;"
            " current, OCV and cell figures are from 24 packs that were simulated for this run."
        ),
    ),
    _of_tjes(
        "6.7.1",
        _("Hardware inspections"),
        _(
            "Findings are as the form states them. A log does not say where its probes sit, so"
            " those that follow each other within a module are taken to be the clause's pairs, at"
            " most 10 cm apart."
        ),
    ),
    Section(
        "38661",
        "GB/T 38661",
        _("SOC procedures"),
        _(
            "Annexes B and C, on a simulated pack of 16 cells at 10, 25 and 40 °C. Annex C sets no"
            " limit, so the 5 points of clause 5.5 are applied to the worst of its runs."
        ),
    ),
    Section(
        "34131",
        "GB/T 34131",
        _("SOE procedure"),
        _("Clause 7.8, on a simulated pack of 16 cells at 25 °C and the four-hour power."),
    ),
)

BEYOND = Section(
    "beyond",
    "",
    _("Outside this self-assessment"),
    _("Software cannot carry these out, or Packwatch has no part in them."),
)
NEVER_RUN = (
    Check(
        f"{TJES} 6.6.1", "answering_side", _("Answering YD/T 1363.3, and remote control")
    ).skipped(_("Packwatch sits beside the BMS and only asks. The BMS is the side that answers.")),
    Check(f"{TJES} 6.7.2.4", "gbt_43555", _("Evaluation by GB/T 43555")).skipped(
        _("The clause cites that standard, whose text was not available. Nothing is claimed of it.")
    ),
    Check(f"{TJES} 7.3", "hardware", _("Tests of the BMS's hardware, 7.3 to 7.9")).skipped(
        _("They need the BMS itself and a laboratory.")
    ),
    Check("GB/T 38661 D.2", "state_of_power", _("SOP error")).skipped(
        _(
            "The annex is informative and sets no limit. {command} measures it.",
            command="“packwatch procedures power”",
        )
    ),
)
