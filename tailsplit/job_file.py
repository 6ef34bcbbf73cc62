"""Reads a job file or a model's file, with the changes that the command line asks for."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypeGuard

from simcore import InvalidDocument, limits
from simcore.errors import Mistake, suggestion
from simcore.formats.document import decoded, read_document, with_lines
from simcore.formats.yaml_text import read_yaml
from simcore.spec.job import Spec

_KINDS = {".jani": "jani", **dict.fromkeys((".prism", ".pm", ".sm", ".nm"), "prism")}


@contextmanager
def job_in(
    path: Path, assignments: Sequence[str] = (), property: str | None = None
) -> Iterator[Any]:
    """The document, whose mistakes get their lines. The path `-` is standard input."""
    data = _bytes_of(path, "")
    if kind := _kind_of(path, text := decoded(data)):
        document: Any = {"name": path.name, "model": {"kind": kind, "source": text}, "query": {}}
    else:
        document = read_document(data, is_json=path.suffix.lower() == ".json")
    if property is not None and isinstance(document, dict):
        document = document | {"query": {"property": property}}
    for assignment in assignments:
        document = _assigned(document, assignment)
    if kind and not document["query"]:
        raise InvalidDocument.at("", "this is a model and no job; say what to ask with --property")
    with nullcontext() if kind else with_lines(data):
        yield with_source(document, path.parent)


def with_source(document: Any, folder: Path) -> Any:
    """With the text of the model's `file`, which is relative to that folder."""
    model = document.get("model") if isinstance(document, Mapping) else None
    if not _is_imported(model) or (file := model.get("file")) is None:
        return document
    if model.get("source") is not None:
        raise InvalidDocument.at("/model/file", "give either `file` or `source`, not both")
    try:
        source = decoded(_bytes_of(folder / Path(str(file)).expanduser(), f"'{file}' "))
    except InvalidDocument as error:
        raise InvalidDocument(Mistake("/model/file", e.detail) for e in error.errors) from None
    return {**document, "model": {**model, "file": None, "source": source}}


def _bytes_of(path: Path, name: str) -> bytes:
    try:
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
            return file.read(limits.DOCUMENT_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InvalidDocument.at("", f"{name}cannot be read: {cause}") from None


def _kind_of(path: Path, text: str) -> str | None:
    """Of a model's file; None for a job. A job that holds a model has it indented or quoted."""
    if kind := _KINDS.get(path.suffix.lower()):
        return kind
    if re.search(r'(^|\r)[ \t]*"?model"?\s*:|[{,]\s*"model"\s*:', text, re.MULTILINE):
        return None
    return "jani" if '"jani-version"' in text else "prism" if "endmodule" in text else None


def _is_imported(model: Any) -> TypeGuard[Mapping[str, Any]]:
    return isinstance(model, Mapping) and str(model.get("kind")).strip().lower() in _KINDS.values()


def _assigned(document: Any, assignment: str) -> Any:
    name, equals, text = (part.strip() for part in assignment.partition("="))
    if not (name and equals):
        raise InvalidDocument.at("", f"--set {assignment}: write NAME=VALUE")
    try:
        value = read_yaml(text)
    except InvalidDocument:
        value = text  # an expression that is not also YAML
    if "." in name:
        return _with(document, name.split("."), value, name)
    model = document.get("model") if isinstance(document, dict) else None
    constants = model.get("constants") if isinstance(model, dict) else None
    known = list(constants) if isinstance(constants, dict) else []
    if name in known:
        return _with(document, ["model", "constants", name], value, name)
    if name in Spec.model_fields:
        return _with(document, [name], value, name)
    if _is_imported(model):  # the model knows its constants, once it is read
        return _with(document, ["model", "constants", name], value, name)
    detail = f"--set {name}: the model has no such constant{suggestion(name, known)}"
    raise InvalidDocument.at("", detail)


def _with(parent: Any, path: list[str], value: Any, name: str) -> Any:
    """A changed copy: through a YAML alias, a part may stand in several places."""
    if not path:
        return value
    key, *rest = path
    if isinstance(parent, list) and key.isdecimal() and int(key) < len(parent):
        place = int(key)
        return [*parent[:place], _with(parent[place], rest, value, name), *parent[place + 1 :]]
    if parent is not None and not isinstance(parent, dict):
        raise InvalidDocument.at("", f"--set {name}: the document has no place for '{key}'")
    return {**(parent or {}), key: _with((parent or {}).get(key), rest, value, name)}
