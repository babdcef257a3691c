"""How well and how fast the radar sees. All but the loop's echoes are made without the simulator.

python benchmarks/sensing.py                    # every part: about a quarter of an hour
python benchmarks/sensing.py speed loop         # some of them
python benchmarks/sensing.py --rays room.json   # the walls of a rays file, not made-up ones
"""

import argparse
import logging
import sys
import time
import tracemalloc
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest
from threadpoolctl import threadpool_limits

from dfrc import Precoder, Scenario
from dfrc_hil.commands.options.radar import with_radar_chains
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.connect import open_radio, open_receiver
from dfrc_hil.link.radar.watch import Watch
from dfrc_hil.link.station import Wiring
from dfrc_hil.link.wideband.calibration import calibrate
from dfrc_hil.link.wideband.loop import OfdmLoop
from dfrc_hil.link.wideband.station import OfdmStation
from dfrc_hil.phy.ofdm.frames import FrameMaker
from dfrc_hil.sensing import BlindError, detect
from dfrc_hil.simulator import ROOM, Target

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rooms import FREQ, RATE, Room, Walker, are_found, gaussian, three_walkers

# Between the default beams at -40, 0 and 40 degrees, and 37 dB under a user.
TWO_WALKERS = (
    Target(-20, gain_db=-37, range_m=4.5, speed_mps=-0.6, sideways_mps=0.2),
    Target(20, gain_db=-37, range_m=3.0, speed_mps=0.9, sideways_mps=-0.2),
)
# From 37 degrees on one side to as far on the other, 3 m in front of the array.
CROSSER = (Target(-37, gain_db=-37, range_m=3.75, speed_mps=-0.9, sideways_mps=1.2),)
# Rounds that a beam is given to settle.
SETTLING = 2


def sought(block):
    try:
        return detect(*block)
    except BlindError:
        return []


def walkers(args):
    print(f"Walkers at 3, 4.5 and 6 m, in {args.seeds} seeds: all within 1 degree, 1 m and 0.1 m/s")
    print("  elements  with no other target  rms errors: degrees      m    m/s")
    for antennas in (4, 8):
        errors = []
        for seed in range(args.seeds):
            room = Room(seed, antennas, rays=args.rays)
            truth = three_walkers(room.rng)
            if are_found(found := sought(room.block(truth)), truth):
                got = np.array([(t.angle_deg, t.range_m, t.speed_mps) for t in found])
                errors.append(got[got[:, 1].argsort()] - [walker[:3] for walker in truth])
        angle, distance, speed = np.sqrt(np.mean(np.square(errors), axis=(0, 1)))
        share = len(errors) / args.seeds
        print(f"  {antennas:8}  {share:20.1%}  {angle:19.3f}  {distance:5.3f}  {speed:5.3f}")


def weak_and_strong(rng):
    """25 dB apart, walking sideways too, and at least 10 degrees or 0.4 m/s from each other."""
    while True:
        weak, strong, _ = three_walkers(rng)
        if abs(weak[0] - strong[0]) > 10 or abs(weak.speed_mps - strong.speed_mps) > 0.4:
            sideways = rng.uniform(-1, 1, 2)
            return [Walker(*weak[:3], -10, sideways[0]), Walker(*strong[:3], 15, sideways[1])]


def ghosts(args):
    seeds = args.seeds // 2
    print(f"A target 25 dB under another, in {seeds} seeds\n  elements  both found  with a ghost")
    for antennas in (4, 8):
        both = extra = 0
        for seed in range(seeds):
            room = Room(seed, antennas, rays=args.rays)
            truth = weak_and_strong(room.rng)
            found = sought(room.block(truth))
            both, extra = both + are_found(found[:2], truth), extra + (len(found) > 2)
        print(f"  {antennas:8}  {both:10}  {extra:12}")


def count_alarms(room, chance, blocks, **shape):
    """Each set of frames and times serves for twenty draws of the noise."""
    alarms = 0
    for number in range(blocks):
        if number % 20 == 0:
            sent, echoes, *rest = room.block(noise=0, **shape)
        heard = echoes + gaussian(room.rng, *echoes.shape)
        alarms += bool(detect(sent, heard, *rest, false_alarm=chance))
    return alarms


def alarms(args):
    print("False alarms in the empty room, 32 bursts of 256 samples")
    print("  elements  stated  blocks  measured  95% interval")
    for antennas, chance, share in ((4, 0.1, 0.1), (8, 0.1, 0.05), (4, 0.01, 0.25), (4, 1e-3, 1)):
        room, blocks = Room(0, antennas, rays=args.rays), max(int(share * args.blocks), 1)
        result = binomtest(count_alarms(room, chance, blocks, samples=256), blocks)
        low, high = result.proportion_ci()
        measured = f"{result.statistic:8.4f}  {low:.4f} to {high:.4f}"
        print(f"  {antennas:8}  {chance:6}  {blocks:6}  {measured}", flush=True)


