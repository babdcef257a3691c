"""Turn a user's choices into the checked settings of each study."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from dfrc import InputError, Scenario, TooLargeError
from dfrc.core import checks, limits
from dfrc.core.arrays import Complex
from dfrc_hil.studies import channels, ssp
from dfrc_hil.studies.experiments.angle_error import AngleError
from dfrc_hil.studies.experiments.detection import Detection
from dfrc_hil.studies.experiments.outage import Outage
from dfrc_hil.studies.experiments.patterns import Patterns
from dfrc_hil.studies.experiments.range_angle import RangeAngle
from dfrc_hil.studies.experiments.tradeoff import Tradeoff
from dfrc_hil.studies.settings import (
    FULL_TRIALS,
    MAX_SINR_TARGETS,
    MAX_TRIALS,
    MAX_USER_COUNTS,
    METHOD_LABELS,
    PAPER_NOISE_POWER,
    Settings,
)
from dfrc_hil.studies.study import Study

_log = logging.getLogger(__name__)

STUDIES: dict[str, Study] = {
    study.name: study
    for study in (Patterns(), Tradeoff(), RangeAngle(), AngleError(), Detection(), Outage())
}


@dataclass(frozen=True, eq=False)
class Choices:
    """The command's options. None leaves each study the paper's value."""

    trials: int = FULL_TRIALS
    seed: int = 0
    users: Sequence[float] | None = None
    sinr_db: Sequence[float] | None = None
    methods: Sequence[str] | None = None
    noise_power: float = PAPER_NOISE_POWER
    scenario: Scenario = field(default_factory=Scenario)
    #: Snapshots x users x antennas.
    measured: Complex | None = None


def plan(name: str, choices: Choices) -> list[Settings]:
    """The settings of one study, or of "all" those that the choices allow."""
    checks.choice("the study", name, [*STUDIES, "all"])
    choices.scenario.require_line("dfrc study")
    if choices.scenario.loss.has_goal:
        raise InputError(
            'the studies are of the paper\'s program, so they need the objective "pattern", '
            "without caps, floors or antenna_groups"
        )
    for method in choices.methods or ():
        checks.choice("--methods", method, METHOD_LABELS)
    planned = []
    for study in STUDIES.values() if name == "all" else [STUDIES[name]]:
        if obstacle := _obstacle(study, choices):
            if name != "all":
                raise InputError(f"{name} {obstacle}")
            _log.warning("Leaving out %s, which %s.", study.name, obstacle)
        else:
            planned.append(_settings(study, choices, alone=name != "all"))
    _warn_of_repeats(planned)
    return planned


def _obstacle(study: Study, choices: Choices) -> str | None:
    if study.needs_targets and not choices.scenario.targets_deg:
        return "needs a scenario with targets_deg"
    if not _methods(study, choices):
        return f"needs one of the methods {', '.join(study.methods)}"
    return None


def _methods(study: Study, choices: Choices) -> tuple[str, ...]:
    chosen = {*(choices.methods or study.methods), *({"radar"} & set(study.methods))}
    return tuple(m for m in METHOD_LABELS if m in chosen and m not in study.unsupported_methods)


def _settings(study: Study, choices: Choices, alone: bool) -> Settings:
    antennas, measured = choices.scenario.antennas, choices.measured
    if measured is not None and measured.shape[-1] != antennas:
        raise InputError(
            f"the channels have {measured.shape[-1]} antennas, but the scenario has {antennas}"
        )
    settings = Settings(
        study=study.name,
        seed=checks.count("--seed", choices.seed, 0, 2**53),
        trials=checks.count("--trials", choices.trials, 1, MAX_TRIALS),
        users=_users(study, choices),
        sinr_db=_targets(study, choices, alone),
        methods=_methods(study, choices),
        noise_power=checks.positive("--noise-power", choices.noise_power),
        scenario=choices.scenario,
        channels=None if measured is None else channels.describe(measured),
    )
    if "ssp" in settings.methods and antennas * max(settings.users) > ssp.MAX_ENTRIES:
        raise TooLargeError(
            f"SSP takes antennas x users up to {ssp.MAX_ENTRIES}, not {antennas} x "
            f"{max(settings.users)}; leave it out with --methods sdr,zf"
        )
    return settings


def _users(study: Study, choices: Choices) -> tuple[int, ...]:
    bounds = {
        "the limit is": limits.MAX_USERS,
        "the array's antennas can serve": choices.scenario.antennas,
    }
    if choices.measured is not None:
        bounds["the channel file holds"] = choices.measured.shape[1]
    reason, most = min(bounds.items(), key=lambda bound: bound[1])
    if choices.users is None:
        return tuple(sorted({min(users, most) for users in study.users}))
    listed = checks.series("--users", choices.users, MAX_USER_COUNTS)
    counts = sorted({checks.count("--users", users) for users in listed})
    if counts[-1] > most:
        raise InputError(f"--users asks for {counts[-1]}, but {reason} {most}")
    return tuple(counts)


def _targets(study: Study, choices: Choices, alone: bool) -> tuple[float, ...]:
    if choices.sinr_db is None:
        return study.sinr_db
    most = limits.MAX_SINR_DB
    targets = sorted(
        set(checks.series("--sinr-db", choices.sinr_db, MAX_SINR_TARGETS, -most, most))
    )
    if len(study.sinr_db) > 1 or len(targets) == 1:
        return tuple(targets)
    if alone:
        raise InputError(f"{study.name} takes one --sinr-db, not {len(targets)}")
    middle = targets[(len(targets) - 1) // 2]
    _log.info("%s takes one SINR target: using the middle one, %g dB.", study.name, middle)
    return (middle,)


def _warn_of_repeats(planned: Sequence[Settings]) -> None:
    if not planned or not (file := planned[0].channels):
        return
    snapshots, held, _ = file.shape
    counts = {users for settings in planned for users in settings.users}
    distinct, users = min((snapshots * math.comb(held, users), users) for users in counts)
    if distinct < planned[0].trials:
        _log.warning(
            "The file has %d distinct channel(s) of %d user(s) for %d trials, so they repeat: "
            "the standard errors describe this file, not the site.",
            *(distinct, users, planned[0].trials),
        )
