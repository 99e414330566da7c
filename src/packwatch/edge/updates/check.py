"""`edge check`: whether the bundles would load, and the files for the server can be read."""

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.edge.site import Gateway
from packwatch.edge.status import Status
from packwatch.edge.updates.client import Client
from packwatch.edge.updates.from_folder import stored_packs
from packwatch.edge.updates.reporting import slots_status
from packwatch.edge.updates.shelf import Shelf
from packwatch.prediction.bundle import Bundle
from packwatch.release.selftest import run_self_test


def check_site_bundle(gateway: Gateway) -> Status | None:
    if not gateway.bundle or not gateway.site.model.enabled:
        return None
    manifest, objections = Bundle.load(gateway.bundle).manifest, {}
    for pack, cell_count in stored_packs(gateway):
        if objection := manifest.scope.objection(pack.chemistry, pack.capacity_ah, cell_count):
            objections[pack.device_id] = objection
    if len(objections) == len(gateway.site.packs):
        device_id, objection = next(iter(objections.items()))
        cause = f"no pack is within its scope (of {quoted(device_id)}, {objection})"
        raise InputError(gateway.bundle, cause, "Name a bundle for such packs, or none")
    return {"number": manifest.number, "tasks": manifest.tasks, "out_of_scope": objections}


def check_updates(gateway: Gateway) -> Status | None:
    if (settings := gateway.site.updates) is None:
        return None
    if settings.server:
        Client(gateway).check()
    shelf = Shelf(gateway.updates_folder)
    slots = shelf.read()
    for bundle in filter(None, (slots.active, slots.previous, slots.shadow)):
        bundle.verify(folder := shelf.ref(bundle).folder)
        run_self_test(Bundle.load(folder).models, bundle.self_test)
    return slots_status(slots, settings)
