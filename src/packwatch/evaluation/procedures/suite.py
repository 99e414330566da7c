"""All the procedures."""

from collections.abc import Callable

from packwatch.evaluation.procedures.bench import Result
from packwatch.evaluation.procedures.energy import state_of_energy
from packwatch.evaluation.procedures.power import state_of_power
from packwatch.evaluation.procedures.soc import soc_drift, soc_recovery

# Each takes the seed of the simulated pack.
PROCEDURES: dict[str, Callable[[int], list[Result]]] = {
    "drift": soc_drift,
    "recovery": soc_recovery,
    "power": state_of_power,
    "energy": state_of_energy,
}