def speed(args):
    print("Three walkers in bursts of 4096 samples, on one core")
    print("  elements  bursts  median ms  slowest ms  ms a burst  peak MB  MB a burst")
    for antennas, bursts, seeds in ((4, 32, 15), (8, 32, 9), (4, 128, 3), (4, 512, 1)):
        times = []
        for seed in range(seeds):
            room = Room(seed, antennas, rays=args.rays)
            block = room.block(three_walkers(room.rng), bursts)
            if not seed:
                tracemalloc.start()
                detect(*block)
                peak = tracemalloc.get_traced_memory()[1] / 1e6
                tracemalloc.stop()
            start = time.process_time()
            detect(*block)
            times.append(1e3 * (time.process_time() - start))
        median = np.median(times)
        print(
            f"  {antennas:8}  {bursts:6}  {median:9.0f}  {max(times):10.0f}  "
            f"{median / bursts:10.2f}  {peak:7.0f}  {peak / bursts:10.2f}"
        )


class Run(NamedTuple):
    """Rounds x targets, but for the last two."""

    #: From each target to the nearest beam of that round's request.
    beam_errors_deg: np.ndarray
    #: NaN where it was not found.
    snr_db: np.ndarray
    lowest_sinr_db: float
    track_ids: set[int]


def run_loop(targets, rounds, follow, seed=0, rays=None):
    """Eight antennas, calibrated in the room, serve two users on their own radios at 12 dB."""
    scene = replace(ROOM, seed=seed, antennas=8, ports=["radar"] * 8, targets=targets)
    scene = replace(scene, leakage_db=8, clutter_db=-2, rays_file=rays)
    scenario, wiring, settings = Scenario(8), Wiring(radar=range(8)), Settings(FREQ, RATE)
    with ExitStack() as stack:

        def radios(*names):
            array = stack.enter_context(open_radio("sim:", scene, user_radios=2))
            others = [stack.enter_context(open_receiver(f"sim:{name}", array)) for name in names]
            for radio in (*others, array):
                radio.configure(settings)
            return array, *others

        radio, probe = radios("probe")
        result = calibrate(OfdmStation(radio, scenario, wiring, probe_radio=probe), warn=False)
        result = with_radar_chains(result, None, OfdmStation(radio, scenario, wiring, result))
        radio, *users = radios("user0", "user1")
        station = OfdmStation(radio, scenario, wiring, result, user_radios=users)
        ask, watch = partial(Precoder(tracking=True).design, sinr_db=12), Watch(follow=follow)
        loop = OfdmLoop(station, ask, FrameMaker(station.numerology, 8), result, radar=watch)
        errors, snr_db = [], []
        for _ in range(rounds):
            seen = loop.step()
            angles = [target.at(watch.tracker.time_s)[0] for target in targets]
            errors.append([np.abs(np.subtract(seen.beams_deg, angle)).min() for angle in angles])
            near = [[t for t in seen.targets or () if abs(t.angle_deg - a) < 3] for a in angles]
            snr_db.append([found[0].snr_db if found else np.nan for found in near])
    ids = {track.id for seen in loop.rounds for track in seen.tracks}
    lowest = min(min(seen.measured_sinr_db) for seen in loop.rounds)
    return Run(np.array(errors), np.array(snr_db), lowest, ids)


def loop(args):
    seeds = max(args.seeds // 40, 1)
    print(
        f"The loop with --follow against fixed beams, in {seeds} seeds, from round {SETTLING + 1}"
    )
    print("  scene        worst beam (degrees)  tracks  missed  gain (dB)  lowest SINR (dB)")
    for name, targets, rounds in (("two walkers", TWO_WALKERS, 8), ("crossing", CROSSER, 24)):
        runs = [run_loop(targets, rounds, True, seed, args.rays) for seed in range(seeds)]
        fixed = [run_loop(targets, rounds, False, seed, args.rays) for seed in range(seeds)]
        snr_db, other_db = (np.array([r.snr_db[SETTLING:] for r in each]) for each in (runs, fixed))
        worst = max(run.beam_errors_deg[SETTLING:].max() for run in runs)
        print(
            f"  {name:11}  {worst:20.2f}  {max(len(run.track_ids) for run in runs):6}  "
            f"{np.isnan(snr_db).mean():6.1%}  {np.nanmean(snr_db - other_db):9.1f}  "
            f"{min(run.lowest_sinr_db for run in runs):16.2f}",
            flush=True,
        )


PARTS = {part.__name__: part for part in (speed, walkers, ghosts, alarms, loop)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--rays", help="a rays file with clutter")
    parser.add_argument("--seeds", type=int, default=200, help="for the walkers; others scale")
    parser.add_argument("--blocks", type=int, default=10_000, help="for the rarest false alarms")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        for name in args.parts or PARTS:
            PARTS[name](args)
            print(flush=True)


if __name__ == "__main__":
    main()
