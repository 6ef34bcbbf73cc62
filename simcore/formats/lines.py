"""Finds the line of a document's text at which each mistake stands."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import yaml

from simcore.errors import Mistake, pointer_to
from simcore.formats.yaml_text import Loader


def located(mistakes: Sequence[Mistake], text: str) -> list[Mistake]:
    """A part that is missing, or that an alias brings in, stands where its parent does."""
    if "\n" not in text.strip().replace("\r", "\n"):
        return list(mistakes)
    wanted = {parent for mistake in mistakes for parent in _parents(mistake.pointer)}
    found: dict[str, tuple[int, Any]] = {}
    # JSON is read as YAML here, which takes neither its tabs nor its halves of characters.
    text = re.sub(r"\\u[dD]", r"\\u0", text.replace("\t", " "))
    with suppress(yaml.YAMLError):
        for pointer, line, event in _parts(text):
            if pointer in wanted:
                found[pointer] = line, event
    return [_with_line(mistake, found) for mistake in mistakes]


def _parents(pointer: str) -> list[str]:
    """Itself first."""
    keys = pointer.split("/")
    return ["/".join(keys[:count]) for count in range(len(keys), 1, -1)]


def _parts(text: str) -> Iterator[tuple[str, int, Any]]:
    """The pointer of each value, the line of its key, and its first event."""
    holders: list[tuple[str, bool, list[Any]]] = []  # a pointer, whether a mapping, its events
    for event in yaml.parse(text, Loader):
        if isinstance(event, yaml.CollectionEndEvent):
            holders.pop()
        if not isinstance(event, yaml.NodeEvent):
            continue
        pointer = ""
        if holders:
            parent, is_mapping, seen = holders[-1]
            seen.append(event)
            if is_mapping and len(seen) % 2:
                continue
            key: Any = seen[-2] if is_mapping else event
            pointer = pointer_to(parent, key.value if is_mapping else len(seen) - 1)
            yield pointer, key.start_mark.line + 1, event
        if isinstance(event, yaml.CollectionStartEvent):
            holders.append((pointer, isinstance(event, yaml.MappingStartEvent), []))


def _with_line(mistake: Mistake, found: dict[str, tuple[int, Any]]) -> Mistake:
    pointer = next((parent for parent in _parents(mistake.pointer) if parent in found), None)
    within = re.match(r"line (\d+)", mistake.detail)
    if pointer is None or (within and pointer != mistake.pointer):  # a line of another file
        return mistake
    line, event = found[pointer]
    if within and getattr(event, "style", None) == "|":
        line = event.start_mark.line + 1 + int(within[1])
    where = f"line {line} of the job" if within else f"line {line}"
    return replace(mistake, detail=f"{mistake.detail} ({where})", line=line)
