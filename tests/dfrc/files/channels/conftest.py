from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import pytest

from dfrc.files.channels.libraries import process


@pytest.fixture
def in_process(monkeypatch):
    """Run the libraries' readers here, since a child takes half a second to start."""

    @contextmanager
    def variables(kind, path, reading):
        with Path(path).open("rb") as file:
            yield list(import_module(f"{process.__package__}.{kind}").variables(file, reading))

    monkeypatch.setattr(process, "variables", variables)
