"""The SOC and SOE tests of the two GB/T standards, as rows."""

from collections.abc import Iterator
from itertools import product

from packwatch.conformance.checks import Bound, Check
from packwatch.conformance.figures import POINTS
from packwatch.conformance.phrase import _
from packwatch.evaluation.procedures.bench import DRIVE_CYCLES, TEMPERATURES_C
from packwatch.evaluation.procedures.energy import state_of_energy
from packwatch.evaluation.procedures.soc import RECOVERIES, soc_drift, soc_recovery

_SEED = 0
_FIVE_POINTS = Bound("≤", 5, POINTS)  # GB/T 38661 5.5 and GB/T 34131 6.6.2


def drift_checks(temperatures_c: tuple[float, ...] = TEMPERATURES_C) -> Iterator[Check]:
    cases = product(DRIVE_CYCLES, temperatures_c)
    for (cycle, ambient_c), result in zip(cases, soc_drift(_SEED, temperatures_c), strict=True):
        title = _("SOC error after ten rounds of {cycle} at {c:g} °C", cycle=cycle, c=ambient_c)
        name = f"soc_drift_{cycle.lower()}_{ambient_c:g}_c"
        yield Check("GB/T 38661 B.3", name, title, "simulated").within(
            _FIVE_POINTS, result.measured
        )


def recovery_checks(temperatures_c: tuple[float, ...] = TEMPERATURES_C) -> Iterator[Check]:
    results = soc_recovery(_SEED, temperatures_c)
    for case, hours, error in zip(RECOVERIES, results[::2], results[1::2], strict=True):
        title = _(
            "SOC error after three rounds, told {told:g} % at {true:g} %",
            told=case.told_pct,
            true=case.start_pct,
        )
        check = Check(f"GB/T 38661 {case.clause}", "soc_recovery", title, "simulated")
        speed = _("It was first within 5 points after {h:.1f} h.", h=hours.measured)
        yield check.within(_FIVE_POINTS, error.measured, speed)


def energy_checks() -> Iterator[Check]:
    (result,) = state_of_energy(_SEED)
    title = _("Largest SOE error over three cycles at constant power")
    check = Check("GB/T 34131 7.8", "soe_max_points", title, "simulated")
    yield check.within(_FIVE_POINTS, result.measured)
