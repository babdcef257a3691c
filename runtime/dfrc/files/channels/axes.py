"""Tell which axis of an array is which."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from dfrc.core import limits
from dfrc.core.errors import InputError, TooLargeError, brief
from dfrc.files.channels.variable import MAX_AXES, Variable, shape_text

USERS, ANTENNAS, BATCH, COMPLEX = "users", "antennas", "batch", "complex"

#: One name for each axis of the array; "" for an axis of length 1 that means nothing.
Names = tuple[str, ...]

_LABELS = {
    USERS: re.compile(r"(?<![a-z])(users?|ues?)(?![a-z])", re.IGNORECASE),
    ANTENNAS: re.compile(r"(?<![a-z])(antennas?|antennae|ants?|elements?)(?![a-z])", re.IGNORECASE),
}
#: Of an axis along which each position is a channel of its own.
BATCH_LABEL = re.compile(r"subcarrier|snapshot|batch|tone|freq|time|symbol", re.IGNORECASE)
_COMPLEX_LABEL = re.compile(r"_?(complex|cplx|ri|re[_ ]?im|real[_ ]?imag|iq)", re.IGNORECASE)
_SENDS, _HEARS = (re.compile(rf"(?<![a-z]){end}(?![a-z])", re.I) for end in ("(tx|bs)", "rx"))
#: Between the words of a dimension's name, such as numTxAnt or nusers.
_RUN_TOGETHER = re.compile(r"(?<=[a-z])(?=[A-Z])|(?i:^n(?:um)?(?=user|ue|ant|[tr]x|bs))")

_BY_LABELS, _AS_PRECODER = "by its labels", "the order that dfrc.Precoder takes"
_ONE_USER_EACH = (BATCH, USERS, ANTENNAS)

_SIONNA = ("batch", USERS, "rx_ant", "tx", ANTENNAS, "symbols", "subcarriers")
_DEEPMIMO = (USERS, "rx_ant", ANTENNAS, "subcarriers", "times")
#: Downlink frequency responses, by their number of axes. Sionna RT's has no batch.
LAYOUTS = {
    "Sionna": {7: _SIONNA, 6: _SIONNA[1:]},
    "DeepMIMO": {4: _DEEPMIMO[:4], 5: _DEEPMIMO},
}


def axis_of_label(label: str) -> str:
    """USERS or ANTENNAS, if a file's label such as "UE 3" or "tx_ant" names just one; else ""."""
    found = [axis for axis, pattern in _LABELS.items() if pattern.search(label)]
    return found[0] if len(found) == 1 else ""


def axis_name(word: object) -> str:
    name = str(word).strip().lower()
    return name + "s" if name in ("user", "antenna") else name


def name_axes(
    variable: Variable, axes: str | Sequence[str] | None, antennas: int | None, partial: bool
) -> tuple[Names, str]:
    """Each axis's name, and what told it ("" if `axes` lists them).

    `antennas` is the count that the caller expects. `partial` says that a part is selected.
    """
    if len(variable.shape) > MAX_AXES:
        raise TooLargeError(f"it has {len(variable.shape)} axes; the limit is {MAX_AXES}")
    if axes is None:
        names, why = _inferred(variable, antennas, partial)
    else:
        names, why = _named(variable, axes, antennas)
    # What the file labels as real and imaginary parts never joins the batch.
    labelled = [n for n in _complex_axes(variable) if names[n].startswith(BATCH)]
    return tuple(COMPLEX if n in labelled else name for n, name in enumerate(names)), why


def _complex_axes(variable: Variable) -> list[int]:
    labels = enumerate(() if variable.is_complex else variable.labels)
    return [n for n, label in labels if _COMPLEX_LABEL.fullmatch(label) and variable.shape[n] == 2]


def _named(
    variable: Variable, axes: str | Sequence[str], antennas: int | None
) -> tuple[Names, str]:
    if variable.is_network:
        raise InputError("a Touchstone file's axes are known; leave out --axes")
    words = tuple(map(axis_name, axes.split(",") if isinstance(axes, str) else axes))
    for layout in LAYOUTS:
        if words[:1] == (layout.lower(),) and words[1:] in ((), (COMPLEX,)):
            return _laid_out(variable.shape, layout, words[1:]), f"{layout}'s layout"
    return _given(variable.shape, _parse_axes(words, axes), antennas), ""


