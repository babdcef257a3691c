"""A program written against the release keeps working: names may be added, and none may go.

The record in samples/release was made from the release itself, and is never edited.
"""

import importlib
import inspect
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from dfrc._moved import MOVED
from samples.release import record

RECORD = Path(record.__file__).parent
LIBRARY = json.loads((RECORD / "library.json").read_text())
COMMANDS = json.loads((RECORD / "commands.json").read_text())
HEADER = Path(__file__).parents[1] / "runtime" / "kernel" / "include" / "dfrc.h"
P = inspect.Parameter


def parameters(text):
    return inspect.signature(eval(f"lambda {text[1:-1]}: 0", {"inf": math.inf})).parameters


def argument_breaks(released, present):
    """How a call that fitted the released arguments could fail, or mean something else."""
    old, new = parameters(released), parameters(present)
    by_place = [each for each in new.values() if each.kind <= P.POSITIONAL_OR_KEYWORD]
    kept = set()
    for place, was in enumerate(old.values()):
        if was.kind in (P.VAR_POSITIONAL, P.VAR_KEYWORD):
            now = next((each for each in new.values() if each.kind == was.kind), None)
        elif was.kind == P.KEYWORD_ONLY:
            now = new.get(was.name)
        else:
            now = by_place[place] if place < len(by_place) else None
        named = was.kind in (P.POSITIONAL_OR_KEYWORD, P.KEYWORD_ONLY) and was.name != "self"
        if now is None or (named and (now.name != was.name or now.kind == P.POSITIONAL_ONLY)):
            yield f"argument {was.name} is gone or has moved"
            continue
        kept.add(now.name)
        if was.default is not P.empty and now.default is P.empty:
            yield f"argument {was.name} has lost its default"
        elif was.default not in (P.empty, ..., now.default):
            yield f"argument {was.name} defaults to {now.default!r}, not {was.default!r}"
    for now in new.values():
        optional = now.default is not P.empty or now.kind in (P.VAR_POSITIONAL, P.VAR_KEYWORD)
        if now.name not in kept and now.name not in old and not optional:
            yield f"new argument {now.name} has no default"


def breaks(where, released, present):
    """What is missing from one of `record.describe`'s descriptions."""
    if present is None:
        yield f"{where} is gone"
    elif released and (type(released) is not type(present) or not present):
        yield f"{where} is another kind of thing"
    elif isinstance(released, dict):
        for name, member in released.items():
            yield from breaks(f"{where}.{name}", member, present.get(name))
    elif released.startswith("("):
        yield from (f"{where}: {each}" for each in argument_breaks(released, present))
    elif released and not set(released.split()) <= set(present.split()):
        yield f"{where} are no longer {released}"


def module_breaks(path):
    module = importlib.import_module(path)
    names = [name for name in LIBRARY[path] if hasattr(module, name)]
    if hasattr(module, "__path__") and hasattr(module, "__all__"):
        names = [name for name in names if name in module.__all__]
    present = {name: record.describe(getattr(module, name)) for name in names}
    return list(breaks(path, LIBRARY[path], present))


def flag_breaks(released, present):
    counts = {"?": {0, 1}, "+": {1, 2}, "*": {0, 1, 2}}
    for name, (values, needed, *choices) in released.items():
        if name not in present:
            yield f"{name} is gone"
            continue
        values_now, needed_now, *choices_now = present[name]
        if not counts.get(values, {values}) <= counts.get(values_now, {values_now}):
            yield f"{name} takes another number of values"
        if needed_now and not needed:
            yield f"{name} is now needed"
        if choices_now and not (choices and set(choices) <= set(choices_now)):
            yield f"{name} has lost a choice"
    yield from (f"new {n} is needed" for n in present if n not in released and present[n][1])


def compile_against(folder):
    command = ["cc", "-std=gnu11", "-fsyntax-only", "-I", folder, RECORD / "header.c"]
    return subprocess.run(command, capture_output=True, text=True)


def test_every_name_and_argument_is_still_there():
    found = [each for path in LIBRARY for each in module_breaks(path)]
    assert not found, "\n".join(found)


def test_every_flag_is_still_there():
    present = record.commands()
    found = [f"{c}: {each}" for c in COMMANDS for each in flag_breaks(COMMANDS[c], present[c])]
    assert not found, "\n".join(found)


def test_other_packages_solvers_are_still_found(tmp_path, monkeypatch):
    (tmp_path / "theirs-1.dist-info").mkdir()
    (tmp_path / "theirs-1.dist-info" / "METADATA").write_text("Name: theirs")
    (tmp_path / "theirs-1.dist-info" / "entry_points.txt").write_text("[dfrc.solvers]\nmine = a:B")
    monkeypatch.syspath_prepend(tmp_path)
    found = importlib.import_module("dfrc.solvers").solver_names()
    assert {"native", "cvxpygen", "mine"} <= set(found)


