"""The HTTP routes. Dependencies run in order, so no body is read before its token is checked."""

import json
import logging
import time
from typing import Annotated, Any, TypeVar

from fastapi import Depends, FastAPI, HTTPException, Path, Query, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse
from pydantic import BaseModel, Field

from packwatch.core.errors import InputError
from packwatch.core.language import language
from packwatch.core.settings import Settings, check_format, validate
from packwatch.release.backend import RegistryUnavailableError
from packwatch.release.reports import GatewayReport, Text
from packwatch.report.fleet import fleet_page
from packwatch.server import intake, operations
from packwatch.server.database import StoreError
from packwatch.server.fleet_view import fleet_view
from packwatch.server.guards import Guards
from packwatch.server.hub import Hub
from packwatch.server.manifests import envelope_for, offered_bundle
from packwatch.server.releases import Release
from packwatch.server.tokens import Holder

Model = TypeVar("Model", bound=BaseModel)
ModelName = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")]

_log = logging.getLogger("packwatch.server")
_EVENTS_PER_ANSWER = 1000
_PRIVATE = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


class _Order(Settings):
    why: Text = Field(min_length=1)


class _VersionOrder(_Order):
    version: int | None = None


class _AdvanceOrder(_Order):
    waive: str | None = None


def _parsed(model: type[Model], body: bytes) -> Model:
    try:
        content = json.loads(body)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise HTTPException(400, "The body is not a JSON object.")
    try:
        if field := model.model_fields.get("format_version"):
            check_format(content.get("format_version"), field.default, "The body")
        return validate(model, content, "The body", "Correct it")
    except InputError as error:
        raise HTTPException(400, str(error)[:1000].encode(errors="replace").decode()) from None


def _gateway_routes(app: FastAPI, hub: Hub, guards: Guards) -> None:
    Gateway = Annotated[Holder, Depends(guards.gateway)]  # noqa: N806
    Body = Annotated[bytes, Depends(guards.body)]  # noqa: N806

    @app.get("/v1/manifest")
    def manifest(gateway: Gateway) -> Response:
        envelope = envelope_for(hub, str(gateway.model), gateway.name)
        return Response(envelope, media_type="application/json", headers=_PRIVATE)

    @app.get("/v1/bundles/{sha256}/{path:path}")
    def bundle_file(gateway: Gateway, sha256: str, path: str) -> Response:
        with hub.database.reading() as sql:
            bundle = offered_bundle(sql, str(gateway.model), gateway.name, sha256)
        if bundle is None or path not in bundle.files:  # so no other name reaches the disk
            raise HTTPException(404, "Your manifest names no such file.")
        if (file := hub.bundles.intact_file(bundle, path)) is None:
            raise HTTPException(503, "The server's copy is damaged, and is being restored.")
        return FileResponse(file, media_type="application/octet-stream", headers=_PRIVATE)

    @app.post("/v1/reports")
    def reports(gateway: Gateway, body: Body) -> dict[str, int]:
        report = _parsed(GatewayReport, body)
        with hub.database.writing() as sql:
            new = intake.take_report(sql, gateway.name, str(gateway.model), report, time.time())
        return {"stored": int(new), "repeated": int(not new)}

    @app.post("/v1/events")
    def events(gateway: Gateway, body: Body) -> dict[str, int]:
        with hub.database.writing() as sql:
            return intake.take_events(sql, gateway.name, body, time.time())


def _standing(release: Release) -> dict[str, Any]:
    step = release.step_name if release.stage == "gray" else None
    return {"version": release.version, "stage": release.stage, "step": step}


def _operator_routes(app: FastAPI, hub: Hub, guards: Guards) -> None:
    Operator = Annotated[Holder, Depends(guards.operator)]  # noqa: N806
    Body = Annotated[bytes, Depends(guards.body)]  # noqa: N806

    @app.get("/", dependencies=[Depends(guards.viewer)])
    def page(lang: str = "en") -> Response:
        try:
            chosen = language(lang)
        except InputError as error:
            raise HTTPException(400, str(error)) from None
        return HTMLResponse(fleet_page(fleet_view(hub), chosen), headers=_PRIVATE)

    @app.get("/v1/fleet", dependencies=[Depends(guards.operator)])
    def fleet() -> Response:
        view = fleet_view(hub).model_dump_json()
        return Response(view, media_type="application/json", headers=_PRIVATE)

    @app.get("/v1/events", dependencies=[Depends(guards.operator)])
    def stored_events(after: Annotated[int, Query(ge=0, lt=2**63)] = 0) -> Response:
        with hub.database.reading() as sql:
            events = intake.events_after(sql, after, _EVENTS_PER_ANSWER)
        lines = "".join(json.dumps(event) + "\n" for event in events)
        return Response(lines, media_type="application/x-ndjson", headers=_PRIVATE)

    @app.post("/v1/releases/{model}/start")
    def start(operator: Operator, body: Body, model: ModelName) -> dict[str, Any]:
        order = _parsed(_VersionOrder, body)
        return _standing(operations.start(hub, model, order.version, operator.name, order.why))

    @app.post("/v1/releases/{model}/advance")
    def advance(operator: Operator, body: Body, model: ModelName) -> Response:
        order = _parsed(_AdvanceOrder, body)
        outcome = operations.advance(hub, model, operator.name, order.why, order.waive)
        content = {**_standing(outcome.release), "judgement": outcome.judgement.model_dump()}
        return JSONResponse(content, 200 if outcome.advanced else 409)

    @app.post("/v1/releases/{model}/rollback")
    def rollback(operator: Operator, body: Body, model: ModelName) -> dict[str, Any]:
        order = _parsed(_VersionOrder, body)
        return _standing(operations.roll_back(hub, model, order.version, operator.name, order.why))


def _refusal(_: Request, error: Exception) -> Response:
    if isinstance(error, StoreError | RegistryUnavailableError | OSError):
        _log.error("%s", error)
        return JSONResponse({"detail": "The store or the registry failed: see the log."}, 503)
    return JSONResponse({"detail": str(error)}, 409)


def create_app(hub: Hub) -> FastAPI:
    app, guards = FastAPI(openapi_url=None), Guards(hub)
    _gateway_routes(app, hub, guards)
    _operator_routes(app, hub, guards)
    app.add_exception_handler(InputError, _refusal)
    app.add_exception_handler(OSError, _refusal)
    return app
