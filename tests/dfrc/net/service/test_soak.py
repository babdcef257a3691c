"""The short form of benchmarks/service/soak.py, on both servers."""

import json
import subprocess
import sys
from pathlib import Path

SOAK = Path(__file__).parents[4] / "benchmarks" / "service" / "soak.py"


def test_short_soak(kind, paper_server):
    command = [sys.executable, SOAK, "--requests", "6000", "--timeout-ms", "3000"]
    # Its memory grows with the connections, which pile up while other tests hold the cores.
    command += ["--server", paper_server, "--clients", "4"] * (kind == "dfrc-server")
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr
    result = json.loads(run.stdout)
    assert result["requests"] == 6000
    expected = {"optimal", "infeasible", "reduced", "timeout", "batch", "bad_request", "hung up"}
    assert result["outcomes"].keys() >= expected