def _laid_out(shape: tuple[int, ...], layout: str, last: Names) -> Names:
    """The names of a known layout. `last` is an axis of real and imaginary parts, or nothing."""
    known = LAYOUTS[layout]
    names = known.get(len(shape) - len(last))
    if names is None:
        forms = " or ".join(",".join(names) for names in known.values())
        raise InputError(f"{layout}'s axes are {forms}, but it is {shape_text(shape)}")
    if _length(shape, names, ANTENNAS) == 1 < _length(shape, names, "rx_ant"):
        raise InputError(
            f"{layout}'s axes are {','.join(names)}, so it is {shape_text(shape)} with one "
            "transmit antenna; if it is an uplink, name each axis in --axes"
        )
    return _given(shape, (*names, *last), None)


def _parse_axes(names: Names, axes: str | Sequence[str]) -> Names:
    if not {USERS, ANTENNAS} & {*names}:
        sionna = {"rx": USERS, "num_rx": USERS, "tx_ant": ANTENNAS, "num_tx_ant": ANTENNAS}
        names = tuple(sionna.get(name, name) for name in names)
    needed = (ANTENNAS,) if {*names} <= {ANTENNAS, COMPLEX} else (USERS, ANTENNAS)
    once = all(names.count(name) == 1 for name in needed) and names.count(COMPLEX) <= 1
    if not once or not all(name.isidentifier() or name == "1" for name in names):
        raise InputError(
            "--axes must name users and antennas once each, and any other axis by one word, "
            f"as in users,antennas,subcarriers, or be sionna or deepmimo; not {brief(axes)}"
        )
    return tuple("" if name == "1" else name for name in names)


def _spread(shape: Sequence[int], named: Mapping[int, str]) -> Names:
    """Names for all axes from those of some. The others are a batch."""
    further = [n for n, length in enumerate(shape) if n not in named and length > 1]
    batch = {n: BATCH if len(further) == 1 else f"{BATCH}{k + 1}" for k, n in enumerate(further)}
    return tuple(named.get(n) or batch.get(n, "") for n in range(len(shape)))


def _length(shape: Sequence[int], names: Names, axis: str) -> int:
    return shape[names.index(axis)] if axis in names else 1


def _fits(shape: Sequence[int], names: Names) -> bool:
    """Whether a design could take the whole array this way round."""
    users, antennas = _length(shape, names, USERS), _length(shape, names, ANTENNAS)
    return users <= min(antennas, limits.MAX_USERS) and antennas <= limits.MAX_ANTENNAS


def _given(shape: tuple[int, ...], names: Names, antennas: int | None) -> Names:
    if len(names) > len(shape):
        if len(shape) == 1 and sorted(names) == [ANTENNAS, USERS]:
            return (ANTENNAS,)
        raise InputError(f"--axes names {len(names)} axes, but it is {shape_text(shape)}")
    # The names go to the first axes, or to the first ones that are longer than 1.
    options = [_spread(shape, dict(enumerate(names)))]
    long = [n for n, length in enumerate(shape) if length > 1]
    if all(names) and len(long) >= len(names) and long[len(names) - 1] != len(names) - 1:
        options.append(_spread(shape, dict(zip(long, names, strict=False))))
    if len(options) > 1:
        options = [o for o in options if _length(shape, o, ANTENNAS) == antennas] or options
        options = [o for o in options if _fits(shape, o)] or options
    if len(options) > 1:
        raise _ambiguous(shape, options, "--axes may or may not count its axes of length 1")
    if any(not name and length > 1 for name, length in zip(names, shape, strict=False)):
        raise InputError(f"--axes gives 1 for an axis that is longer; it is {shape_text(shape)}")
    if COMPLEX in names and _length(shape, options[0], COMPLEX) != 2:
        raise InputError(f"the axis named complex must have length 2; it is {shape_text(shape)}")
    return options[0]


def _roles(variable: Variable) -> dict[int, str]:
    """What the file's own labels make of its axes."""
    roles, labels = dict.fromkeys(_complex_axes(variable), COMPLEX), variable.labels
    for n, label in enumerate(labels):
        if role := axis_of_label(label) or (BATCH if BATCH_LABEL.search(label) else ""):
            roles[n] = role
    sending = [n for n, label in enumerate(labels) if _SENDS.search(label)]
    hearing = [n for n, label in enumerate(labels) if _HEARS.search(label)]
    if USERS in roles.values() and ANTENNAS in map(roles.get, sending):
        roles |= {n: BATCH for n in hearing if roles.get(n) == ANTENNAS}
    elif len(sending) == len(hearing) == 1 and not {*roles.values()} & {*_LABELS}:
        # The link's two ends are the matrix. What else is real and of length 2 may be re and im.
        others = {n for n, length in enumerate(variable.shape) if variable.is_complex or length > 2}
        roles = dict.fromkeys(others - {*sending, *hearing}, BATCH) | roles
    named = [role for role in roles.values() if role != BATCH]
    if len(set(named)) < len(named):
        raise _ambiguous(variable.shape, [], "its labels give two axes the same name")
    return roles


