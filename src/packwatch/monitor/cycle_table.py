"""The monitor's life models, on a device that is known by its cycle table alone."""

from packwatch.monitor.scope import models_in_scope
from packwatch.prediction.bundle import Bundle
from packwatch.prediction.life.tracker import LifeTracker
from packwatch.telemetry.pack import Chemistry


def life_tracker(
    capacity_ah: float, chemistry: Chemistry, bundle: Bundle | None
) -> tuple[LifeTracker, str | None]:
    """A tracker with the models that apply, and the reason if the bundle's do not."""
    models, scope_notice = models_in_scope(bundle, chemistry, capacity_ah, cell_count=None)
    return LifeTracker(capacity_ah, models.soh, models.rul), scope_notice
