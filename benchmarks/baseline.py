"""Builds and runs fixed_effort.c, which has the settings of L'Ecuyer, Demers and Tuffin (2007)."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


class Run(NamedTuple):
    variance: float  # of one replication
    steps: int
    cpu_seconds: float


@contextmanager
def built(processor: str = "native") -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "baseline"), Path(__file__).with_name("fixed_effort.c")
        subprocess.run(
            ["cc", "-O3", f"-march={processor}", source, "-lm", "-o", program], check=True
        )
        yield program


def run(program: Path, name: str, particles: int, replications: int, seed: int) -> Run:
    arguments = [program, name.rstrip("4"), particles, replications, seed]
    printed = json.loads(subprocess.check_output(list(map(str, arguments))))
    return Run(*(printed[field] for field in Run._fields))
