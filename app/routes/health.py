"""Probes for whoever supervises the service."""

from typing import Literal

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from app.problems import documented
from app.routes.shared import Service

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: Literal["ok"]


@router.get("/healthz")
async def health() -> Health:
    """The process answers."""
    return Health(status="ok")


@router.get("/readyz", responses=documented(503))
def readiness(service: Service) -> Health:
    """The database and the broker answer."""
    answers = {"database": service.database.answers(), "broker": service.queue.length() is not None}
    if silent := [part for part, answered in answers.items() if not answered]:
        raise HTTPException(503, f"No answer from the {' or the '.join(silent)}.")
    return Health(status="ok")
