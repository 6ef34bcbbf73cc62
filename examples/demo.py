"""`make demo`: starts the service, posts the tandem queue over HTTP, and reads back the answer."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

from simcore.spec.result import OPEN, Job
from tailsplit.display import progress_bar

EXACT = "1.24176e-9"
DOCUMENT = (Path(__file__).with_name("tandem.yaml")).read_text() + "stop: {relative_error: 0.01}\n"


@contextmanager
def service() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as data:
        command = [sys.executable, "-P", "-m", "tailsplit", "serve", "--port", "0", "--data", data]
        quiet = os.environ | {"TAILSPLIT_LOG_FORMAT": "text", "TAILSPLIT_LOG_LEVEL": "warning"}
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=quiet) as server:
            try:
                for line in server.stderr or ():
                    print(line, end="", flush=True)
                    if address := re.search(r"http://\S+", line):
                        yield address.group()
                        return
                sys.exit("The service did not start.")
            finally:
                server.terminate()
                print(server.communicate()[1], end="", file=sys.stderr)


def main() -> None:
    with service() as url, httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
        print(f"\nPOST /v1/jobs\n{DOCUMENT}", flush=True)
        posted = client.post(
            "/v1/jobs", content=DOCUMENT, headers={"Content-Type": "application/yaml"}
        )
        job = Job.model_validate(posted.raise_for_status().json())
        location = posted.headers["Location"]
        with progress_bar() as show:
            while job.status in OPEN:
                show(job)
                job = Job.model_validate(client.get(location, params={"wait": 0.2}).json())
        if job.error or not job.result:
            sys.exit(f"The job failed: {job.error}")
        print(f"\nGET {location}\n{job.result}\n{'exact':<13} {EXACT}")


if __name__ == "__main__":
    main()
