"""Errors, as RFC 9457 problems."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from sqlalchemy import exc
from starlette.exceptions import HTTPException

from app.store.jobs import NoSuchJob
from simcore.errors import InvalidDocument

_MEDIA_TYPE = "application/problem+json"

_log = logging.getLogger(__name__)


class Complaint(BaseModel):
    pointer: str | None = Field(default=None, description="A JSON pointer into the document.")
    parameter: str | None = None
    detail: str
    line: int | None = Field(default=None, description="Of the document, counting from 1.")


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Complaint] | None = None


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {_MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {code: {"description": HTTPStatus(code).phrase, "content": content} for code in statuses}


def problem(
    status: int,
    detail: str,
    errors: Sequence[Complaint] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    body = Problem(
        title=HTTPStatus(status).phrase, status=status, detail=detail, errors=list(errors) or None
    )
    return Response(body.model_dump_json(exclude_none=True), status, headers, _MEDIA_TYPE)


def answer_with_problems(api: FastAPI) -> None:
    @api.exception_handler(InvalidDocument)
    def bad_document(request: Request, error: InvalidDocument) -> Response:
        def text(value: str) -> str:  # half a surrogate pair, echoed, cannot be encoded
            return value.encode(errors="replace").decode()

        errors = [
            Complaint(pointer=text(e.pointer), detail=text(e.detail), line=e.line)
            for e in error.errors
        ]
        return problem(422, text(str(error.errors[0])), errors)

    @api.exception_handler(RequestValidationError)
    def bad_parameter(request: Request, error: RequestValidationError) -> Response:
        errors = [Complaint(parameter=str(e["loc"][-1]), detail=e["msg"]) for e in error.errors()]
        return problem(422, f"{errors[0].parameter}: {errors[0].detail}", errors)

    @api.exception_handler(NoSuchJob)
    def no_such_job(request: Request, error: NoSuchJob) -> Response:
        return problem(404, "There is no job with this id.")

    @api.exception_handler(HTTPException)
    def refused(request: Request, error: HTTPException) -> Response:
        return problem(error.status_code, error.detail, headers=error.headers)

    @api.exception_handler(exc.OperationalError)
    @api.exception_handler(exc.TimeoutError)
    def database_away(request: Request, error: Exception) -> Response:
        _log.error("The database failed: %s", getattr(error, "orig", error))
        return problem(503, "The database is not available.", headers={"Retry-After": "5"})

    @api.exception_handler(Exception)
    def unexpected(request: Request, error: Exception) -> Response:
        return problem(500, "The server met an error of its own; its log has the details.")
