"""Reads a job file, with the changes that `--set` asks for."""

import sys
from pathlib import Path
from typing import Any

from simcore import InvalidDocument, check, limits
from simcore.errors import suggestion
from simcore.formats.document import read_document
from simcore.formats.yaml_text import read_yaml
from simcore.spec.job import Spec
from simcore.spec.validation import validate


def read_job(path: Path, assignments: list[str], for_server: bool = False) -> Spec:
    """The path `-` is standard input. A server checks the model itself: it has its own plugins."""
    try:
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
            data = file.read(limits.DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InvalidDocument.at("", f"cannot be read: {error.strerror}") from None
    document = read_document(data, is_json=path.suffix.lower() == ".json")
    for assignment in assignments:
        document = _assigned(document, assignment)
    return validate(document) if for_server else check(document)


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
