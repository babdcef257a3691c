import argparse
import math
from importlib.metadata import entry_points

import numpy as np
import pytest

from dfrc import cli
from dfrc.commands.quantities import QUANTITIES, numbers

DESIGN = ["design", "h.npy"]
LOOP = ["loop", "--uri", "sim:", "--freq", "1e9"]


@pytest.mark.parametrize(
    ("command", "flag", "typed", "value"),
    [
        (DESIGN, "--sinr-db", "12 dB", 12),
        (DESIGN, "--sinr-db", "\u22123\u00a0DB", -3),
        (DESIGN, "--sinr-db", "12,9 dB", [12, 9]),
        (DESIGN, "--sinr-db", "12 dB, -9 dB", [12, -9]),
        (DESIGN, "--noise-power", "-20 dB", 0.01),
        (DESIGN, "--noise-power", "-90 dBm", 1e-12),
        (DESIGN, "--noise-power", "-90,-60 dBm", [1e-12, 1e-9]),
        (DESIGN, "--noise-power", "10 dBm,2 \u00b5W", [0.01, 2e-6]),
        (DESIGN, "--channel-error-power", "-30 dBW", 1e-3),
        (DESIGN, "--deadline-ms", "2 s", 2000),
        (DESIGN, "--timeout-ms", "250 us", 0.25),
        (DESIGN, "--outage", "1 %", 0.01),
        (DESIGN, "--method", "ZF", "zf"),
        (DESIGN, "--solver", "Native", "native"),
        (LOOP, "--freq", "2.437 GHz", 2.437e9),
        (LOOP, "--freq", "915 mhz", 915e6),
        (LOOP, "--rate", "30.72 M", 30.72e6),
        (LOOP, "--rate", "1 MS/s", 1e6),
        (LOOP, "--tx-gain-db", "-10 dB", -10),
        (["calibrate", *LOOP[1:]], "--probe-deg", "-0.5 rad", math.degrees(-0.5)),
        (["serve"], "--spin-us", "1 ms", 1000),
    ],
)
def test_a_value_may_have_a_unit_in_one_word_or_two(command, flag, typed, value):
    wanted = value if isinstance(value, str) else pytest.approx(value, rel=1e-15, abs=0)
    first, *rest = typed.split(" ")
    for words in (
        [flag, typed],
        [flag, typed.replace(" ", "")],
        [flag, first, *rest],
        [f"{flag}={first}", *rest],
    ):
        args = cli._parse([*command, *words])
        assert getattr(args, flag[2:].replace("-", "_")) == wanted


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ([*DESIGN, "--sinr-db", "12", "dBm"], "such as 12 or 12dB"),
        ([*DESIGN, "--noise-power", "1MW"], "-90dBm"),
        ([*DESIGN, "--noise-power", "1,5mW"], "give each its own"),
        ([*DESIGN, "--noise-power", "3,-20dB"], "give each its own"),
        ([*LOOP, "--freq", "2,4GHz"], "decimal point"),
    ],
)
def test_a_refusal_shows_a_form_that_works(words, said, capsys):
    with pytest.raises(SystemExit, match="2"):
        cli.main(words)
    assert said in capsys.readouterr().err


def test_a_file_that_is_named_like_a_unit_is_still_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h").touch()
    args = cli._parse(["design", "--deadline-ms", "5", "h"])
    assert (args.file, args.deadline_ms) == ("h", 5)


@pytest.mark.parametrize("flag", ["--noise-power", "--channel-error-power"])
def test_a_bare_negative_power_gets_a_hint(flag, tmp_path, capsys):
    np.save(tmp_path / "h.npy", np.eye(2, 4))
    words = ["design", str(tmp_path / "h.npy"), "--sinr-db", "3", "--noise-power", "1"]
    assert cli.main([*words, flag, "-90"]) == 1
    said = capsys.readouterr().err
    assert "linear: -90 dB is 1e-09, and -90 dBm is 1e-12" in said
    assert "-90dBm" in said


@pytest.mark.parametrize("point", entry_points(group="dfrc.commands"), ids=lambda point: point.name)
def test_every_option_that_names_a_unit_takes_it(point):
    parser = argparse.ArgumentParser()
    point.load().add_arguments(parser)
    endings = ("_db", "_power", "_ms", "_us", "_s", "_hz", "_deg", "_m", "_mps", "freq", "rate")
    for action in parser._actions:
        if action.dest.endswith(endings):
            assert action.type in (float, numbers), action.dest
            assert action.metavar in QUANTITIES, action.dest
