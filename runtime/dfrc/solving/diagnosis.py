"""Why SINR targets are infeasible, and what is within reach. It takes several solves.

The backoff that `reduce` needs is split among its causes. What the power alone explains has a
closed form; each other cause costs what the backoff falls by when the request is solved without it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfrc.core.arrays import Real
from dfrc.core.design import Design, DesignBatch
from dfrc.core.errors import InputError
from dfrc.core.request import Request, check_request
from dfrc.core.scenario import Scenario
from dfrc.solving.precoder import Precoder

#: A gap that is more likely a mistake in the units than a hard channel.
UNITS_GAP_DB = 20.0
#: Two backoffs, each found to 0.1 dB, may differ by this for no reason.
_RESOLUTION_DB = 0.15
#: Users are alike where zero-forcing them apart takes this much more power.
_ALIKE_DB = 3.0
#: `reduce` may give up on a gap like this.
_HOPELESS_DB = 300.0
#: Caps or floors that are tried one by one, for a solve each.
_MOST_TRIED = 8
_UNITS = (
    "Check the units: the gain is abs(H)**2, and noise_power and every other power are in the "
    "unit of total_power"
)


@dataclass(frozen=True)
class Cause:
    """One reason for a backoff."""

    #: weak_user, shared_power, similar_users, channel_error, cap, floor, conflict or constraints.
    kind: str
    #: The part of the backoff that it explains.
    cost_db: float
    text: str
    #: The users, caps or floors that it is about, counted from 0.
    members: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What `diagnose` found. `str` of it is a few sentences for a person."""

    #: The costliest first, without trifles. Empty if the targets can be met.
    causes: tuple[Cause, ...]
    #: By which all targets must fall; infinite if no amount is enough, NaN if the solver failed.
    backoff_db: float
    #: The targets less that backoff, one a user.
    reachable_sinr_db: Real
    #: Each user's SNR with all of the array's power and no other user, which no design can pass.
    alone_sinr_db: Real
    #: Of a batch, the channel that all this describes: the one with the largest backoff.
    index: int | None = None

    @property
    def units_in_doubt(self) -> bool:
        gaps = [self.backoff_db, *(cause.cost_db for cause in self.causes)]
        return any(UNITS_GAP_DB <= gap < math.inf for gap in gaps)

    def __str__(self) -> str:
        if self.backoff_db == 0:
            return "The targets can be met."
        sentences = [cause.text for cause in self.causes]
        if math.isnan(self.backoff_db):
            sentences.append("The solver could not find the SINR that is within reach")
        elif math.isinf(self.backoff_db):
            sentences.append("No SINR is within reach")
        else:
            # Rounded down, so that the figure works when it is typed back.
            reach = [f"{math.floor(10 * value) / 10:.1f}" for value in self.reachable_sinr_db]
            listed = ",".join(reach[:1] if len(set(reach)) == 1 else reach)
            sentences.append(
                f"Within reach: {listed} dB, {self.backoff_db:.1f} dB under the target"
            )
        if self.index is not None:
            sentences.insert(0, f"Channel {self.index} is the hardest")
        return ". ".join(sentences + [_UNITS] * self.units_in_doubt) + "."


