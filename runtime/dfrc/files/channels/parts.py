"""Names that make real numbers half of a complex one: magnitudes and phases, and their units."""

import re
from dataclasses import dataclass

import numpy as np

from dfrc.core.arrays import Complex, Real
from dfrc.core.errors import InputError, brief

REAL, IMAGINARY, MAGNITUDE, PHASE = "real parts", "imaginary parts", "magnitudes", "phases"
#: A real part, though it says phase.
IN_PHASE = "in[-_ ]?phase"

_SURE = {
    REAL: {"real", "re"},
    IMAGINARY: {"imaginary", "imag", "im", "quadrature"},
    MAGNITUDE: {"mag", "magnitude", "magnitudes", "abs", "amp", "amplitude", "amplitudes", "ampl"}
    | {"modulus", "logmag", "rssi", "rss", "rsrp", "db", "dbm"},
    PHASE: {"phase", "phases", "angle", "arg", "phi", "deg", "degrees", "radians"},
}
#: These may mean something else, unless the other half is there too.
_LIKELY = {
    MAGNITUDE: {"gain", "gains", "power", "level", "rho"},
    PHASE: {"ang", "angles", "pha", "ph", "phs", "theta", "rad"},
}
_UNITS = {
    MAGNITUDE: {"db": "dB", "lin": "linear", "linear": "linear", "abs": "linear", "1": "linear"},
    PHASE: dict.fromkeys(("deg", "degree", "degrees"), "degrees")
    | dict.fromkeys(("rad", "radian", "radians"), "radians"),
}
_PART_WORDS = set().union(*_SURE.values(), *_LIKELY.values(), *_UNITS.values()) - {"1"}
_JOINED = re.compile(
    r"dBm?|(?<=^H)(?:mag|abs|amp|phase|db|re|im)(?![a-z])|(?<=mag)db|(?<=phase)(?:deg|rad)"
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


@dataclass(frozen=True)
class Part:
    name: str
    kind: str
    #: What is left of the name, which the other half shares.
    stem: str
    #: "" if nothing gives it.
    unit: str
    is_sure: bool

    def lone(self) -> InputError:
        return InputError(
            f"{brief(self.name)} holds only {self.kind}, which are half of a complex channel; "
            "save both halves, named as in H_re and H_im, or mag_db and phase_deg"
        )


def part_named(name: str, unit: str = "") -> Part | None:
    """What a name such as H_mag_db or "Phase 2 (deg)" says; `unit` is one that the file states."""
    plain = re.sub(rf"(?i)(?<![a-z]){IN_PHASE}", "real", name[:200]).replace("°", " deg ")
    spaced = _JOINED.sub(lambda match: f" {match[0].lower()} ", plain)
    words = [word.lower() for word in _WORD.findall(spaced)]
    stated = {unit.strip().lower()} - {""}
    said = {*words, *stated}
    for table in (_SURE, _LIKELY):
        if len(kinds := [kind for kind, known in table.items() if known & said]) == 1:
            break
    else:
        return None
    known = _UNITS.get(kinds[0], {})
    units = {known[word] for word in {*words} - {"1"} | stated if word in known}
    if "db" in said:
        units = {"dB"}  # Also of abs_db.
    # A level in dBm includes the transmitter's power, and a linear power is a square.
    if len(units) > 1 or "dbm" in said or ("dB" not in units and {"power", "gain"} & said):
        units = set()
    stem = "_".join(word for word in words if word not in _PART_WORDS)
    return Part(name, kinds[0], stem, "".join(units), table is _SURE)


def check_units(magnitude: Part, phase: Part) -> str:
    """Refuse to guess them. Returns a note on how the two are read."""
    names = f"{brief(magnitude.name)} and {brief(phase.name)}"
    if not (magnitude.unit and phase.unit):
        raise InputError(
            f"{names} are magnitudes and phases, not re and im, and their names do not give the "
            "units; name them mag_db or mag_linear, and phase_deg or phase_rad"
        )
    return f"{names} are taken as magnitudes ({magnitude.unit}) and phases ({phase.unit})"


def from_polar(magnitude: Part, phase: Part, sizes: Real, angles: Real) -> Complex:
    sizes, angles = sizes.astype(np.float64), angles.astype(np.float64)
    if magnitude.unit == "linear" and (sizes < 0).any():
        raise InputError(f"{brief(magnitude.name)} has a negative entry, so it is not linear")
    with np.errstate(all="ignore"):
        sizes = 10 ** (sizes / 20) if magnitude.unit == "dB" else sizes
        turns = np.exp(1j * (np.radians(angles) if phase.unit == "degrees" else angles))
        return np.asarray(sizes * turns, np.complex128)
