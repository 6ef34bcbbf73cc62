"""Schemathesis against a real server. It needs the extra `bench`."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.service import own_servers
from benchmarks.shared import example, warm_service

_CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)


def _run(urls: dict[str, str]) -> None:
    with warm_service(1, **urls) as service, tempfile.TemporaryDirectory() as folder:
        # It reuses the ids that it sees, so these give it results of several shapes to check.
        for name in ("mm1-underflow", "tandem-mean-time", "brownian-drift", "redundant-disks"):
            service.run(example(name))
        program = Path(sys.executable).with_name("schemathesis")
        options = ["--seed=1", "--max-examples=100", f"--checks={_CHECKS}", "--request-timeout=60"]
        address = str(service.http.base_url.join("/openapi.json"))
        subprocess.run([program, "run", address, *options], cwd=folder, check=True)


def main() -> None:
    _run({})
    with own_servers() as (_, _, urls):
        _run(urls)