def diagnose(
    H: ArrayLike | None,
    sinr_db: ArrayLike | None = None,
    noise_power: ArrayLike | None = None,
    method: str = "sdr",
    *,
    channel_error_power: ArrayLike | None = None,
    outage: float | None = None,
    scenario: Scenario | None = None,
    design: Design | DesignBatch | None = None,
    solve: Callable[..., Any] | None = None,
) -> Diagnosis:
    """Why `Precoder.design` with these arguments is infeasible, and the SINR within reach.

    Args:
        design: The answer that was given, if there is one, which saves solving it again.
        solve: What gave it, such as `client.design`, if that may add constraints of its own.
    """
    if H is None and method == "radar":
        # Any channel will do for the radar alone.
        H = np.ones((1, (scenario or Scenario()).antennas))
    request = check_request(
        H, sinr_db, noise_power, method, channel_error_power=channel_error_power, outage=outage
    )
    if scenario is None:
        scenario = Scenario(antennas=request.channel.shape[-1] or Scenario.antennas)
    is_batch = request.channel.ndim == 3
    items = [request.item(n) for n in range(len(request.channel))] if is_batch else [request]
    answers = [design] if isinstance(design, Design) else design or [None] * len(items)
    if len(answers) != len(items):
        raise InputError(f"design has {len(answers)} answers for {len(items)} channels")
    backoffs = [
        answer.backoff_db
        if answer is not None and answer.w_comm is not None
        else _backoff(item, scenario, solve)
        for item, answer in zip(items, answers, strict=True)
    ]
    index = int(np.argmax(backoffs))
    item, backoff = items[index], backoffs[index]
    alone = _alone_db(item, scenario)
    causes: list[Cause] = []
    if backoff != 0:
        native = backoff if solve is None else _backoff(item, scenario)
        causes = [Cause("constraints", backoff - native, "The solver's own constraints bind")]
        causes += _causes(item, scenario, native, alone)
        causes = sorted((c for c in causes if c.cost_db > 0), key=lambda c: -c.cost_db)
        least = max(_RESOLUTION_DB, backoff / 10 if math.isfinite(backoff) else 0)
        causes[1:] = [cause for cause in causes[1:] if cause.cost_db > least]
    return Diagnosis(
        tuple(map(_priced, causes) if len(causes) > 1 else causes),
        backoff,
        item.sinr_db - backoff,
        alone,
        index if is_batch else None,
    )


def _priced(cause: Cause) -> Cause:
    cost = f" (this costs {cause.cost_db:.1f} dB)" if math.isfinite(cause.cost_db) else ""
    return replace(cause, text=cause.text + cost)


def _backoff(
    request: Request, scenario: Scenario, solve: Callable[..., Any] | None = None
) -> float:
    design: Design = (solve or Precoder().design)(
        request.channel,
        request.sinr_db,
        request.noise_power,
        request.method,
        on_infeasible="reduce",
        channel_error_power=request.channel_error_power,
        outage=request.outage,
        scenario=scenario,
    )
    if design.w_comm is not None:
        return design.backoff_db
    return math.inf if design.status == "infeasible" else math.nan


def _causes(request: Request, scenario: Scenario, backoff: float, alone: Real) -> Iterator[Cause]:
    """Take away the margins, the caps and the floors in turn; the rest lies in the channel."""
    limits = {name: scenario.to_dict().get(name) for name in ("caps", "floors")}
    if any(limits.values()) and not math.isfinite(backoff):
        radar = Precoder(scenario).design(method="radar")
        if radar.status == "infeasible":
            text = (
                "The caps and floors conflict with each other or with the power, without any user"
            )
            yield Cause("conflict", math.inf, text)
            return
    if (error := request.channel_error_power) is not None:
        request = replace(request, channel_error_power=None)
        before, backoff = backoff, _backoff(request, scenario)
        ratios = _db(error * scenario.antennas) - _gain_db(request)
        user = int(np.argmax(np.nan_to_num(ratios, nan=-math.inf) + request.sinr_db))
        text = (
            f"An outage of {request.outage:g} needs a margin for the channel's error, which for "
            f"user {user} is at {ratios[user]:.1f} dB against its channel"
        )
        yield Cause("channel_error", before - backoff, text, (user,))
    for name, entries in limits.items():
        if entries and backoff != 0:
            without = scenario.replace(**{name: []})
            before, backoff = backoff, _backoff(request, without)
            if before > backoff:
                yield _limit(request, scenario, name, before, backoff)
            scenario = without
    if backoff != 0:
        yield from _channel_causes(request, scenario, backoff, alone)


def _limit(request: Request, scenario: Scenario, name: str, kept: float, freed: float) -> Cause:
    """The caps or the floors as a cause, by the one that gives back most when it is lifted."""
    entries, kind = scenario.to_dict()[name], name.removesuffix("s")
    if len(entries) == 1:
        lifted = [freed]
    else:
        tried = range(len(entries) if len(entries) <= _MOST_TRIED else 0)
        others = (scenario.replace(**{name: entries[:n] + entries[n + 1 :]}) for n in tried)
        lifted = [_backoff(request, each) for each in others]
    if not lifted or not min(lifted) <= (kept + freed) / 2 or math.isinf(min(lifted)):
        text = f"The {len(entries)} {name} together keep power from the users"
        return Cause(kind, kept - freed, text, tuple(range(len(entries))))
    n = int(np.nanargmin(lifted))
    angle = entries[n].get("angle_deg")
    place = "" if angle is None else f" at {angle} degrees"
    text = f"{kind.title()} {n}, of {entries[n]['power']:.3g}{place}, keeps power from the users"
    return Cause(kind, kept - freed, text, (n,))


