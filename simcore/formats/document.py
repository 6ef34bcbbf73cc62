"""Reads a job document from the bytes of a file or a request, however they were saved."""

import codecs
import json
from typing import Any

from simcore import limits
from simcore.errors import InvalidDocument, shortened
from simcore.formats.yaml_text import read_yaml
from simcore.spec.validation import TOO_DEEP

TOO_LONG = f"the document is larger than the limit of {limits.DOCUMENT_BYTES // 2**20} MiB"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins like UTF-16's, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_document(data: bytes, is_json: bool = False) -> Any:
    """Text that is not known to be JSON is read as JSON if it is that, and otherwise as YAML."""
    if len(data) > limits.DOCUMENT_BYTES:
        raise InvalidDocument.at("", TOO_LONG)
    text = _decode(data)
    if not text.strip():
        raise InvalidDocument.at("", "the document is empty")
    try:
        return json.loads(text, object_pairs_hook=_without_duplicates)
    except json.JSONDecodeError as error:
        if is_json:
            place = f"line {error.lineno}, column {error.colno}"
            raise InvalidDocument.at("", f"{place}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InvalidDocument.at("", TOO_DEEP) from None
    except InvalidDocument:
        raise
    except ValueError:
        raise InvalidDocument.at("", "a number in the document has too many digits") from None
    return read_yaml(text)


def _decode(data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            # Text copied from a page or a PDF has no-break spaces, also in its indentation.
            return _plain_spaces(data.decode(encoding).lstrip("\ufeff"))
        except UnicodeDecodeError:
            continue
    raise InvalidDocument.at("", "the document is not text in UTF-8, UTF-16 or Windows-1252")


def _plain_spaces(text: str) -> str:
    return text if text.lstrip().startswith("{") else text.replace("\xa0", " ")


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InvalidDocument.at("", f"the key {shortened(key)!r} is given twice")
        mapping[key] = value
    return mapping
