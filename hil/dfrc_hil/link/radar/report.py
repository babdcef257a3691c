"""The radar's tables and pictures."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dfrc_hil.sensing import Detection, RangeSpeedMap
from dfrc_hil.sensing.tracks import Track

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STILL_TITLES = "angle (degrees)  delay (samples)  level (dB)"
MOVING_TITLES = "angle (degrees)  range (m)  speed (m/s)  SNR (dB)"
_LABELLED_TRACKS = 6


class Seen(NamedTuple):
    """What the pictures need of a round."""

    round: int
    targets: Sequence[Detection] | None
    tracks: Sequence[Track] | None
    beams_deg: Sequence[float] | None = None


def titles(target: Detection) -> str:
    return STILL_TITLES if target.range_m is None else MOVING_TITLES


def row(t: Detection) -> str:
    if t.range_m is None:
        return f"{t.angle_deg:z15.2f}  {t.delay_samples:z15.2f}  {t.level_db:z10.1f}"
    return f"{t.angle_deg:z15.2f}  {t.range_m:z9.2f}  {t.speed_mps:z11.2f}  {t.snr_db:z8.1f}"


def target_lines(targets: Sequence[Detection]) -> list[str]:
    if not targets:
        return ["No target was found in the last round's echoes."]
    return ["Targets found in the last round's echoes:", titles(targets[0]), *map(row, targets)]


def following_lines(tracks: Sequence[Track] | None) -> list[str]:
    places = [f"track {track.id} at {track.angle_deg:z.1f}" for track in tracks or ()]
    return [f"The beams follow {', '.join(places)} degrees."] if places else []


def panels(rounds: Sequence[Seen], map: RangeSpeedMap | None) -> list[Callable[["Axes"], None]]:
    """Each draws one picture. The map is the last round's."""
    targets = rounds[-1].targets if rounds else None
    drawn: list[Callable[[Axes], None]] = []
    if any(seen.tracks for seen in rounds):
        drawn += [partial(_draw_angles, rounds), partial(_draw_from_above, rounds)]
    if map is not None:
        drawn.append(partial(_draw_map, map, targets or ()))
    elif targets is not None:
        drawn.append(partial(_draw_still, targets))
    return drawn


def _trails(rounds: Sequence[Seen]) -> dict[int, np.ndarray]:
    """For each id, the rows round, angle and range."""
    trails = defaultdict(list)
    for seen in rounds:
        for track in seen.tracks or ():
            trails[track.id].append((seen.round, track.angle_deg, track.range_m))
    return {name: np.array(points).T for name, points in trails.items()}


def _draw_angles(rounds: Sequence[Seen], axes: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    beams = [(seen.round, angle) for seen in rounds for angle in seen.beams_deg or ()]
    if beams:
        axes.plot(*np.array(beams).T, "s", color="gold", alpha=0.6, markersize=11, label="Beams")
    trails = _trails(rounds)
    for name, (numbers, angles, _) in trails.items():
        label = f"Track {name}" if len(trails) <= _LABELLED_TRACKS else None
        axes.plot(numbers, angles, ".-", color=f"C{name + 3}", label=label)
    low, high = axes.get_ylim()
    axes.set(xlabel="Round", ylabel="Angle (degrees)", ylim=(low - 3, high + 3 + (high - low) / 6))
    axes.set_title("Tracks, and the beams of each request" if beams else "Tracks")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", ncols=4, loc="upper center")


def _draw_from_above(rounds: Sequence[Seen], axes: "Axes") -> None:
    trails = _trails(rounds)
    reach = 1.25 * max(1, *(ranges.max() for *_, ranges in trails.values()))
    for angle in np.radians(rounds[-1].beams_deg or []):
        ray = reach * np.sin(angle) * np.arange(2), reach * np.cos(angle) * np.arange(2)
        axes.plot(*ray, color="gold", alpha=0.5, linewidth=8, solid_capstyle="butt")
    for name, (_, angles, ranges) in trails.items():
        x, y = ranges * np.sin(np.radians(angles)), ranges * np.cos(np.radians(angles))
        axes.plot(x, y, "-o", color=f"C{name + 3}", markevery=[-1])
        axes.annotate(str(name), (x[-1], y[-1]), xytext=(6, 4), textcoords="offset points")
    axes.plot(0, 0, "k^")
    axes.set(xlabel="Sideways (m)", ylabel="Forward (m)", title="Tracks from above")
    axes.set_aspect("equal", "datalim")
    axes.grid(alpha=0.3)


def _draw_map(map: RangeSpeedMap, targets: Sequence[Detection], axes: "Axes") -> None:
    top = max(float(map.snr_db.max()), map.threshold_db + 3)
    mesh = axes.pcolormesh(
        map.speeds_mps, map.ranges_m, map.snr_db, shading="gouraud", vmin=max(top - 30, 5), vmax=top
    )
    axes.figure.colorbar(mesh, ax=axes, label="Over the noise (dB)")
    for target in targets:
        _mark(axes, (target.speed_mps or 0, target.range_m or 0), target, "white")
    axes.set(xlabel="Speed away (m/s)", ylabel="Range (m)", title="Echoes without the clutter")


def _draw_still(targets: Sequence[Detection], axes: "Axes") -> None:
    for target in targets:
        _mark(axes, (target.angle_deg, target.delay_samples), target, "black")
    delays = [0.0, *(target.delay_samples for target in targets)]
    axes.set(xlabel="Angle (degrees)", ylabel="Delay (samples)", title="Targets found from echoes")
    axes.set(
        xlim=(-90, 90), ylim=(min(delays) - 1, 1.2 * max(delays) + 1), xticks=range(-90, 91, 30)
    )
    axes.grid(alpha=0.3)


def _mark(axes: "Axes", place: tuple[float, float], target: Detection, colour: str) -> None:
    axes.plot(*place, "x", color="C3", markersize=9, markeredgewidth=2)
    text = f"{target.angle_deg:z.1f}\N{DEGREE SIGN}"
    axes.annotate(text, place, xytext=(0, 9), textcoords="offset points", ha="center", color=colour)
