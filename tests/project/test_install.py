"""The distribution as users get it: outside the checkout, from a wheel and from a git URL."""

import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import numpy as np
import pytest

from channels import rayleigh

ROOT = Path(__file__).parents[2]


def run(*command, cwd, ok=True, **variables):
    env = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | variables
    env["XDG_CACHE_HOME"] = str(Path(cwd) / "cache")
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=500)
    assert (done.returncode == 0) == ok, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    for name in ("runtime", "codegen", "hil"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    for name in ("pyproject.toml", "README.md", "LICENSE", "Makefile"):
        shutil.copy(ROOT / name, copy)
    return copy


def install(folder, *arguments, **variables):
    """A new environment's `dfrc` command."""
    venv.create(folder / "env", symlinks=True)
    pip = (sys.executable, "-m", "pip", "--python", folder / "env" / "bin" / "python")
    run(*pip, "install", "--no-compile", *arguments, cwd=folder, **variables)
    return folder / "env" / "bin" / "dfrc"


def designed_loss(command, folder, *options):
    np.save(folder / "h.npy", rayleigh(4, 2))
    asked = ("--sinr-db", "12", "--noise-power", "0.01", "--json", *options)
    return json.loads(run(command, "design", "h.npy", *asked, cwd=folder).stdout)["radar_loss"]


def test_a_plain_install_from_a_git_url(source, tmp_path):
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for words in (("init",), ("add", "."), (*author, "commit", "-m", "Test")):
        run("git", *words, cwd=source)
    command = install(tmp_path, f"git+{source.as_uri()}")
    shutil.rmtree(source)

    run(command, "demo", cwd=tmp_path)
    assert list((tmp_path / "out").rglob("*.png"))
    assert designed_loss(command, tmp_path) == pytest.approx(0.315789, rel=1e-5)
    assert "study" in run(command, "--help", cwd=tmp_path).stdout
    lacking = {
        "codegen": ("codegen", "--users", "2", "--method", "zf"),
        "hil": ("calibrate", "--uri", "ip:127.0.0.1:1", "--freq", "2.4e9"),
        "cluster": ("study", "patterns", "--out", "s", "--scheduler", "tcp://127.0.0.1:1"),
    }
    for extra, words in lacking.items():
        assert f"[{extra}]" in run(command, *words, cwd=tmp_path, ok=False).stderr


def test_the_wheel_needs_no_compiler(source, tmp_path):
    tools = Path(sys.executable).parent
    run("make", "wheel", "--assume-old=.venv/.wheel", f"BIN={tools}", cwd=source)
    (wheel,) = (source / "dist").iterdir()
    assert "-cp311-abi3-manylinux" in wheel.name
    with zipfile.ZipFile(wheel) as archive:
        compiled = [name for name in archive.namelist() if ".so" in Path(name).suffixes]
    assert compiled and all(name.endswith(".abi3.so") for name in compiled)
    bare = {"PATH": str(tmp_path / "env" / "bin")}
    command = install(tmp_path, "--no-deps", wheel, **bare)
    shutil.rmtree(source)
    # Borrow this environment's dependencies; the wheel's own packages come first.
    (packages,) = tmp_path.glob("env/lib/python*/site-packages")
    borrowed = [folder for folder in sys.path if folder.endswith("site-packages")]
    (packages / "borrowed.pth").write_text("\n".join(borrowed))
    where = run(
        command.with_name("python"), "-c", "import dfrc; print(dfrc.__file__)", cwd=tmp_path
    )
    assert where.stdout.startswith(str(packages))

    run(command, "demo", cwd=tmp_path, **bare)
    assert list((tmp_path / "out").rglob("*.png"))

    # It also carries the sources that code generation needs.
    run(command, "codegen", "--users", "4", "--method", "zf", cwd=tmp_path)
    loss = designed_loss(command, tmp_path, "--method", "zf", "--solver", "cvxpygen")
    assert loss == pytest.approx(0.327734, rel=1e-3)
    export = ("--users", "4", "--method", "sdr", "--solver", "native", "--export", "embedded")
    run(command, "codegen", *export, cwd=tmp_path)
    assert list((tmp_path / "embedded").rglob("dfrc.h"))
