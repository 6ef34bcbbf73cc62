"""The JSON Schema of a job file, for editors."""

from typing import Any

from simcore.spec.job import Spec


def job_schema() -> dict[str, Any]:
    schema = Spec.model_json_schema()
    for kind in ("Prism", "Jani"):  # a file, unlike a request, may name another file
        model = schema["$defs"][kind]
        meaning = "The model's file, relative to this one. Give this or `source`."
        model["properties"]["file"] = {"type": "string", "description": meaning}
        model["required"] = [name for name in model["required"] if name != "source"]
    draft = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": draft, **schema, "title": "tailsplit job"}