def _inferred(variable: Variable, antennas: int | None, partial: bool) -> tuple[Names, str]:
    variable = replace(variable, labels=tuple(_RUN_TOGETHER.sub(" ", s) for s in variable.labels))
    roles, shape = _roles(variable), variable.shape
    if len(shape) == 3 and shape[1] == 1 and not (roles or variable.column_major or partial):
        # Too many to be users, and in NumPy's order they are no antennas either.
        is_long = shape[0] > max(limits.MAX_USERS, shape[2]) and shape[2] > 1
        if is_long and variable.is_complex and antennas is None:
            return _ONE_USER_EACH, _AS_PRECODER
    names, why = _guessed(variable, roles, antennas, partial)
    rivals = None if why == _BY_LABELS else _rivals(variable, names, antennas)
    if rivals is None and not variable.is_complex and COMPLEX not in roles.values():
        rivals = _with_parts(shape, names, roles)
    if rivals is not None:
        raise _ambiguous(shape, [*rivals, names], "it can be read in more than one way")
    return names, why


def _with_parts(
    shape: tuple[int, ...], guess: Names, roles: Mapping[int, str]
) -> list[Names] | None:
    """The reading of a real batch in which its last or first axis, of length 2, is re and im."""
    long = [n for n, length in enumerate(shape) if length > 1]
    for n in (long[-1], long[0]) if len(long) > 2 else ():
        if shape[n] == 2 and n not in roles and guess[n] != ANTENNAS:
            named = {k: name for k, name in enumerate(guess) if name in _LABELS} | {n: COMPLEX}
            if USERS not in named.values():
                named |= dict.fromkeys([k for k in long if k not in named][-1:], USERS)
            return [_spread(shape, named)]
    return None


def _rivals(variable: Variable, guess: Names, antennas: int | None) -> list[Names] | None:
    """Readings that its labels or axes of length 1 make as likely; None if the guess stands."""
    shape = variable.shape
    user, antenna = (guess.index(axis) if axis in guess else None for axis in (USERS, ANTENNAS))
    if antenna is None:
        return None
    if len(shape) in LAYOUTS["Sionna"]:
        # From the end, rx, rx_ant, tx and tx_ant are -6 to -3: a downlink, or an uplink.
        links = {-3: (-6, -5, None), -5: (-4, -3, None)}
        end = None if user is None else user - len(shape)
        return None if end in links.get(antenna - len(shape), ()) else []
    if user is None:
        is_heard = bool(variable.labels) and _HEARS.search(variable.labels[antenna])
        return [] if is_heard and not axis_of_label(variable.labels[antenna]) else None
    is_transposed = antenna < user
    # DeepMIMO's is likely with one antenna a user. With one user, it only rivals a transpose.
    is_likely = shape[1] == 1 and (shape[0] > 1 or (is_transposed and not variable.column_major))
    if is_likely and _may_be_deepmimo(shape, guess) and antennas in (None, shape[2]):
        return []
    if len(shape) == 3 and shape[1] == 1:
        is_settled = antennas == shape[antenna] and (is_transposed or not _fits(shape, guess))
        if not is_settled and (is_transposed or not variable.column_major):
            usual = _spread(shape, {0: USERS, 2: ANTENNAS})
            return [_ONE_USER_EACH, *[usual] * (usual != guess)]
    if antennas != shape[antenna] and variable.labels and _SENDS.search(variable.labels[user]):
        return [_spread(shape, {user: ANTENNAS, antenna: USERS})]
    return None


def _may_be_deepmimo(shape: tuple[int, ...], guess: Names) -> bool:
    """Whether that layout fits it too, and would give another channel."""
    if len(shape) not in LAYOUTS["DeepMIMO"] or shape[2] == 1:
        return False
    return guess[2] != ANTENNAS or (USERS in guess and guess[0] != USERS)


