"""How fast frames are made and packed, and the time of each step of a loop round.

python benchmarks/radio.py
python benchmarks/radio.py --seeds 300    # the loop's accuracy over many scenes instead
"""

import argparse
import json
import logging
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from dfrc import Client, Precoder, Scenario, metrics
from dfrc.net.service import Service
from dfrc_hil.hardware.dac import Packer
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.calibration import calibrate
from dfrc_hil.link.connect import open_radio
from dfrc_hil.link.loop import Loop
from dfrc_hil.link.station import Station, Wiring
from dfrc_hil.link.transmission import FRAMES_PER_BLOCK, make_block
from dfrc_hil.phy.frames import FrameMaker, data_layout, unit_power
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.simulator import Scene, Simulator

TARGET_MSPS = 20
SWEPT = ("lowest SINR", "gap to the prediction", "pattern error on a target", "at any angle")


def frame_rate_msps(modulation: str, seconds: float) -> float:
    """All that a stream does before libiio: payload, codes, precoding, pulses, scale, int16.

    Counted in the CPU time of this thread, the only one that BLAS may use.
    """
    channel = complex_noise(np.random.default_rng(0), 2, 4)
    precoder = unit_power(Precoder().design(channel, 12, 0.001), 1.0)
    maker, packer = FrameMaker(4, modulation), Packer(np.exp(1j * np.arange(4)), 1 / 4)
    samples, start = 0, time.thread_time()
    while (elapsed := time.thread_time() - start) < seconds:
        samples += len(make_block(maker, packer, lambda: precoder, FRAMES_PER_BLOCK))
    return samples / elapsed / 1e6


@contextmanager
def simulator() -> Iterator[str]:
    """The URI of a simulated FMCOMMS5 in its own process."""
    command = [sys.executable, "-m", "dfrc", "simulate", "--port", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield json.loads(process.stdout.readline())["uri"]
        finally:
            process.terminate()


def step_times_ms(uri: str, antennas: int, wiring: Wiring, rounds: int) -> dict[str, float]:
    scenario = Scenario(antennas=antennas)
    with Service() as service, Client(service.endpoint) as client, open_radio(uri) as radio:
        radio.configure(Settings(2.4e9))
        calibration = calibrate(Station(radio, scenario, wiring))
        station = Station(radio, scenario, wiring, calibration.tx_chains)
        loop = Loop(station, partial(client.design, sinr_db=12), FrameMaker(antennas), calibration)
        times = [loop.step().times_ms for _ in range(rounds)]
    medians = {step: float(np.median([each[step] for each in times])) for step in times[0]}
    return medians | {"round": float(np.median([sum(each.values()) for each in times]))}


def pattern_errors_db(loop: Loop, simulated: Simulator) -> tuple[float, float]:
    """A whole frame as it is truly radiated, against the design: on the targets, and anywhere."""
    scenario = loop.station.scenario
    field = simulated.truth.radiated(data_layout(scenario.antennas).samples).astype(complex)
    radiated = field @ field.conj().T
    radiated *= scenario.total_power / np.trace(radiated).real
    wanted, got = (
        metrics.beam_pattern(covariance, scenario, [*scenario.targets_deg, *range(-90, 91)])
        for covariance in (loop.design.covariance, radiated)
    )
    errors = np.abs(10 * np.log10(got / wanted))
    return errors[: len(scenario.targets_deg)].max(), errors.max()


def try_scene(client: Client, seed: int, calibrated: bool, rounds: int) -> list[float]:
    """Lowest SINR, widest gap to the prediction and worst pattern errors of two users at 12 dB."""
    scenario, wiring = Scenario(antennas=4), Wiring((0, 1), 3)
    with Simulator("fmcomms5", Scene(seed)) as simulated, open_radio(simulated.uri) as radio:
        radio.configure(Settings(2.4e9))
        calibration = calibrate(Station(radio, scenario, wiring)) if calibrated else None
        station = Station(radio, scenario, wiring, calibration and calibration.tx_chains)
        loop = Loop(station, partial(client.design, sinr_db=12), FrameMaker(4), calibration)
        errors = []
        for _ in range(rounds):
            result = loop.step()
            assert (result.status, result.calibrated) == ("optimal", calibrated), (seed, result)
            errors.append(pattern_errors_db(loop, simulated))
    measured = np.array([result.measured_sinr_db for result in loop.rounds])
    predicted = np.array([result.predicted_sinr_db for result in loop.rounds])
    return [measured.min(), np.abs(measured - predicted).max(), *np.max(errors, axis=0)]


def sweep(seeds: int, rounds: int) -> None:
    print(f"FMCOMMS5 over TCP, default scene, {seeds} seeds of {rounds} rounds, in dB")
    with Service() as service, Client(service.endpoint) as client:
        for name, calibrated in (("calibrated", True), ("uncalibrated", False)):
            rows = [try_scene(client, seed, calibrated, rounds) for seed in range(seeds)]
            print(f"{name:34}{'least':>8}{'median':>8}{'most':>8}")
            for title, values in zip(SWEPT, np.transpose(rows), strict=True):
                spread = "".join(f"{value:8.2f}" for value in np.quantile(values, [0, 0.5, 1]))
                print(f"  {title:32}{spread}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2.0, help="for each frame rate")
    parser.add_argument("--rounds", type=int, help="default: 30, or 3 for each seed")
    parser.add_argument("--seeds", type=int, help="sweep this many scenes")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    args.rounds = args.rounds or (3 if args.seeds else 30)
    with threadpool_limits(1):
        if args.seeds:
            sweep(args.seeds, args.rounds)
            return
        print(f"Frames for 4 antennas and 2 users, one core (target {TARGET_MSPS} MS/s each)")
        for modulation in ("qpsk", "16qam"):
            print(f"  {modulation:6}{frame_rate_msps(modulation, args.seconds):6.1f} MS/s each")
        with simulator() as uri:
            over_tcp = step_times_ms(uri, 4, Wiring((0, 1), 3), args.rounds)
        in_process = step_times_ms("sim:", 10, Wiring(range(4), 20, range(10, 20)), args.rounds)
    print(f"\nMedian ms of {args.rounds} rounds; sound and capture include the simulator's work")
    print(f"  {'step':10}{'FMCOMMS5 over TCP, K=2':>24}{'sim:, M=10, K=4':>18}")
    for step, local in in_process.items():
        remote = f"{over_tcp[step]:.1f}" if step in over_tcp else "-"
        print(f"  {step:10}{remote:>24}{local:18.1f}")


if __name__ == "__main__":
    main()
