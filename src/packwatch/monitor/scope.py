"""Which models apply to a device."""

from packwatch.core.events import Event, system_event
from packwatch.prediction.bundle import Bundle, Models
from packwatch.telemetry.pack import Chemistry


def models_in_scope(
    bundle: Bundle | None, chemistry: Chemistry, capacity_ah: float, cell_count: int | None
) -> tuple[Models, str | None]:
    """The bundle's models, or none of them and the reason."""
    if bundle is None:
        return Models(), None
    objection = bundle.manifest.scope.objection(chemistry, capacity_ah, cell_count)
    if objection is None:
        return bundle.models, None
    return Models(), f"This device is outside the scope of {bundle.manifest.number}: {objection}."


def out_of_scope_event(time_ns: int, reason: str) -> Event:
    advice = "Physical estimators and statistical detectors go on. Use a bundle for such devices."
    return system_event(time_ns, "out_of_scope", reason, advice)


def life_failure_event(time_ns: int, cause: str) -> Event:
    advice = "Measured or estimated capacity and the fade law go on. Replace the bundle."
    return system_event(time_ns, "model_failure", f"A life model failed: {cause}", advice)
