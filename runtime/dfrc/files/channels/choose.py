"""Pick the channel among a file's arrays."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from dfrc.core.errors import InputError, brief
from dfrc.files.channels.axes import BATCH, USERS, axis_of_label
from dfrc.files.channels.pairs import with_pairs
from dfrc.files.channels.variable import Array, Index, Variable, shape_text

_MEMBER = re.compile(r"(.*)(?:\{(\d+)\}|\((\d+)\))([^{(]*)", re.DOTALL)
_MAX_SHOWN = 12


class UnknownVariableError(InputError):
    """No array has the name that was asked for."""


def choose(found: Iterable[Variable], wanted: str | None) -> tuple[Variable, str]:
    """The array named `wanted`, or the only one that can be a channel; and a note if one is due."""
    variables = with_pairs([v for v in found if 0 not in v.shape], wanted)
    variables += _stacks(variables)
    if not variables:
        raise UnknownVariableError("it holds no array of numbers")
    if wanted is not None:
        return _named(variables, wanted), ""
    plain = [v for v in variables if not v.by_name_only]
    # What is refused before its shape is known may be the channel.
    matrices = [v for v in plain if sum(n > 1 for n in v.shape) > 1 or (v.refusal and not v.shape)]
    vectors = [v for v in plain if math.prod(v.shape) == max((*v.shape, 2))]
    if not any(v.is_complex for v in matrices):
        # One user's channel is a vector, and a real matrix beside it may be anything.
        matrices += [v for v in vectors if v.is_complex]
    candidates = matrices or [v for v in vectors if not v.refusal] or vectors or plain
    if len(candidates) > 1 and not all(v.refusal and v.shape for v in candidates):
        shown = [v for v in variables if v.by_name_only and "{:}" in v.name] + candidates
        raise InputError(f"it holds several arrays: {_listing(shown)}; choose one with --variable")
    return candidates[0], "its only array that can be a channel" if len(plain) > 1 else ""


def _listing(variables: Sequence[Variable]) -> str:
    def describe(variable: Variable) -> str:
        kind = "complex" if variable.is_complex else "real"
        what = variable.refusal or f"{shape_text(variable.shape)} {kind}"
        return f"{brief(variable.name)} ({what})"

    rest = len(variables) - _MAX_SHOWN
    return ", ".join(map(describe, variables[:_MAX_SHOWN])) + (f" and {rest} more" * (rest > 0))


def _named(variables: Sequence[Variable], wanted: str) -> Variable:
    def path(name: str) -> str:
        return "." + name.replace("/", ".").strip(".").replace("{:}", "").replace("(:)", "")

    if [v.name for v in variables] == [""]:
        raise InputError("it holds one array, which has no name; leave out --variable")
    matches = (
        [v for v in variables if v.name == wanted]
        or [v for v in variables if path(v.name) == path(wanted)]
        or [v for v in variables if path(v.name).endswith(path(wanted))]
        or [v for v in variables if v.refusal and re.match(re.escape(v.name) + "[.{(/]", wanted)]
    )
    if len(matches) > 1:
        raise InputError(f"--variable {brief(wanted)} may be any of {_listing(matches)}")
    if not matches:
        others = _listing([v for v in variables if not (v.refusal and v.by_name_only)])
        raise UnknownVariableError(f"it has no array of numbers {brief(wanted)}, only {others}")
    return matches[0]


def _stacks(variables: Sequence[Variable]) -> Iterator[Variable]:
    """H{:} for cells H{1}, H{2}, ... of one shape, and s(:).H for such fields of a struct array."""
    groups: dict[str, dict[int, Variable]] = defaultdict(dict)
    for variable in variables:
        if not variable.refusal and (match := _MEMBER.fullmatch(variable.name)):
            before, cell, place, after = match.groups()
            groups[before + ("{:}" if cell else "(:)") + after][int(cell or place)] = variable
    stacks = []
    for name, members in groups.items():
        complete = sorted(members) == list(range(1, len(members) + 1))
        if complete and len({member.shape for member in members.values()}) == 1:
            stacks.append(_stack(name, [members[n] for n in sorted(members)]))
    return iter(stacks)


def _stack(name: str, members: Sequence[Variable]) -> Variable:
    """The members along a new first axis: one vector a user, or one matrix a subcarrier."""
    first = members[0]
    long = [n for n, length in enumerate(first.shape) if length > 1]
    shape = (len(members), *(first.shape[n] for n in long))

    def read(index: Index) -> Array:
        inner = dict(zip(long, index[1:], strict=True))
        each = tuple(inner.get(n, range(1)) for n in range(len(first.shape)))
        return np.stack([members[n].read(each) for n in index[0]]).reshape([*map(len, index)])

    # DeepMIMO's user{:}.channel has one matrix, of antennas x subcarriers, for each user.
    of_users = axis_of_label(re.split(r"[{(]:", name)[0].rpartition(".")[2]) == USERS
    labels = (USERS if of_users else BATCH, *[""] * len(long)) if len(long) > 1 else ()
    is_complex = any(member.is_complex for member in members)
    return Variable(name, shape, is_complex, read, labels, column_major=True, by_name_only=True)
