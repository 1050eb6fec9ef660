"""Put the API together."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.requests import HTTPConnection

from app import views
from app.config import Limits
from app.errors import Invalid, Refusal
from app.http.access import Access
from app.http.alarms import Subscribers, alarm_routes
from app.http.events import describe_events
from app.http.gate import Gate, refusal_headers
from app.http.streams import stream_routes
from app.node import Node
from app.text import describe_problems


class Problem(BaseModel):
    detail: str


_REFUSALS = {
    400: "The body cannot be read.",
    401: "A token is needed.",
    403: "The token lacks the right; or no token is set, and the request is from another site.",
    404: "There is no such stream or alarm.",
    413: "The body is too large.",
    415: "The body has an encoding other than gzip.",
    422: "A field is invalid.",
    503: "Overloaded, or storage has failed. Nothing was changed: try again after `Retry-After`.",
}


def _refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Problem, "description": _REFUSALS[status]} for status in statuses}


class Api:
    """Serve `asgi`. Optional parts add their routes to `routes`, and their say in /health to `health_checks`."""

    def __init__(self, node: Node, limits: Limits, access: Access) -> None:
        self.node, self.limits = node, limits
        self.health_checks: list[Callable[[views.Health], None]] = []
        self._subscribers = Subscribers()
        self.routes = FastAPI(
            title="ratejump",
            version=version("ratejump"),
            summary="Post events; get an alarm within seconds when their rate jumps or drops.",
            redoc_url=None,
            redirect_slashes=False,
            separate_input_output_schemas=True,
            generate_unique_id_function=lambda route: route.name,
        )
        self.asgi = Gate(self.routes, node, limits, access)
        self.routes.include_router(stream_routes(node, limits), responses=_refusals(*_REFUSALS))
        self.routes.include_router(
            alarm_routes(node, limits, self._subscribers), responses=_refusals(401, 403, 404, 422, 503)
        )
        self.routes.add_api_route(
            "/health",
            self._get_health,
            name="get_health",
            summary="See whether the service is doing its job",
            response_model=views.Health,
            responses={503: {"model": views.Health, "description": "It is not."}} | _refusals(403),
        )
        self.routes.add_route("/v1/events", _only_post, ["POST"], include_in_schema=False)
        for kind in (Refusal, RequestValidationError, WebSocketRequestValidationError):
            self.routes.add_exception_handler(kind, _explain)
        self._describe_routes = self.routes.openapi
        self.routes.openapi = self._describe  # type: ignore[method-assign]

    def health(self) -> views.Health:
        health = self.node.health()
        health.version, health.subscribers = self.routes.version, self._subscribers.count
        for check in self.health_checks:
            check(health)
        if health.problems and health.status == "ok":
            health.status = "degraded"
        return health

    async def _get_health(self, request: Request) -> Response:
        health = self.health()
        shown = health.model_dump_json(include=None if "read" in request.state.rights else {"status"})
        status = 503 if health.status == "unavailable" else 200
        return Response(shown, status, {"cache-control": "no-store"}, "application/json")

    def _describe(self) -> dict[str, Any]:
        document = self._describe_routes()
        refusals = document["paths"]["/v1/advance"]["post"]["responses"]
        events = describe_events(self.limits, {status: reply for status, reply in refusals.items() if status != "404"})
        document["paths"] = {"/v1/events": {"post": events}} | document["paths"]
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}, {}]
        return document


async def _only_post(request: Request) -> Response:
    raise AssertionError("the gate answers this route; it is here so that other methods get 405")


async def _explain(connection: HTTPConnection, error: Exception) -> Response:
    if isinstance(error, RequestValidationError | WebSocketRequestValidationError):
        first = error.errors()[0]
        if first["type"] == "json_invalid":
            error = Refusal(f"the body is not JSON: {first['ctx']['error']} at character {first['loc'][-1]}")
        else:
            error = Invalid(describe_problems(error.errors()))
    assert isinstance(error, Refusal)
    return JSONResponse({"detail": str(error)}, error.status, refusal_headers(error))
