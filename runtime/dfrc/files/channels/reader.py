"""From a file to users x antennas: choose the array, name its axes, read the part wanted."""

import logging
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from dfrc.core.arrays import Complex
from dfrc.core.errors import InputError, brief
from dfrc.files.channels import formats
from dfrc.files.channels.axes import ANTENNAS, COMPLEX, USERS, Names, name_axes, other_readings
from dfrc.files.channels.choose import UnknownVariableError, choose
from dfrc.files.channels.indices import index_columns
from dfrc.files.channels.selection import Part, describe_ports, select_parts, select_ports
from dfrc.files.channels.variable import (
    Index,
    Reading,
    Variable,
    check_entries,
    join_parts,
    shape_text,
)

logger = logging.getLogger(__name__)


def read_channel(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    select: Mapping[str, Part] | None = None,
    *,
    antennas: int | None = None,
    columns: str | None = None,
    check_shape: Callable[[tuple[int, ...]], None] | None = None,
    antenna_ports: Sequence[int] | None = None,
    user_ports: Sequence[int] | None = None,
) -> Complex:
    """A finite K x M channel, or batch x K x M. What was assumed is logged at level INFO.

    The limits of a design do not apply: a measurement may have more users than antennas.

    Args:
        variable: The array's name, such as "H", "run.H", "H{2}" or "group/H".
        axes: The names of its axes in order, such as "antennas,users". An axis named "complex"
            holds real and imaginary parts. All others, named or not, become one batch. Or a
            known layout: "sionna" or "deepmimo".
        select: The part wanted of some axes, by name and counted from 0, such as
            {"users": [0, 3], "antennas": slice(27, 37), "subcarriers": 0}.
        antennas: The count expected, which can tell the orientation. It is not enforced.
        columns: How a text table of real numbers is meant: "pairs", "halves" or "real".
        check_shape: Called with the result's shape before the entries are read.
        antenna_ports, user_ports: Of a Touchstone file, counted from 1 as in S21.
    """
    select = select or {}
    if any(str(name).strip().lower().startswith("antenna") for name in select):
        antennas = None
    with _chosen(path, variable, columns) as (source, why_this):
        context = [f"in {brief(source.name)}"] * bool(source.name)
        try:
            if source.refusal:
                raise source.refusal
            select = select_ports(source, select, {ANTENNAS: antenna_ports, USERS: user_ports})
            names, why = name_axes(source, axes, antennas, partial=bool(select))
            context.append(_layout(source, names, why))
            index, kept = select_parts(source, names, select)
            if why:  # An axis of length 1 makes a batch only if the user names it.
                kept = tuple(
                    name * (n > 1 or name in (USERS, ANTENNAS))
                    for name, n in zip(kept, source.shape, strict=True)
                )
            notes = _notes(source, why_this, names, why) + _part_notes(source, index, kept)
            shape = _result_shape(index, kept)
            if check_shape:
                check_shape(shape)
            check_entries(shape)
            channel = _read(source, index, kept).reshape(shape)
            if axes is None and len(source.shape) == 2 and not source.labels:
                _check_indices(channel if names[0] == USERS else channel.T)
        except InputError as error:
            raise type(error)(": ".join([*context, str(error)])) from error
    for note in notes:
        logger.info("%s: %s", path, note)
    return channel


@contextmanager
def _chosen(
    path: str | os.PathLike[str], variable: str | None, columns: str | None
) -> Iterator[tuple[Variable, str]]:
    """Look for a full name first, which passes over its neighbours; then for the end of a name."""
    for full_name in dict.fromkeys((variable, None)):
        with formats.variables(path, Reading(full_name, columns)) as found:
            try:
                chosen = choose(found, variable)
            except UnknownVariableError as error:
                if full_name is None:
                    raise InputError(error) from None
                continue
            yield chosen
            return


def _check_indices(table: Complex) -> None:
    if found := index_columns(table):
        raise InputError(
            f"its columns {found} (counted from 0) seem to be indices, not part of a channel; "
            "save the channel alone, as users x antennas. If they are part of it, give --axes"
        )


def _part_notes(source: Variable, index: Index, names: Names) -> list[str]:
    if source.is_network:
        return [describe_ports(index)]
    return [
        f"each of the {len(positions)} along {name} is a channel of its own in the batch; "
        f"--select {name}=0 takes one"
        for name, positions in zip(names, index, strict=True)
        if name in ("rx_ant", "tx") and len(positions) > 1
    ]


def _result_shape(index: Index, names: Names) -> tuple[int, ...]:
    lengths = [(name, len(positions)) for name, positions in zip(names, index, strict=True)]
    batch = [length for name, length in lengths if name not in ("", USERS, ANTENNAS, COMPLEX)]
    matrix = (dict(lengths).get(USERS, 1), dict(lengths).get(ANTENNAS, 1))
    return (math.prod(batch), *matrix) if batch else matrix


def _read(source: Variable, index: Index, names: Names) -> Complex:
    """The entries, with users and antennas as the last axes."""
    if COMPLEX in names and source.is_complex:
        raise InputError("it is complex already, so no axis can be named complex")
    with np.errstate(all="ignore"):
        array = source.read(index)
        last = [names.index(name) for name in (USERS, ANTENNAS, COMPLEX) if name in names]
        order = [n for n in range(len(names)) if n not in last] + last
        moved = array.transpose(order)
        if COMPLEX in names:
            channel: Complex = join_parts(moved[..., 0], moved[..., 1])
        else:
            channel = np.array(moved, np.complex128, order="C")
    finite = np.isfinite(channel)
    if not finite.all():
        place = np.unravel_index(finite.argmin(), channel.shape)
        where = [
            f"{names[n]} {index[n][int(k)]}" for n, k in zip(order, place, strict=False) if names[n]
        ]
        raise InputError(
            f"a channel must be finite, with no entry missing, but it has {channel[place]} at "
            f"{', '.join(where) or 0} (counted from 0)"
        )
    return channel


def _layout(source: Variable, names: Names, why: str) -> str:
    layout = " x ".join(name or "1" for name in names) or "one number"
    reason = f" ({why}; --axes overrides)" if why and not source.is_network else ""
    return f"{shape_text(source.shape)}, read as {layout}{reason}"


def _notes(source: Variable, why_this: str, names: Names, why: str) -> list[str]:
    subject = brief(source.name) if source.name else "the array"
    aside = f", {why_this}," if why_this else ""
    notes = [*source.notes, f"{subject}{aside} is {_layout(source, names, why)}"]
    if not source.is_complex and COMPLEX not in names:
        notes.append("it has no imaginary parts, and is read as a real channel")
    return notes + (other_readings(source, names) if why else [])
