"""The planner: a route for each calculator."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from app.problems import documented
from simcore import limits
from simcore.formats.document import TOO_LONG, read_document
from simcore.planner import CALCULATORS
from simcore.planner.answers import Answer
from simcore.planner.calculator import Calculator

router = APIRouter(prefix="/v1/plans", tags=["plans"])

REQUESTS = [calculator.request for calculator in CALCULATORS]


class CalculatorEntry(BaseModel):
    name: str
    path: str
    summary: str


class CalculatorList(BaseModel):
    items: list[CalculatorEntry]


@router.get("")
def list_calculators() -> CalculatorList:
    """Each takes a POST at its path, and answers at once. Nothing is simulated or stored."""
    return CalculatorList(
        items=[
            CalculatorEntry(
                name=each.name, path=f"{router.prefix}/{each.name}", summary=each.summary
            )
            for each in CALCULATORS
        ]
    )


async def _body(request: Request) -> bytes:
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limits.DOCUMENT_BYTES:
                raise HTTPException(413, TOO_LONG)
    except ClientDisconnect:
        raise HTTPException(400, "the request ended before its body did") from None
    return bytes(body)


def _add_route(calculator: Calculator[Answer]) -> None:
    async def compute(request: Request) -> Any:
        body = await _body(request)
        is_json = "json" in request.headers.get("content-type", "").lower()
        return await run_in_threadpool(lambda: calculator.compute(read_document(body, is_json)))

    schema = {"schema": {"$ref": f"#/components/schemas/{calculator.request.__name__}"}}
    content = dict.fromkeys(("application/json", "application/yaml"), schema)
    router.post(
        f"/{calculator.name}",
        name=f"plan_{calculator.name.replace('-', '_')}",
        description=calculator.summary,
        response_model=calculator.answer,
        responses=documented(413, 422),
        openapi_extra={"requestBody": {"required": True, "content": content}},
    )(compute)


for _calculator in CALCULATORS:
    _add_route(_calculator)
