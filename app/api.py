"""Puts the HTTP application together."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.problems import Problem, answer_with_problems
from app.queue import Queue
from app.routes import check, health, jobs, plans
from app.routes.shared import Parts
from app.store.database import Database
from app.store.jobs import Jobs
from app.store.leases import Leases
from app.sweeper import sweeping
from simcore import __version__
from simcore.spec.job import Spec


def create_api(database: Database, queue: Queue, is_closing: Callable[[], bool]) -> FastAPI:
    """`is_closing` lets requests that wait for a job answer at once when the server stops."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with sweeping(Leases(database), queue):
            yield

    api = FastAPIOffline(
        title="tailsplit",
        summary="The probability of a very rare event, with an interval that can be trusted.",
        version=__version__,
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
    )
    api.state.parts = Parts(database, Jobs(database), queue, is_closing)
    for feature in (jobs, check, plans, health):
        api.include_router(feature.router)
    api.add_route("/", lambda request: RedirectResponse("docs"), include_in_schema=False)
    answer_with_problems(api)
    _add_schemas(api)
    return api


def _add_schemas(api: FastAPI) -> None:
    """Adds those that routes refer to but FastAPI never sees."""
    generate = api.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        schemas = document["components"]["schemas"]
        if "Spec" not in schemas:
            models: list[type[BaseModel]] = [Spec, Problem, *plans.REQUESTS]
            _, more = models_json_schema(
                [(model, "validation") for model in models],
                ref_template="#/components/schemas/{model}",
            )
            schemas.update(more["$defs"])
        return document

    api.openapi = openapi  # type: ignore[method-assign]
