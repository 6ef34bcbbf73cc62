"""Settings for the whole suite."""

import os

import pytest

# The tests fill the cores already, and idle BLAS threads spin. This must precede NumPy's import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """The service's files take the longest, so they start first and short files fill the end."""
    items.sort(key=lambda item: item.path.parent.name != "service")


@pytest.fixture
def unsteered(monkeypatch):
    """Leaves a large model to the strategies that serve where no course or committor does."""
    from simcore.protocols import STRATEGIES

    for name, strategy in STRATEGIES.items():
        if name.endswith(("steering", "committor")):
            monkeypatch.setattr(strategy, "serves", lambda pilot: False)