def other_readings(variable: Variable, guess: Names) -> list[str]:
    """Notes on what else an array may be, where that is too unlikely to stop for."""
    if any(variable.labels):
        return []
    shape, notes = variable.shape, []
    if _may_be_deepmimo(shape, guess):
        notes.append("if it is DeepMIMO's, that is wrong: give --axes deepmimo")
    if len(shape) == 3 and shape[1] == 1 and guess == (USERS, "", ANTENNAS):
        notes.append(f"if it is a batch of one user, give --axes {','.join(_ONE_USER_EACH)}")
    if not variable.is_complex and BATCH not in guess and _length(shape, guess, USERS) == 2:
        words = (COMPLEX if name == USERS else name for name in guess if name)
        notes.append(f"if it is one user's re and im, give --axes {','.join(words)}")
    return notes


def _guessed(
    variable: Variable, roles: Mapping[int, str], antennas: int | None, partial: bool
) -> tuple[Names, str]:
    shape = variable.shape
    labelled = {axis: n for n, axis in roles.items() if axis in _LABELS}
    free = [
        n
        for n, length in enumerate(shape)
        if roles.get(n) in _LABELS or (length > 1 and n not in roles)
    ]
    if len(free) < 2:
        if USERS in labelled and shape[labelled[USERS]] > 1:
            raise InputError("its labels give it several users and one antenna; see --axes")
        return _spread(shape, {n: roles.get(n, ANTENNAS) for n in free}), "a vector is one user"

    options = [
        _spread(shape, {user: USERS, antenna: ANTENNAS})
        for user, antenna in itertools.permutations(free, 2)
        if labelled.get(USERS, user) == user and labelled.get(ANTENNAS, antenna) == antenna
    ]
    if len(options) == 1:
        return options[0], _BY_LABELS
    if matching := [o for o in options if _length(shape, o, ANTENNAS) == antennas]:
        options = [o for o in matching if _fits(shape, o)] or matching
        if len(options) == 1:
            return options[0], f"the scenario has {antennas} antennas"
    fitting = [o for o in options if _fits(shape, o)]
    usual = _spread(shape, {free[-2]: USERS, free[-1]: ANTENNAS})
    square = shape[free[-2]] == shape[free[-1]]
    if len(free) == 2 and len(fitting) == 1 and (fitting[0] == usual or not partial):
        return fitting[0], "users cannot outnumber antennas"
    # Three real axes may be two and the parts of a complex number.
    hidden_parts = not variable.is_complex and any(shape[n] == 2 for n in free)
    plain = not (variable.column_major or square or hidden_parts)
    if len(free) == 3 and usual in fitting and plain:
        return usual, _AS_PRECODER
    if not fitting and not partial and not _layouts(shape):
        raise TooLargeError(
            f"it is {shape_text(shape)}, and the limits are {limits.MAX_USERS} users and "
            f"{limits.MAX_ANTENNAS} antennas; name its axes with --axes and take a part with "
            "--select"
        )
    if len(free) == 2:
        fitting = options
    elif hidden_parts:
        *matrix, parts = sorted(free, key=lambda n: shape[n] == 2)
        names = {matrix[-2]: USERS, matrix[-1]: ANTENNAS, parts: COMPLEX}
        fitting.insert(0, _spread(shape, names))
    elif not variable.column_major:
        fitting.sort(key=lambda names: names != usual)
    raise _ambiguous(shape, fitting or options, "nothing tells which axis is which")


def _ambiguous(shape: tuple[int, ...], options: Sequence[Names], why: str) -> InputError:
    def flag(names: Names) -> str:
        users, antennas = _length(shape, names, USERS), _length(shape, names, ANTENNAS)
        words = ",".join(name or "1" for name in names)
        return f"--axes {words} (K = {users}, M = {antennas})"

    known = _layouts(shape)
    choices = [*known, *map(flag, options[:6])]
    if len(shape) in LAYOUTS["Sionna"] and known:
        choices[1:] = ["name each axis in --axes"]
    return InputError(
        f"it is {shape_text(shape)} and {why}; choose {' or '.join(choices) or 'with --axes'}"
    )


def _layouts(shape: tuple[int, ...]) -> list[str]:
    """The advice for each known layout in which no user would have more antennas than the array."""
    found = []
    for layout, known in LAYOUTS.items():
        names = known.get(len(shape), ())
        users, antennas = _length(shape, names, USERS), _length(shape, names, ANTENNAS)
        if antennas >= max(2, _length(shape, names, "rx_ant")):
            few = "" if _fits(shape, names) else "; take fewer with --select, as in users=0:2"
            found.append(
                f"--axes {layout.lower()} if it is {layout}'s frequency response, "
                f"{' x '.join(names)} (K = {users}, M = {antennas}{few})"
            )
    return found
