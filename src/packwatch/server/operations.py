"""What an operator can do to a release, by command or through the API."""

from typing import NamedTuple

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.release import lifecycle
from packwatch.release.fleet import Judgement
from packwatch.server import journal
from packwatch.server.hub import Hub
from packwatch.server.releases import Release, in_stage, numbered, releases_of, save
from packwatch.server.settling import finish_start, new_release, settle, settle_in_turn


def _startable(hub: Hub, model: str, number: int | None) -> int:
    versions = {version.number: version for version in hub.registry.versions(model)}
    if not versions:
        raise InputError(model, "the registry has no version", f"Run `packwatch run {model}`")
    version = hub.registry.version(model, max(versions) if number is None else number)
    if version.stage != "gray":  # refuse before any of its files is fetched or run
        lifecycle.step(versions, version, "gray")
    return version.number


def start(hub: Hub, model: str, version: int | None, who: str, why: str) -> Release:
    """Put a validated version, by default the newest, into shadow."""
    journal.require_reason(why)
    with hub.registry_turn():
        settle_in_turn(hub, model)
        with hub.database.reading() as sql:
            if running := in_stage(releases_of(sql, model), "gray"):
                cause = f"its gray release is under way, at {running.step_name}"
                raise InputError(str(running), cause, "Let it finish, or roll it back")
        release = new_release(hub, model, _startable(hub, model, version), who, why)
        with hub.database.writing() as sql:
            if numbered(releases_of(sql, model), release.version):
                cause = "it has been released before"
                raise InputError(str(release), cause, "Train and release a new version")
            save(sql, release)
        finish_start(hub, model)
    with hub.database.reading() as sql:
        return numbered(releases_of(sql, model), release.version) or release


class Outcome(NamedTuple):
    release: Release
    judgement: Judgement  # of the step that it was at
    advanced: bool


def advance(hub: Hub, model: str, who: str, why: str, waive: str | None = None) -> Outcome:
    """Judge the present step now, and act on it.

    `waive` names the step whose missing evidence is accepted. As it names it, two operators who
    waive at once take one step, not two. A failed check cannot be waived.
    """
    journal.require_reason(why)
    settle(hub, model)
    with hub.database.writing() as sql:
        release, rollout = in_stage(releases_of(sql, model), "gray"), hub.rollout(sql)
        if release is None:
            cure = f"Start one with `packwatch release start {model}`"
            raise InputError(model, "no gray release is under way", cure)
        if waive not in (None, release.step_name):
            cause = f"it is at {release.step_name}, not at {quoted(waive)}"
            raise InputError(str(release), cause, "Only the present step can be waived")
        rollout.fill(release)
        judgement = rollout.judge(release)
        if failed := rollout.roll_back_if_failed(release, judgement):
            return Outcome(failed, judgement, False)
        if judgement.decision == "advance" or waive:
            return Outcome(rollout.advance(release, judgement, who, why), judgement, True)
        return Outcome(release, judgement, False)


def _to_roll_back(releases: list[Release], model: str, version: int | None) -> Release:
    """By default the last one started, so that to repeat the command takes back no second one."""
    # One that a rollback restored from the registry is stored last, but was not started last.
    restored = {each.replaced for each in releases}
    started = [each for each in releases if each.version not in restored]
    release = started[-1] if started and version is None else numbered(releases, version)
    if release is None:
        cause = "nothing has been released" if version is None else f"version {version} is not out"
        raise InputError(model, cause, f"See `packwatch release status {model}`")
    production, gray = in_stage(releases, "full"), in_stage(releases, "gray", "starting")
    if version is None and gray:
        return gray
    if release.stage in ("rolled_back", "superseded"):
        cause = f"it is {release.stage.replace('_', ' ')} already"
        cure = "Nothing is left to roll back"
        if production:
            cure = f"To roll back production too, give --version {production.version}"
        raise InputError(str(release), cause, cure)
    if gray and gray.version != release.version:
        cause = f"version {gray.version} is in gray release against it"
        raise InputError(str(release), cause, "Roll that one back first")
    return release


def roll_back(hub: Hub, model: str, version: int | None, who: str, why: str) -> Release:
    """It needs no registry: the journal tells it later."""
    journal.require_reason(why)
    with hub.database.reading() as sql:
        releases = releases_of(sql, model)
    if not releases or in_stage(releases, "starting"):
        settle(hub, model)
    with hub.database.writing() as sql:
        release = _to_roll_back(releases_of(sql, model), model, version)
        return hub.rollout(sql).roll_back(release, who, why)
