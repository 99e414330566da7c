"""The fleet and its releases as typed data. It asks nothing of the registry, which may be down."""

from datetime import UTC, datetime

from packwatch.release.fleet import FleetView, GatewayModel, GatewayView, ReleaseView, StepView
from packwatch.release.reports import ModelReport
from packwatch.server import journal, tokens
from packwatch.server.assignment import assignments, members
from packwatch.server.gateways import Gateway, find_gateway
from packwatch.server.hub import Hub
from packwatch.server.releases import Release, known_models, releases_of
from packwatch.server.rollout import Rollout
from packwatch.server.settings import step_name


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _steps(rollout: Rollout, release: Release) -> list[StepView]:
    waves, views = assignments(rollout.sql, release), []
    for index, step in enumerate(release.plan.steps if release.steps else []):
        record = release.steps[index] if index <= release.step else None
        judgement, state = record.ended if record else None, "waiting"
        if record and index == release.step and release.stage == "gray":
            judgement, state = rollout.judge(release), "running"
        elif record and record.outcome:
            state = record.outcome
        views.append(
            StepView(
                name=step_name(index),
                share_pct=step.share_pct,
                state=state,
                gateways=record.gateways or len(members(waves, index)) if record else 0,
                began=_time(record.began_s) if record else None,
                judgement=judgement,
            )
        )
    return views


def _runs(gateway: Gateway, release: Release) -> bool:
    return any(
        (each.role, each.bundle_sha256) == ("active", release.bundle.bundle_sha256)
        and each.state in ("running", "probation")
        for each in _present_models(gateway)
    )


def _present_models(gateway: Gateway) -> list[ModelReport]:
    """Without those that it has replaced since its report before."""
    running = {m.role: m for m in gateway.report.models if m.state in ("running", "probation")}
    others = [m for m in gateway.report.models if m.state not in ("running", "probation")]
    return [*running.values(), *others]


def _release(rollout: Rollout, release: Release, gateways: list[Gateway]) -> ReleaseView:
    bundle = release.bundle
    return ReleaseView(
        model=release.model,
        version=bundle.version,
        bundle_number=bundle.bundle_number,
        bundle_sha256=bundle.bundle_sha256,
        scope=bundle.scope,
        stage=release.stage,
        began=_time(release.began_s),
        steps=_steps(rollout, release),
        gateways_in_scope=sum(gateway.is_within(bundle.scope) for gateway in gateways),
        gateways_running=sum(_runs(gateway, release) for gateway in gateways),
    )


def _model(report: ModelReport, releases: list[Release]) -> GatewayModel:
    same = (each.bundle for each in releases if each.bundle.bundle_sha256 == report.bundle_sha256)
    bundle = next(same, None)
    return GatewayModel(
        version=bundle.version if bundle else None,
        bundle_number=bundle.bundle_number if bundle else None,
        **dict(report),
    )


def _gateway(
    rollout: Rollout, holder: tokens.Holder, gateway: Gateway | None, releases: list[Release]
) -> GatewayView:
    state = "never_seen"
    if holder.revoked_s is not None:
        state = "revoked"
    elif gateway:
        state = "silent" if rollout.now_s - gateway.heard_s > rollout.silent_after_s else "online"
    return GatewayView(
        gateway_id=holder.name,
        model=holder.model,
        state=state,
        last_report=_time(gateway.heard_s) if gateway else None,
        packs=gateway.report.packs if gateway else [],
        models=[_model(each, releases) for each in _present_models(gateway)] if gateway else [],
    )


def fleet_view(hub: Hub, model: str | None = None) -> FleetView:
    """Of one model's gateways and releases, or of all."""
    gateway_views, release_views = [], []
    with hub.database.reading() as sql:
        rollout, holders = hub.rollout(sql), tokens.holders(sql)
        for name in [model] if model else known_models(sql):
            releases = releases_of(sql, name)
            found = [(h, find_gateway(sql, h.name)) for h in holders if h.model == name]
            live = [gateway for holder, gateway in found if gateway and holder.revoked_s is None]
            gateway_views += [_gateway(rollout, *pair, releases) for pair in found]
            release_views += [_release(rollout, release, live) for release in releases]
        return FleetView(
            time=_time(rollout.now_s),
            gateways=gateway_views,
            releases=sorted(release_views, key=lambda view: view.began, reverse=True),
            history=journal.history(sql, model=model),
        )
