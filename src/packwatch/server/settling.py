"""Brings the server's store and the registry into step, from wherever a crash has left them."""

import time

from packwatch.core.errors import InputError
from packwatch.release import lifecycle
from packwatch.release.backend import RegistryUnavailableError
from packwatch.server import journal
from packwatch.server.hub import Hub
from packwatch.server.releases import Release, in_stage, numbered, releases_of, save
from packwatch.server.settings import read_release_settings


def _releases(hub: Hub, model: str) -> list[Release]:
    with hub.database.reading() as sql:
        return releases_of(sql, model)


def new_release(hub: Hub, model: str, number: int, who: str, why: str) -> Release:
    return Release(
        model=model,
        plan=read_release_settings(hub.root).plan,
        bundle=hub.bundles.fetch(model, number),
        stage="starting",
        began_s=time.time(),
        who=who,
        why=why,
    )


def finish_start(hub: Hub, model: str) -> None:
    """The registry has the last word on whether a version may go out."""
    release = in_stage(_releases(hub, model), "starting")
    if release is None:
        return
    try:
        hub.registry.move(model, release.version, "gray", who=release.who, why=release.why)
    except RegistryUnavailableError:
        raise
    except InputError:
        with hub.database.writing() as sql:
            query = "DELETE FROM releases WHERE model = ? AND version = ?"
            sql.execute(query, (model, release.version))
        raise
    with hub.database.writing() as sql:
        hub.rollout(sql).begin(release)


def _follow_rollbacks(hub: Hub, model: str, versions: list[lifecycle.Version]) -> None:
    """A team's registry can be changed from another workspace."""
    withdrawn = {each.number for each in versions if each.stage == "rolled_back"}

    def overtaken(releases: list[Release]) -> Release | None:
        live = (each for each in reversed(releases) if each.stage != "rolled_back")
        return next((each for each in live if each.version in withdrawn), None)

    if overtaken(_releases(hub, model)):
        with hub.database.writing() as sql:
            while release := overtaken(releases_of(sql, model)):
                why = "the registry has it as rolled back"
                hub.rollout(sql).roll_back(release, journal.SERVER, why)


def _follow_production(hub: Hub, model: str, versions: list[lifecycle.Version]) -> None:
    production = lifecycle.in_stage(versions, "full")
    if production is None:
        return
    known = numbered(_releases(hub, model), production.number)
    if known and known.stage in ("full", "rolled_back"):
        return
    why = "the registry has it in full release"
    release = known or new_release(hub, model, production.number, journal.SERVER, why)
    with hub.database.writing() as sql:
        releases = releases_of(sql, model)
        if journal.waiting(sql, model):  # a change made meanwhile is newer than `versions`
            return
        if ours := in_stage(releases, "full"):
            save(sql, ours, stage="superseded")
        save(sql, release, stage="full", replaced=production.replaced)
        journal.note(
            sql, "adopt", who=journal.SERVER, why=why, model=model, version=release.version
        )


def settle_in_turn(hub: Hub, model: str) -> None:
    journal.deliver(hub.database, hub.registry, model)
    finish_start(hub, model)
    versions = hub.registry.versions(model)
    _follow_rollbacks(hub, model, versions)
    _follow_production(hub, model, versions)
    journal.deliver(hub.database, hub.registry, model)


def settle(hub: Hub, model: str | None) -> None:
    """With no model: the entries on tokens and keys."""
    with hub.registry_turn():
        if model is None:
            journal.deliver(hub.database, hub.registry, None)
        else:
            settle_in_turn(hub, model)