def _channel_causes(
    request: Request, scenario: Scenario, backoff: float, alone: Real
) -> Iterator[Cause]:
    gaps = request.sinr_db - alone
    user = int(np.argmax(gaps))
    weak = tuple(np.flatnonzero(gaps > 0).tolist())
    if math.isinf(gaps[user]):
        yield Cause("weak_user", math.inf, f"The channel of user {user} is zero", weak)
        return
    gain, noise = _gain_db(request), _db(request.noise_power)
    if weak:
        text = (
            f"User {user} is too weak: its gain is {gain[user] - _db(scenario.antennas):.1f} dB "
            f"an antenna against a noise of {noise[user]:.1f} dB, so a total power of "
            f"{scenario.total_power:g} gives it {alone[user]:.1f} dB at most"
        )
        more = f" ({len(weak)} users would miss the target even alone)" * (len(weak) > 1)
        yield Cause("weak_user", float(gaps[user]), text + more, weak)
    if math.isinf(backoff) and gaps[user] > _HOPELESS_DB:
        return
    # The power that each user would need, were the channels orthogonal, against the largest.
    needs_db = request.sinr_db + noise - gain
    needs = 10 ** ((needs_db - needs_db.max()) / 10)
    weakness = max(float(gaps[user]), 0.0)
    shared = max(float(needs_db.max() + _db(needs.sum() / scenario.total_power)), weakness)
    # Where nothing is within reach, even users that need little power may be the cause.
    if alike := _similar(request, needs if math.isfinite(backoff) else np.ones_like(needs)):
        yield replace(alike, cost_db=backoff - shared)
    elif math.isfinite(backoff):
        shared = backoff
    user = int(np.argmax(needs))
    text = (
        f"The users share too little power: user {user} needs most, with a gain of "
        f"{gain[user] - _db(scenario.antennas):.1f} dB an antenna against a noise of "
        f"{noise[user]:.1f} dB"
    )
    yield Cause("shared_power", shared - weakness, text, tuple(range(len(needs))))


def _similar(request: Request, needs: Real) -> Cause | None:
    """The users that are hardest to tell apart, if that takes much power."""
    rows = request.channel / np.abs(request.channel).max(axis=1, keepdims=True)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    gram = rows @ rows.conj().T
    # One over the share of each channel's power that lies outside the span of the others.
    penalties = np.linalg.inv(gram + 1e-12 * np.eye(len(gram))).diagonal().real
    if _db(needs @ penalties / needs.sum()) < _ALIKE_DB:
        return None
    user = int(np.argmax(needs * penalties))
    correlations = np.abs(gram[user]) * (np.arange(len(gram)) != user)
    other = int(np.argmax(correlations))
    if (1 - correlations[other] ** 2) * penalties[user] < 2:
        pair = min(user, other), max(user, other)
        text = (
            f"Users {pair[0]} and {pair[1]} are too alike: the correlation of their channels is "
            f"{correlations[other]:.4f}"
        )
        return Cause("similar_users", 0.0, text, pair)
    text = (
        f"The users are too alike: only {100 / penalties[user]:.2g}% of the channel of user "
        f"{user} is not a mix of the others'"
    )
    return Cause("similar_users", 0.0, text, (user,))


def _alone_db(request: Request, scenario: Scenario) -> Real:
    """Each group of antennas sends its share of the power, matched to the user's channel."""
    groups = {
        "per_antenna": np.arange(scenario.antennas),
        "total": np.zeros(scenario.antennas),
    }.get(scenario.power_constraint, np.asarray(scenario.to_dict().get("antenna_groups")))
    sizes = np.abs(request.channel)
    field = sum(
        np.hypot.reduce(sizes[:, groups == group], axis=1) * np.sqrt(np.mean(groups == group))
        for group in np.unique(groups)
    )
    return 2 * _db(field) + _db(scenario.total_power) - _db(request.noise_power)


def _gain_db(request: Request) -> Real:
    """Of each user, summed over the antennas."""
    return 2 * _db(np.hypot.reduce(np.abs(request.channel), axis=1))


def _db(power: ArrayLike) -> Real:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(power), np.float64)
