import subprocess
import sys

import pytest

from dfrc import cli
from dfrc.core.errors import UnsupportedError, require

COMMANDS = [
    "calibrate",
    "codegen",
    "demo",
    "design",
    "keygen",
    "loop",
    "serve",
    "simulate",
    "study",
    "transmit",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main([command, "--help"])
    assert f"usage: dfrc {command}" in capsys.readouterr().out


def test_a_failure_is_one_sentence(tmp_path, capsys):
    missing = str(tmp_path / "none.npy")
    assert cli.main(["design", missing, "--sinr-db", "-3e0", "--noise-power", "1"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("dfrc design: ")
    assert "none.npy" in line


def test_a_missing_extra_is_named():
    with pytest.raises(UnsupportedError, match=r'pip install "\.\[hil\]"'):
        require("no_such_module", "hil")


def test_the_library_imports_nothing_optional():
    code = "import sys, dfrc; dfrc.Precoder().design(method='radar'); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"dfrc_codegen", "dfrc_hil", "cvxpy", "iio", "matplotlib", "scipy"}
