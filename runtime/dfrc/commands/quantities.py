"""Values as people type them: `12dB`, `-90 dBm`, `2.4GHz`, `30.72M`, `5%`, `SDR`.

A command declares an option as `type=float` or `type=numbers`, with a key of `QUANTITIES` as its
metavar. `dfrc.cli` does the rest, and the command gets a plain number in the metavar's unit.
"""

import argparse
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path

from dfrc.core.errors import brief

Convert = Callable[[str], float]

_VALUE = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(\D*)")


def _scaled(factor: float | str) -> Convert:
    """In decimal, so that 2.437GHz is the very float that 2.437e9 is."""
    return lambda digits: float(Decimal(digits) * Decimal(factor))


def _level(reference_db: float) -> Convert:
    return lambda digits: float(10 ** (min(float(digits) + reference_db, 3000) / 10))


def _times(seconds_exponent: int) -> dict[str, Convert]:
    units = {"ns": "1e-9", "us": "1e-6", "ms": "1e-3", "min": "60", "h": "3600"}
    units |= dict.fromkeys(("s", "sec", "second", "seconds"), "1")
    return {unit: _scaled(str(Decimal(s).scaleb(seconds_exponent))) for unit, s in units.items()}


_HERTZ = {
    prefix + unit: _scaled(factor)
    for prefix, factor in (("", "1"), ("k", "1e3"), ("m", "1e6"), ("g", "1e9"))
    for unit in ("", "hz", "sps", "s/s", "sa/s")
    if prefix + unit
}
_POWERS = {"db": _level(0), "dbw": _level(0), "dbm": _level(-30)} | {
    f"{prefix}w": _scaled(f"1e{-3 * step}") for step, prefix in enumerate(["", *"munpf"])
}
_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "°"), _scaled(1))


@dataclass(frozen=True, eq=False)
class Quantity:
    """An argparse type: a number, with one of `units` or bare."""

    #: Forms that work, for a refusal to show.
    examples: str
    #: By their spelling in lower case.
    units: Mapping[str, Convert]

    def __call__(self, text: str) -> float:
        digits, unit = self._split(text)
        return self.units[unit](digits) if unit else float(digits)

    def _split(self, text: str) -> tuple[str, str]:
        plain = _plain(text)
        try:
            float(plain)
        except ValueError:
            match = _VALUE.fullmatch(plain)
            # Case is ignored, but a megawatt is not taken for a milliwatt.
            if match and match[2].lower() in self.units and match[2] != "MW":
                return match[1], match[2].lower()
            hint = "; a number needs a decimal point, not a comma" if "," in text else ""
            message = f"{brief(text)} is not a value such as {self.examples}{hint}"
            raise argparse.ArgumentTypeError(message) from None
        return plain, ""

    def several(self, text: str) -> float | list[float]:
        """One value, or several between commas."""
        words = text.split(",")
        parts = [self._split(word) for word in words]
        last = parts[-1][1]
        if last.startswith("db"):
            # A linear power is never negative, so "-90,-80dBm" has one reading.
            parts = [(n, unit or (last if float(n) < 0 else "")) for n, unit in parts]
        scaling = any(unit and self.units[unit]("2") != 2 for _, unit in parts)
        if scaling and not all(unit for _, unit in parts):
            raise argparse.ArgumentTypeError(
                f"{brief(text)} gives a unit to only some of its values; give each its own, "
                "and write decimals with a point"
            )
        values = [self(digits + unit) for digits, unit in parts]
        return values[0] if len(values) == 1 else values


_NUMBER = Quantity("12 or 0.5", {})
_POWER = Quantity("0.01, -20dB, -90dBm or 1mW", _POWERS)

#: By the metavar that names the unit of a bare number.
QUANTITIES = {
    "DB": Quantity("12 or 12dB", {"db": _scaled(1)}),
    "P": _POWER,
    "POWER": _POWER,
    "HZ": Quantity("2.4e9, 2.4GHz or 30.72M", _HERTZ),
    "SECONDS": Quantity("2, 500ms or 1min", _times(0)),
    "MS": Quantity("5, 200us or 2s", _times(3)),
    "US": Quantity("200, 200us or 1ms", _times(6)),
    "DEG": Quantity("30, 30deg or 0.5rad", _DEGREES | {"rad": _scaled(180 / math.pi)}),
    "METRES": Quantity("45, 45m or 80cm", {"m": _scaled(1), "cm": _scaled("0.01")}),
    "M/S": Quantity("6 or 6m/s", {"m/s": _scaled(1), "km/h": _scaled(1 / 3.6)}),
    "CHANCE": Quantity("0.05 or 5%", {"%": _scaled("0.01")}),
}
_UNITS = {unit for quantity in QUANTITIES.values() for unit in quantity.units}


def numbers(text: str) -> float | list[float]:
    """For argparse: one number, or several between commas."""
    return _NUMBER.several(text)


def _plain(text: str) -> str:
    """Without the spaces, minus signs and micro signs that text pasted from a page has."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u03bc", "u").strip()


def spelled_as(known: Iterable[str], text: str) -> str:
    """The one of `known` that `text` is, whatever its case; or else `text`."""
    return next((name for name in known if name.lower() == text.lower()), text)


def accept_units(parser: argparse.ArgumentParser, words: Sequence[str]) -> list[str]:
    """Let a command's options take units, and its choices any case.

    Returns the command's words, with each value that the shell split at a space made one again.
    """
    flags: set[str] = set()
    for action in parser._actions:
        if action.type in (float, numbers):
            quantity = QUANTITIES.get(str(action.metavar), _NUMBER)
            action.type = quantity if action.type is float else quantity.several
            flags.update(action.option_strings)
        elif action.choices and action.type is None:
            action.type = partial(spelled_as, action.choices)
    takes_file = any(not action.option_strings for action in parser._actions)
    joined: list[str] = []
    in_value = False
    for word in words:
        if in_value and _continues(joined[-1], word) and not (takes_file and _is_file(word)):
            joined[-1] += " " + word
            continue
        flag, equals, _ = word.partition("=")
        in_value = (bool(equals) and flag in flags) or (bool(joined) and joined[-1] in flags)
        joined.append(word)
    return joined


def _continues(value: str, word: str) -> bool:
    """Whether `word` is the unit of `value`, or the next entry of its list."""
    first = _plain(word).partition(",")[0]
    if value.endswith(","):
        return _VALUE.fullmatch(first) is not None
    return value[-1:] in tuple("0123456789.") and first.lower() in _UNITS


def _is_file(word: str) -> bool:
    return len(word) < 100 and Path(word).is_file()
