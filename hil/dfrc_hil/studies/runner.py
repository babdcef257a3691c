"""Run a study's missing trials, then report on all of them."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rich import progress
from rich.console import Console
from threadpoolctl import threadpool_limits

from dfrc.core.arrays import Complex
from dfrc.core.errors import brief
from dfrc_hil.studies import channels
from dfrc_hil.studies.plan import STUDIES
from dfrc_hil.studies.release import this_release
from dfrc_hil.studies.settings import Settings
from dfrc_hil.studies.store import Store
from dfrc_hil.studies.study import OUTCOMES, Results, Sample
from dfrc_hil.studies.trial import Trial
from dfrc_hil.studies.workers import Workers

_log = logging.getLogger(__name__)

# About a second of the slowest study. It has no effect on the results.
_TRIALS_A_TASK = 4


@dataclass(frozen=True)
class Summary:
    """What the command tells of a finished study."""

    #: Trials that were already in the checkpoint.
    resumed: int
    #: For each method, how many designs ended in each outcome.
    designs: dict[str, dict[str, int]]
    #: Those with a failed design.
    failed_trials: list[int]
    files: list[Path]
    #: Those that ran the trials. With more than one, the tables mix their results.
    releases: list[str]


def run(settings: Settings, store: Store, workers: Workers, measured: Complex | None) -> Summary:
    study = STUDIES[settings.study]

    def channel(trial: int) -> Complex:
        return channels.draw(settings, trial, measured)

    with store.writing(), threadpool_limits(1):
        missing = sorted(set(range(settings.trials)) - store.finished())
        resumed = settings.trials - len(missing)
        if resumed:
            _log.info("%s: resuming with %d of %d trials.", study.name, resumed, settings.trials)
            _warn_of_other_releases(study.name, store.releases(), adding=bool(missing))
        tasks = (
            {trial: channel(trial) for trial in missing[start : start + _TRIALS_A_TASK]}
            for start in range(0, len(missing), _TRIALS_A_TASK)
        )
        with _progress(study.name, resumed, settings.trials) as advance:
            for answer in workers(settings, tasks):
                store.save(answer)
                advance(len(answer))
        records = store.load()
        samples = [Sample(*pair) for pair in zip(study.cases(settings), records.T, strict=True)]
        results = Results(settings, samples, lambda trial: Trial(settings, trial, channel(trial)))
        files = store.publish(study.report(results))
        releases = store.releases()

    designs: dict[str, Counter[str]] = {method: Counter() for method in settings.methods}
    for sample in samples:
        designs[sample.case.method].update({name: sample.counts()[name] for name in OUTCOMES})
    failed = np.flatnonzero((records["outcome"] == OUTCOMES.index("failed")).any(axis=1)).tolist()
    counts = {method: dict(outcomes) for method, outcomes in designs.items()}
    return Summary(resumed, counts, failed, files, releases)


def _warn_of_other_releases(name: str, stored: list[str], adding: bool) -> None:
    if stored == [this_release()]:
        return
    effect = (
        "The tables will MIX the results of different releases; name another --out to avoid that"
        if adding or len(stored) > 1
        else "The means are theirs, but what shows a single trial is computed again"
    )
    _log.warning(
        "%s: the stored trials were run by dfrc %s, and this release is %s. %s.",
        *(name, " and ".join(map(brief, stored)), brief(this_release()), effect),
    )


@contextmanager
def _progress(name: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal. In a log file, a line for each tenth of the trials."""
    console = Console(file=sys.stderr)
    bar = progress.Progress(
        f"{name:12}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        disable=not console.is_interactive,
        refresh_per_second=4,
    )
    task = bar.add_task(name, total=total, completed=done)

    def advance(count: int) -> None:
        nonlocal done
        done += count
        bar.advance(task, count)
        if bar.disable and 10 * done // total > 10 * (done - count) // total:
            _log.info("%s: %d of %d trials", name, done, total)

    with bar:
        yield advance
