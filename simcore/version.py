"""The version that computes a replication."""

import hashlib
from functools import cache
from pathlib import Path

import simcore


@cache
def computing_version() -> str:
    """The release, and a digest of the library: two checkouts of one release may differ."""
    root, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted([*root.rglob("*.py"), *root.rglob("*.lark")]):
        digest.update(b"\0".join([*path.read_bytes().splitlines(), b""]))
    return f"{simcore.__version__}+{digest.hexdigest()[:8]}"
