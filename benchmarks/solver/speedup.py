"""The whole `Precoder.design` call against the release's, taking turns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from cases import CORRELATION, figures, rayleigh
from released import Designer

import dfrc
from dfrc import metrics
from dfrc.core.arrays import Complex

HEADER = ["Case", "Median", "Released", "Times faster", "p99, in medians", "Iterations"]
ERROR = {"channel_error_power": 1e-3}


@dataclass(frozen=True)
class Row:
    label: str
    #: Each turn's channels.
    turns: Complex
    sinr_db: float = 12
    noise: float = 0.01
    keywords: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)
    total_power: float = 1
    #: Only the calls that end so are timed.
    status: str = "optimal"


def _rows(band: Path | None) -> Iterator[Row]:
    generator = np.random.default_rng(0)
    cold = rayleigh(generator, 30, 60, 4, 10)
    walks = cold.copy()
    for step in range(1, walks.shape[1]):
        walks[:, step] = (
            CORRELATION * walks[:, step - 1] + np.sqrt(1 - CORRELATION**2) * cold[:, step]
        )
    tracked, zf, reduce = {"tracking": True}, {"method": "zf"}, {"on_infeasible": "reduce"}
    yield Row("10, 4 with margins, cold", cold, keywords=ERROR)
    yield Row("10, 4 with margins, tracking", walks, keywords=ERROR, settings=tracked)
    yield Row("10, 4, cold", cold)
    yield Row("10, 4, tracking", walks, settings=tracked)
    for antennas, users, turns, count in ((10, 8, 20, 30), (32, 16, 10, 5), (64, 32, 5, 2)):
        channels = rayleigh(generator, turns, count, users, antennas)
        yield Row(f"{antennas}, {users}", channels, 6, 0.001)
    if band:
        drops, two = np.load(band).astype(complex), {"threads": 2}
        for label, share, turns in (("", 0, 20), (" with margins", 1e-3, 6)):
            for number, drop in enumerate(drops, 1):
                error = share * (np.abs(drop) ** 2).mean(axis=(0, 2))
                keywords = {"channel_error_power": error} if share else {}
                name = f"{len(drop)} blocks{label}, drop {number}"
                yield Row(name, np.tile(drop, (turns, 2, 1, 1, 1)), 12, 1.96e-12, keywords, two, 10)
    yield Row("ZF, 10, 4", cold, keywords=zf)
    yield Row("ZF, 10, 4, tracking", walks, keywords=zf, settings=tracked)
    yield Row("ZF, 64, 8", rayleigh(generator, 8, 3, 8, 64), keywords=zf)
    for name, method in (("SDR", {}), ("ZF", zf)):
        yield Row(
            f"{name}, infeasible at 22 dB", cold[:15], 22, keywords=method, status="infeasible"
        )
        yield Row(
            f"{name}, reduced from 24 dB", cold[:15], 24, keywords=method | reduce, status="reduced"
        )
    yield Row(
        "SDR with margins, infeasible at 21 dB", cold[:4], 21, keywords=ERROR, status="infeasible"
    )
    yield Row(
        "SDR with margins, reduced from 24 dB",
        cold[:4],
        24,
        keywords=ERROR | reduce,
        status="reduced",
    )


def _check(row: Row, channel: Complex, answer: dfrc.Design | dfrc.DesignBatch) -> None:
    power = np.square(np.abs(np.concatenate([answer.w_comm, answer.w_radar], axis=-1))).sum(axis=-1)
    np.testing.assert_allclose(power, row.total_power / channel.shape[-1], rtol=1e-9)
    achieved = metrics.sinr_db(channel, answer.w_comm, answer.w_radar, row.noise)
    assert (row.sinr_db - answer.backoff_db - 0.01 <= achieved.T).all()


def _measure(row: Row, sides: tuple[Designer, Designer]) -> list[str]:
    turns, iterations = [], []
    for channels in row.turns:
        seconds = []
        fields = {"antennas": channels.shape[-1], "total_power": row.total_power}
        calls = [(fields, (H, row.sinr_db, row.noise), row.keywords) for H in channels]
        answers = []
        for side in sides:
            side.ask(calls, **{"threads": 1} | row.settings)
            answers.append(side.answers())
        # A turn's first call finds cold caches, and nothing to track.
        for H, (ours, new), (theirs, old) in list(zip(channels, *answers, strict=True))[1:]:
            if set(np.ravel([new.status, old.status])) == {row.status}:
                seconds.append((ours, theirs))
                iterations.append(np.mean(new.iterations))
                if new.w_comm is not None:
                    _check(row, H, new)
        turns += [1e3 * np.array(seconds)] if seconds else []
    # The machine's speed drifts, so each turn is compared with its own counterpart.
    ratio = np.median([np.divide(*np.median(turn, axis=0)[::-1]) for turn in turns])
    every = np.concatenate(turns)
    medians = np.median(every, axis=0)
    tail = np.quantile(every[:, 0], 0.99) / medians[0]
    times = [f"{figures(value)} ms" for value in medians]
    return [row.label, *times, figures(ratio), f"{tail:.2f}", f"{np.mean(iterations):.1f}"]


def rows(band: Path | None) -> Iterator[list[str]]:
    """`band` holds drops x blocks x users x antennas, for a power of 10 and a noise of 1.96e-12."""
    with Designer(released=False) as ours, Designer(released=True) as theirs:
        for row in _rows(band):
            yield _measure(row, (ours, theirs))
