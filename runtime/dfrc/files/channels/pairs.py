"""Join the arrays that are halves of one complex array, and let neither pass for a channel."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from dfrc.core.errors import InputError, brief
from dfrc.files.channels import parts
from dfrc.files.channels.variable import Array, Index, Variable, join_parts, shape_text

_REAL_PART = re.compile(rf"(?i:real|re|{parts.IN_PHASE})(?![a-z])|(?<![A-Za-z])[rI]$|(?<=H)r$")
_IMAG_WORDS = {"real": ("imag", "imaginary"), "re": ("im",), "r": ("i",), "i": ("q",)}

#: A name for the whole, and its two halves.
_Pair = tuple[str, Variable, Variable]


def with_pairs(variables: Sequence[Variable], wanted: str | None) -> list[Variable]:
    """The pairs, then `variables` with each half refused. A lone H_real is read if `wanted`."""
    reals = [v for v in variables if not v.is_complex]
    names = {v.name for v in variables}
    polar = {v.name: part for v in reals if (part := _part(v))}
    pairs, halves = [], dict[str, InputError]()
    for stem, first, second in (*_cartesian(reals), *_polar(reals, polar)):
        if first.name not in halves:
            name = stem if stem and stem not in names else f"{first.name}+{second.name}"
            pairs.append(pair := _join(name, first, second, polar))
            for half in (first, second):
                what = polar[half.name].kind if half.name in polar else "half of a complex array"
                advice = f"it holds only {what}; --variable {brief(name)} reads both halves"
                halves[half.name] = pair.refusal or InputError(advice)

    def guarded(variable: Variable) -> Variable:
        if variable.name in halves:
            return replace(variable, refusal=halves[variable.name], by_name_only=True)
        part = polar.get(variable.name)
        if not part or not part.is_sure or variable.refusal or math.prod(variable.shape) == 1:
            return variable
        if part.kind == parts.REAL and wanted is not None and part.name in wanted:
            return variable
        return replace(variable, refusal=part.lone())

    return pairs + list(map(guarded, variables))


def _split(name: str) -> tuple[str, str]:
    """The path to an array, and its own name. A point in a number, as in 2.4GHz, parts nothing."""
    cut = max((match.end() for match in re.finditer(r"/|\.(?!\d)", name)), default=0)
    return name[:cut], name[cut:]


def _part(variable: Variable) -> parts.Part | None:
    return parts.part_named(_split(variable.name)[1], variable.unit)


def _cartesian(reals: Sequence[Variable]) -> Iterator[_Pair]:
    by_name = {v.name.lower(): v for v in reals}
    for real in reals:
        for match in _REAL_PART.finditer(real.name):
            before, after = real.name[: match.start()], real.name[match.end() :]
            for word in _IMAG_WORDS.get(match[0].lower(), ("quadrature",)):
                imag = by_name.get(f"{before}{word}{after}".lower())
                # Letters alone, as in Hr and Hi, tell too little unless the shapes agree.
                if imag and (
                    len(word) > 1 or imag.shape == real.shape or imag.refusal or real.refusal
                ):
                    yield (before.rstrip("_ ") + after).strip("_./ ").removesuffix("()"), real, imag


def _polar(reals: Sequence[Variable], named: dict[str, parts.Part]) -> Iterator[_Pair]:
    groups: dict[tuple[str, str], dict[str, list[Variable]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for variable in reals:
        if part := named.get(variable.name):
            groups[_split(variable.name)[0], part.stem][part.kind].append(variable)
    for (path, stem), group in groups.items():
        for size in group[parts.MAGNITUDE][:4]:
            for angle in group[parts.PHASE][:4]:
                if size.shape == angle.shape or size.refusal or angle.refusal:
                    # The stem as the file spells it.
                    spelled = re.search(stem, _split(size.name)[1], re.IGNORECASE)
                    yield (path + (spelled[0] if spelled else stem)).strip("./"), size, angle


def _join(name: str, first: Variable, second: Variable, named: dict[str, parts.Part]) -> Variable:
    size, angle = named.get(first.name), named.get(second.name)
    polar = (size, angle) if size and angle and size.kind == parts.MAGNITUDE else None
    names = f"{brief(first.name)} and {brief(second.name)}"
    note = f"{names} are taken as real and imaginary parts"
    whole = replace(first, name=name, is_complex=True, unit="")
    try:
        if refusal := first.refusal or second.refusal:
            raise refusal
        if first.shape != second.shape:
            shapes = f"{shape_text(first.shape)} and {shape_text(second.shape)}"
            raise InputError(f"{names} are real and imaginary parts, but are {shapes}")
        if first.labels and second.labels and first.labels != second.labels:
            raise InputError(f"{names} are halves of one array, but name their axes differently")
        if polar:
            note = parts.check_units(*polar)
    except InputError as error:
        return replace(whole, refusal=error)

    def read(index: Index) -> Array:
        halves = first.read(index), second.read(index)
        return parts.from_polar(*polar, *halves) if polar else join_parts(*halves)

    return replace(whole, read=read, notes=(*first.notes, note))
