"""The short form of benchmarks/soak.py."""

import json
import subprocess
import sys
from pathlib import Path

SOAK = Path(__file__).parents[4] / "benchmarks" / "soak.py"


def test_short_soak():
    command = [sys.executable, SOAK, "--requests", "12000", "--timeout-ms", "3000"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr
    result = json.loads(run.stdout)
    assert result["requests"] == 12000
    expected = {"optimal", "infeasible", "reduced", "timeout", "batch", "bad_request", "hung up"}
    assert result["outcomes"].keys() >= expected
