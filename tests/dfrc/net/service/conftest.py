"""Both servers: `dfrc serve`'s, and the exported dfrc-server."""

import fcntl
import os
from contextlib import contextmanager

import pytest

from benchmarks.service.process import build_server, serve
from dfrc.net.service import Service
from serving import SMALL

SANITIZED = "-fsanitize=address,undefined -fno-sanitize-recover=all"


def built(tmp_path_factory, name, *arguments):
    """Once for all of the test run's processes."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    with (root / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        program = root / name / "build" / "dfrc-server"
        return program if program.exists() else build_server(root / name, *arguments)


@pytest.fixture(scope="session")
def paper_server(tmp_path_factory):
    """As users build it, for the paper's scenario and up to eight users."""
    return built(tmp_path_factory, "paper-server")


@pytest.fixture(scope="session")
def small_server(tmp_path_factory):
    """For four antennas, under the sanitizers, and waiting as it does where there is no epoll."""
    flags = ("-DCMAKE_BUILD_TYPE=None", f"-DCMAKE_C_FLAGS={SANITIZED} -DDFRC_NO_EPOLL")
    return built(tmp_path_factory, "small-server", SMALL, 4, *flags, "-DDFRC_TARGET_IS_X86_64=0")


@pytest.fixture(scope="module", params=["dfrc serve", "dfrc-server"])
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def start(kind, request):
    """Gives a fresh server of each kind: for ten antennas or, if `small`, for four."""

    @contextmanager
    def started(small=False, **options):
        if kind == "dfrc serve":
            with Service(scenario=SMALL if small else None, **options) as service:
                yield service.endpoint
            return
        program = request.getfixturevalue("small_server" if small else "paper_server")
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        with serve(*flags, program=[program]) as (process, endpoint):
            yield endpoint
        assert process.returncode == 0

    return started


@pytest.fixture(scope="module")
def endpoint(start):
    with start(workers=2) as running:
        yield running
