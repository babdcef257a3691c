"""Run `dfrc serve`, or the exported dfrc-server, as a child process."""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dfrc
from dfrc_codegen.export import export_native

DFRC_SERVE = (sys.executable, "-m", "dfrc", "serve")


def build_server(
    folder: Path, scenario: dfrc.Scenario | None = None, users: int = 8, *cmake: str
) -> Path:
    """Export into a new folder, and build dfrc-server there."""
    export_native(folder, scenario or dfrc.Scenario(), "sdr", users)
    build = folder / "build"
    for command in (
        ["cmake", "-S", folder, "-B", build, "-DDFRC_SERVER=ON", "-DDFRC_WERROR=ON", *cmake],
        ["cmake", "--build", build, "--target", "dfrc-server", "--parallel", "2"],
    ):
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
    return build / "dfrc-server"


@contextmanager
def serve(
    *options: str | Path,
    program: Sequence[str | Path] = DFRC_SERVE,
    bind: str = "tcp://127.0.0.1:*",
    **popen: Any,
) -> Iterator[tuple[subprocess.Popen[str], str]]:
    """Yield the process and its endpoint once it listens, and stop it with SIGTERM."""
    command = [*program, "--json", "--bind", bind, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **popen) as process:
        try:
            assert process.stdout is not None
            line = process.stdout.readline()
            if not line:
                raise RuntimeError("the service did not start")
            yield process, json.loads(line)["endpoint"]
        finally:
            process.terminate()
            try:
                process.wait(60)
            finally:
                process.kill()
