"""The OFDM link: how fast its frames are made, our own work in a round, and how right it is.

python benchmarks/wideband.py
python benchmarks/wideband.py --seeds 100 --rays FILE.json    # the accuracy over many scenes
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from dfrc import Client, Precoder, Scenario, metrics
from dfrc.net.service import Service
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.connect import open_radio, open_receiver
from dfrc_hil.link.station import Wiring
from dfrc_hil.link.transmission import FRAMES_PER_BLOCK, make_block
from dfrc_hil.link.wideband.calibration import calibrate
from dfrc_hil.link.wideband.loop import OfdmLoop
from dfrc_hil.link.wideband.station import GridPacker, OfdmStation
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.phy.ofdm.frames import FrameMaker
from dfrc_hil.phy.ofdm.numerology import DEFAULT_RATE_HZ, at_rate
from dfrc_hil.simulator import Scene, Simulator, truth_of

SETTINGS = Settings(3.5e9, DEFAULT_RATE_HZ)
NUMEROLOGY = at_rate(DEFAULT_RATE_HZ)
#: Chains that differ so much over the band that a calibration at the carrier alone would not do.
CHAINS = Scene(chain_delay_s=25e-9, chain_ripple_db=1.0)
EDGE_BLOCKS = (0, -1)


def frame_rate_msps(modulation: str, seconds: float) -> float:
    """All that a stream does before libiio, in the CPU time of this thread."""
    channels = complex_noise(np.random.default_rng(0), NUMEROLOGY.blocks, 2, 4)
    batch = Precoder().design(channels, 12, 1e-4)
    precoder = batch.w_comm, batch.w_radar
    maker = FrameMaker(NUMEROLOGY, 4, modulation)
    packer = GridPacker(NUMEROLOGY, np.ones((NUMEROLOGY.subcarriers, 4), complex), 1 / 4, 12)
    make_block(maker, packer, lambda: precoder, 1)
    samples, start = 0, time.thread_time()
    while (elapsed := time.thread_time() - start) < seconds:
        samples += len(make_block(maker, packer, lambda: precoder, FRAMES_PER_BLOCK))
    return samples / elapsed / 1e6


def start_loop(stack: ExitStack, client: Client, radio, user_uris, probe_uri) -> OfdmLoop:
    """Calibrate against the probe's radio, and serve the users' at 12 dB."""
    scenario = Scenario(antennas=radio.board.tx_ports)
    *users, probe = (stack.enter_context(open_receiver(u, radio)) for u in (*user_uris, probe_uri))
    for each in (*users, probe, radio):
        each.configure(SETTINGS)
    calibration = calibrate(OfdmStation(radio, scenario, Wiring(), probe_radio=probe))
    station = OfdmStation(radio, scenario, Wiring(), calibration, user_radios=users)
    ask = partial(client.design, sinr_db=12, stream=f"benchmark {time.monotonic_ns()}")
    return OfdmLoop(station, ask, FrameMaker(NUMEROLOGY, scenario.antennas), calibration)


@contextmanager
def simulator(scene: str) -> Iterator[dict]:
    """An FMCOMMS5, two users' radios and a probe's, in a process of their own."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scene.toml")).write_text(scene)
        command = [sys.executable, "-m", "dfrc", "simulate", "--port", "0", "--json"]
        command += ["--scene", str(path), "--user-radios", "2", "--probe-radio"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                yield json.loads(process.stdout.readline())
            finally:
                process.terminate()


def round_times_ms(client: Client, uris: dict, rounds: int) -> dict[str, float]:
    """Medians. Our own work is a round's wall time, less that inside the radios' methods."""
    waits = []

    def timed(method, *arguments):
        start = time.perf_counter()
        result = method(*arguments)
        waits.append(time.perf_counter() - start)
        return result

    with ExitStack() as stack:
        radio = stack.enter_context(open_radio(uris["uri"]))
        loop = start_loop(stack, client, radio, uris["user_uris"], uris["probe_uri"])
        loop.step()
        radio.transmit, radio.mute = partial(timed, radio.transmit), partial(timed, radio.mute)
        for listener in loop.station.listeners:
            listener.radio.capture = partial(timed, listener.radio.capture)
        rows = []
        for _ in range(rounds):
            waits.clear()
            start = time.perf_counter()
            steps = loop.step().times_ms
            whole, radios = 1e3 * (time.perf_counter() - start), 1e3 * sum(waits)
            row = {step: steps[step] for step in ("estimate", "design", "measure")}
            row["frames and the rest"] = whole - radios - sum(row.values())
            rows.append(row | {"our own work": whole - radios, "radios and simulator": radios})
    return {name: float(np.median([row[name] for row in rows])) for name in rows[0]}


def pattern_error_db(loop: OfdmLoop, truth, frames: int = 12) -> float:
    """At the worst target and edge of the band: what is truly radiated, against the design.

    Each block's power is scaled to the design's, since the chains' common gain is not calibrated.
    The preambles count, and frames are added up because one has few elements in a block.
    """
    station, precoder, scenario = loop.station, loop.precoder, loop.scenario
    maker, slot = FrameMaker(NUMEROLOGY, scenario.antennas), NUMEROLOGY.slot_samples
    offsets_hz = np.fft.fftfreq(slot, 1 / DEFAULT_RATE_HZ)
    inside = [np.abs(offsets_hz - NUMEROLOGY.block_offsets_hz[b]) < 180e3 for b in EDGE_BLOCKS]
    parts = []
    for _ in range(frames):
        station.send(maker.make(precoder.w_comm, precoder.w_radar))
        spectrum = np.fft.fft(truth.radiated(slot).astype(complex))
        parts.append([spectrum[:, lines] for lines in inside])
    errors = []
    for block, lines in zip(EDGE_BLOCKS, map(np.hstack, zip(*parts, strict=True)), strict=True):
        radiated = lines @ lines.conj().T / np.vdot(lines, lines).real
        got, wanted = (
            metrics.beam_pattern(covariance, scenario, scenario.targets_deg)
            for covariance in (radiated, precoder.covariances[block])
        )
        errors.append(np.abs(10 * np.log10(got / wanted)).max())
    return max(errors)


def try_scene(client: Client, scene: Scene, over_tcp: bool, rounds: int) -> tuple[list, float]:
    """The rounds, and the pattern's error. The seed also draws the crystals, within 25 ppm."""
    with ExitStack() as stack:
        if over_tcp:
            bench = Simulator("fmcomms5", scene, user_radios=2, probe_radio=True)
            stack.enter_context(bench)
            radio = stack.enter_context(open_radio(bench.uri))
            truth, uris = bench.truth, (bench.user_uris, bench.probe_uri)
        else:
            scene = replace(scene, antennas=10, ports=["probe"])
            radio = stack.enter_context(open_radio("sim:", scene, user_radios=4))
            truth, uris = truth_of(radio), ([f"sim:user{k}" for k in range(4)], "sim:probe")
        loop = start_loop(stack, client, radio, *uris)
        return [loop.step() for _ in range(rounds)], pattern_error_db(loop, truth)


def summarise(trials: list[tuple[list, float]]) -> dict[str, float]:
    rounds = [result for results, _ in trials for result in results]
    measured = np.array([result.measured_sinr_db for result in rounds], float)
    gaps = np.abs(measured - np.array([result.predicted_sinr_db for result in rounds], float))
    return {
        "within 1 dB of the prediction (%)": 100 * np.mean(gaps <= 1),
        "widest gap (dB)": gaps.max(),
        "lowest measured SINR (dB)": measured.min(),
        "median measured SINR (dB)": np.median(measured),
        "payloads intact (%)": 100 * np.mean([result.payload_intact for result in rounds]),
        "faded blocks (%)": 100 * np.mean([r.faded_blocks for r in rounds]) / NUMEROLOGY.blocks,
        "a user's goodput (Mbit/s)": np.mean([result.goodput_mbps for result in rounds]),
        "worst pattern error (dB)": max(error for _, error in trials),
    }


def sweep(client: Client, seeds: int, rounds: int, rays: str | None) -> None:
    room = replace(CHAINS, fading="room") if rays is None else replace(CHAINS, rays_file=rays)
    columns = {}
    for array, over_tcp in (("TCP 4x2", True), ("sim: 10x4", False)):
        for air, scene in (("room", room), ("100 ns", replace(CHAINS, delay_spread_s=100e-9))):
            scenes = (replace(scene, seed=seed) for seed in range(seeds))
            trials = [try_scene(client, each, over_tcp, rounds) for each in scenes]
            columns[f"{array} {air}"] = summarise(trials)
    print(f"{seeds} seeds of {rounds} rounds at 12 dB; antennas x users")
    print(" " * 34 + "".join(f"{title:>18}" for title in columns))
    for name in next(iter(columns.values())):
        print(f"{name:34}" + "".join(f"{column[name]:18.2f}" for column in columns.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1.0, help="for each frame rate")
    parser.add_argument("--rounds", type=int, help="default: 30, or 3 for each seed")
    parser.add_argument("--seeds", type=int, help="sweep this many scenes")
    parser.add_argument(
        "--rays", help="the sweep's room, as a rays file (default: the built-in one)"
    )
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    with threadpool_limits(1), Service(workers=1) as service, Client(service.endpoint) as client:
        if args.seeds:
            sweep(client, args.seeds, args.rounds or 3, args.rays)
            return
        print("Frames for 4 antennas and 2 users at 30.72 MS/s, one core (target 15 MS/s each)")
        for modulation in ("qpsk", "16qam"):
            print(f"  {modulation:22}{frame_rate_msps(modulation, args.seconds):6.1f} MS/s each")
        with simulator('fading = "room"') as uris:
            times = round_times_ms(client, uris, args.rounds or 30)
    print("A round, FMCOMMS5 and two Plutos over TCP (target: our own work under 25 ms)")
    for name, value in times.items():
        print(f"  {name:22}{value:6.1f} ms")


if __name__ == "__main__":
    main()