def test_the_header_still_holds_everything():
    done = compile_against(HEADER.parent)
    assert done.returncode == 0, done.stderr


def test_old_paths_and_their_pickles_give_the_very_same_objects():
    for path, names in LIBRARY.items():
        for name in (name for name, description in names.items() if description):
            found = getattr(importlib.import_module(path), name)
            assert found.__module__ not in MOVED, f"{path} was loaded a second time"
            assert found is getattr(sys.modules[found.__module__], found.__name__)
            assert found is pickle.loads(f"c{path}\n{name}\n.".encode())


def test_every_path_in_the_table_leads_to_its_present_module():
    for path, homes in MOVED.items():
        first, *others = map(importlib.import_module, homes.split())
        assert others or importlib.import_module(path) is first


def test_a_fresh_program_finds_the_old_paths():
    """Nothing else has been imported there, so the order of imports cannot help."""
    names = (RECORD / "bare-import.txt").read_text().split()
    code = f"""
import pickle, sys
radio = pickle.loads(b"cdfrc_hil.radio\\nRadio\\n.")
import dfrc, dfrc_hil.radio
assert dfrc_hil.radio.Radio is radio
for name in {names}:
    assert getattr(dfrc, name) is __import__("importlib").import_module("dfrc." + name), name
assert dfrc.scenario.Scenario is dfrc.Scenario and not hasattr(dfrc, "scenarios")
from dfrc.service.server import Service
assert Service is dfrc.service.Service
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_package_offers_all_of_its_names_but_loads_the_network_only_on_demand():
    code = """
import sys, dfrc
assert "zmq" not in sys.modules and set(dfrc.__all__) <= set(dir(dfrc))
from dfrc import *
assert Client is dfrc.net.client.Client
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("owner", "name"),
    [("dfrc.limits", "MAX_BATCH"), ("dfrc.metrics", "beam_pattern"), ("dfrc", "Precoder")],
)
def test_a_removed_name_is_noticed(monkeypatch, owner, name):
    monkeypatch.delattr(importlib.import_module(owner), name)
    assert module_breaks(owner) == [f"{owner}.{name} is gone"]


def test_a_removed_method_or_argument_is_noticed(monkeypatch):
    monkeypatch.delattr("dfrc.Client.close")
    assert module_breaks("dfrc.client") == ["dfrc.client.Client.close is gone"]
    monkeypatch.setattr("dfrc.core.errors.require", lambda module: None)
    assert module_breaks("dfrc.errors") == [
        "dfrc.errors.require: argument extra is gone or has moved"
    ]


@pytest.mark.parametrize(
    ("present", "fits"),
    [
        ("(a, b=1, *, c=...)", True),
        ("(a=0, b=1, c=2, d=3, *more, e=4, **rest)", True),
        ("(a, *, c=2)", False),
        ("(a, b=1, **rest)", False),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, /, b=1, *, c=2)", False),
        ("(x, b=1, *, c=2)", False),
        ("(a, b=2, *, c=2)", False),
        ("(a, b=1, *, c)", False),
        ("(a, b=1, *, c=2, d)", False),
    ],
)
def test_arguments_may_only_be_added(present, fits):
    assert fits == (not list(argument_breaks("(a, b=1, *, c=...)", present)))


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({"--new": [1, False], "--method": [1, False, "sdr", "zf", "radar", "new"]}, []),
        ({"--json": None}, ["--json is gone"]),
        ({"--json": [1, False]}, ["--json takes another number of values"]),
        ({"--json": [0, True]}, ["--json is now needed"]),
        ({"--method": [1, False, "sdr"]}, ["--method has lost a choice"]),
        ({"--new": [1, True]}, ["new --new is needed"]),
    ],
)
def test_flags_may_only_be_added(change, found):
    present = {name: flag for name, flag in (COMMANDS["design"] | change).items() if flag}
    assert list(flag_breaks(COMMANDS["design"], present)) == found


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("dfrc_recover(", "dfrc_recovered("),
        ("DFRC_SDR, DFRC_ZF", "DFRC_ZF, DFRC_SDR"),
        ("double pair_weight;", "double first, pair_weight;"),
        ("double radar_loss;", "long radar_loss;"),
        ("#define DFRC_MAX_PROBES", "#define DFRC_MOST_PROBES"),
    ],
)
def test_a_changed_header_is_noticed(tmp_path, old, new):
    (tmp_path / "dfrc.h").write_text(HEADER.read_text().replace(old, new))
    assert compile_against(tmp_path).returncode != 0
