"""Builds and their cache: two at once, interrupted, damaged, or without a compiler."""

import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import pytest

import dfrc
from dfrc.core.errors import UnsupportedError
from dfrc_codegen import BuildError, GeneratedSolver, cache
from serving import PATIENCE_S

TINY = dfrc.Scenario(antennas=1)


def build(**options):
    return GeneratedSolver().build(None, "radar", TINY, **options)


def solve():
    return dfrc.Precoder(TINY, "cvxpygen").design(method="radar")


@pytest.fixture
def own_cache(common_cache, tmp_path, monkeypatch):
    """A cache without solvers, which borrows the compiled SCS and kernel."""
    build()
    folder = tmp_path / "a cache" / "solvers"
    for objects in common_cache.glob("solvers/objects-*"):
        shutil.copytree(objects, folder / objects.name)
    monkeypatch.setenv("DFRC_CACHE_DIR", str(folder.parent))
    return folder


def test_two_builds_at_once_compile_once(own_cache):
    started, waiting, first, second = threading.Event(), threading.Event(), [], []

    def hold(step):
        first.append(step)
        started.set()
        assert waiting.wait(PATIENCE_S)

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(build, progress=hold)
        assert started.wait(PATIENCE_S)
        path = build(progress=lambda step: (second.append(step), waiting.set()))
        assert other.result() == path
    assert first == ["generating C with CVXPYgen", "compiling the generated code"]
    assert second == ["waiting for another build"]
    assert solve().status == "optimal"
    assert build(progress=pytest.fail) == path


KILLED = """
import os, signal, dfrc, dfrc_codegen
def progress(step):
    if step.startswith("compiling"):
        os.kill(os.getpid(), signal.SIGKILL)
dfrc_codegen.GeneratedSolver().build(None, "radar", dfrc.Scenario(antennas=1), progress=progress)
"""


def test_a_killed_build_leaves_nothing_in_the_way(own_cache):
    assert subprocess.run([sys.executable, "-c", KILLED]).returncode == -signal.SIGKILL
    assert list(own_cache.glob(".*partial*"))
    with pytest.raises(UnsupportedError, match="dfrc codegen"):
        solve()
    build()
    assert solve().status == "optimal"
    assert not list(own_cache.glob(".*partial*"))


def test_a_damaged_library_is_never_loaded_and_is_built_again(own_cache):
    path = build()
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(UnsupportedError, match="dfrc codegen"):
        solve()
    assert build() == path
    assert solve().status == "optimal"


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        ("PATH", "", "no C compiler was found.*apt install gcc"),
        ("CC", "no-such-compiler", "CC names 'no-such-compiler'"),
        ("CC", "'cc", "not a command"),
        ("CC", "cc -include absent.h", r"(?s)failed with status.*absent\.h"),
    ],
)
def test_a_missing_or_failing_compiler(tmp_path, monkeypatch, variable, value, words):
    monkeypatch.setenv("DFRC_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv(variable, value)
    with pytest.raises(BuildError, match=words):
        build()
    assert not [path for path in tmp_path.glob("solvers/*") if path.is_dir()]


def test_the_key_follows_sizes_and_versions(monkeypatch):
    keys = {cache.key("sdr", 4), cache.key("sdr", 5)}
    monkeypatch.setattr(cache, "_installation", cache._installation.__wrapped__)
    assert cache.key("sdr", 4) in keys
    monkeypatch.setattr(cache, "version", lambda name: version(name) + ".1" * (name == "cvxpy"))
    assert len({*keys, cache.key("sdr", 4)}) == 3


def test_the_default_folder_is_the_users_cache(monkeypatch, tmp_path):
    monkeypatch.delenv("DFRC_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.default_folder() == tmp_path / "dfrc"
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert cache.default_folder().is_relative_to(Path.home())
