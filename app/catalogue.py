"""The examples that ship with tailsplit."""

from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from simcore.formats.document import read_document

_FOLDER = Path(__file__).with_name("examples")


class Example(BaseModel):
    name: str
    title: str
    kind: str = Field(description="Of its model.")
    exact: str = Field(description="Its true answer, as text: it may be beyond a double.")
    text: str = Field(description="As YAML, with its comments.")
    document: dict[str, Any]


@cache
def examples() -> dict[str, Example]:
    found = {}
    for path in sorted(_FOLDER.glob("*.yaml"), key=lambda path: path.stem):
        text, document = path.read_text("utf-8"), read_document(path.read_bytes())
        found[path.stem] = Example(
            name=path.stem,
            title=document["name"],
            kind=document["model"]["kind"],
            exact=text.split()[2],  # the first line is "# exact: VALUE  how it is known"
            text=text,
            document=document,
        )
    return found
