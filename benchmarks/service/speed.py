"""What the two servers and the client add to a solve.

    python benchmarks/service/speed.py [--only latency rate batch slots] [--server PROGRAM]

The servers are child processes on loopback, and do not spin unless a row says so. Rivals take
short turns on the same channels, so that a change in the machine's load falls on all of them.
Every reply is checked.
"""

import argparse
import gc
import itertools
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import psutil
import zmq
from process import DFRC_SERVE, build_server, serve
from threadpoolctl import threadpool_limits

import dfrc
from dfrc.core.arrays import Complex
from dfrc.net import wire

SINR_DB, NOISE_POWER, ERROR_POWER = 12.0, 0.01, 1e-3
CHANNELS = 100
#: Requests in flight, and how many are read and replaced at a time.
IN_FLIGHT, BURST = 96, 32
SPIN_US = 1000
SLOT_S, CORRELATION = 500e-6, 0.999

Programs = dict[str, tuple[str | Path, ...]]


def channels(count: int = CHANNELS, antennas: int = 10) -> Complex:
    parts = np.random.default_rng(0).standard_normal((2, count, 4, antennas))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2)


def request(channel: Complex, index: int, **more: object) -> bytes:
    fields = {"channel": wire.encode_array(channel), "sinr_db": SINR_DB, "noise_power": NOISE_POWER}
    return msgpack.packb({"v": 1, "op": "design", "id": index, **fields, **more})


def connect(endpoint: str, kind: int = zmq.REQ) -> zmq.Socket[bytes]:
    socket = zmq.Context.instance().socket(kind)
    socket.linger, socket.rcvtimeo = 0, 30_000
    socket.connect(endpoint)
    return socket


def _echo(pipe: Connection, reply: bytes) -> None:
    socket = zmq.Context().socket(zmq.REP)
    pipe.send(socket.bind_to_random_port("tcp://127.0.0.1"))
    socket.rcvtimeo = 120_000
    while socket.recv():
        socket.send(reply)


@contextmanager
def echo(design: dfrc.Design) -> Iterator[zmq.Socket[bytes]]:
    """ZeroMQ alone: a child process that answers every request with this design's bytes."""
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    reply = msgpack.packb({"v": 1, "id": 0} | wire.reply_fields(design))
    child = spawn.Process(target=_echo, args=(theirs, reply), daemon=True)
    child.start()
    try:
        with connect(f"tcp://127.0.0.1:{ours.recv()}") as socket:
            yield socket
    finally:
        child.terminate()
        child.join()


def exchange(socket: zmq.Socket[bytes], frame: bytes) -> bytes:
    socket.send(frame)
    return socket.recv()


def design_with(designer: dfrc.Precoder | dfrc.Client, H: Complex) -> Any:
    return designer.design(H, SINR_DB, NOISE_POWER)


def check_loss(answer: Any, expected: Any) -> None:
    loss = msgpack.unpackb(answer)["radar_loss"] if type(answer) is bytes else answer.radar_loss
    np.testing.assert_allclose(loss, expected.radar_loss, rtol=1e-5)


def latency(programs: Programs, rounds: int) -> None:
    cases, precoder = channels(), dfrc.Precoder()
    designs = [design_with(precoder, H) for H in cases]
    frames = [request(H, index) for index, H in enumerate(cases)]
    with ExitStack() as stack:
        enter = stack.enter_context
        rivals: dict[str, tuple[Callable[[Any], Any], Any]] = {
            "Precoder.design": (partial(design_with, precoder), cases),
            "ZeroMQ echo": (partial(exchange, enter(echo(designs[0]))), frames),
        }
        for name, program in programs.items():
            _, endpoint = enter(serve(program=program))
            rivals[f"REQ to {name}"] = partial(exchange, enter(connect(endpoint))), frames
            rivals[f"Client to {name}"] = partial(design_with, enter(dfrc.Client(endpoint))), cases
        _, endpoint = enter(serve("--spin-us", str(SPIN_US)))
        eager = enter(dfrc.Client(endpoint, spin_us=SPIN_US))
        rivals["Client to dfrc serve, both spin"] = partial(design_with, eager), cases
        times = np.empty((len(rivals), 5 * rounds + 1, CHANNELS))
        for turn, (row, (name, (call, inputs))) in itertools.product(
            range(times.shape[1]), enumerate(rivals.items())
        ):
            answers = []
            for index, given in enumerate(inputs):
                start = time.perf_counter()
                answers.append(call(given))
                times[row, turn, index] = 1e6 * (time.perf_counter() - start)
            for answer, design in zip(answers, designs, strict=True):
                check_loss(answer, designs[0] if "echo" in name else design)
            # Let a service stop spinning, or it would keep a core awake for the next rival.
            time.sleep(2e-6 * SPIN_US)
    medians, tails = np.percentile(times[:, 1:], [50, 99], axis=(1, 2))
    print(f"One request at a time: SDR, M=10, K=4, {times[0, 1:].size} calls each")
    print(f"{'':32}{'median, us':>11}{'p99, us':>9}{'floors':>8}")
    for name, median, tail in zip(rivals, medians, tails, strict=True):
        print(f"{name:32}{median:11.0f}{tail:9.0f}{median / medians[:2].sum():8.2f}")


def queue_rate(socket: zmq.Socket[bytes], frames: list[bytes], designs: list[Any]) -> float:
    """Replies a second, with the service's queue never empty."""
    replies, supply = [], itertools.cycle(frames)
    start = time.perf_counter()
    for _ in range(IN_FLIGHT):
        socket.send(next(supply))
    while time.perf_counter() - start < 0.2:
        replies += [socket.recv() for _ in range(BURST)]
        for _ in range(BURST):
            socket.send(next(supply))
    replies += [socket.recv() for _ in range(IN_FLIGHT)]
    elapsed = time.perf_counter() - start
    for reply in map(msgpack.unpackb, replies):
        assert abs(reply["radar_loss"] / designs[reply["id"]].radar_loss - 1) < 1e-5
    return len(replies) / elapsed


def rate(programs: Programs, rounds: int) -> None:
    cases, precoder = channels(), dfrc.Precoder()
    designs = [design_with(precoder, H) for H in cases]
    frames = [request(H, index) for index, H in enumerate(cases)]

    def own_rate() -> float:
        start = time.perf_counter()
        for H in list(cases) * 20:
            design_with(precoder, H)
        return 20 * CHANNELS / (time.perf_counter() - start)

    with ExitStack() as stack:
        rivals = {"Precoder.design": own_rate}
        for (name, program), workers in itertools.product(programs.items(), "12"):
            _, endpoint = stack.enter_context(serve("--workers", workers, program=program))
            socket = stack.enter_context(connect(endpoint, zmq.DEALER))
            rivals[f"{name} --workers {workers}"] = partial(queue_rate, socket, frames, designs)
        rates = np.array([[run() for run in rivals.values()] for _ in range(rounds + 1)])[1:]
    print(f"A full queue: SDR, M=10, K=4, median of {rounds} turns")
    print(f"{'':32}{'a second':>11}{'of the library':>17}")
    for name, column in zip(rivals, rates.T, strict=True):
        print(f"{name:32}{np.median(column):11.0f}{np.median(column / rates[:, 0]):17.0%}")


def batch(rounds: int) -> None:
    stack, precoder = channels(273, 16), dfrc.Precoder()
    expected = design_with(precoder, stack)
    with serve() as (_, endpoint), dfrc.Client(endpoint) as client:
        times = np.empty((4 * rounds + 1, 2))
        for turn, (side, designer) in itertools.product(
            range(len(times)), enumerate((precoder, client))
        ):
            start = time.perf_counter()
            answer = design_with(designer, stack)
            times[turn, side] = 1e3 * (time.perf_counter() - start)
            check_loss(answer, expected)
            del answer
    own, remote = np.median(times[1:], axis=0)
    print(f"A batch of 273 x 4 x 16 on every core, median of {len(times) - 1} turns")
    print(f"Precoder.design {own:.1f} ms, Client to dfrc serve {remote:.1f} ms: {remote / own:.2f}")


def paced(socket: zmq.Socket[bytes], frames: list[bytes]) -> int:
    """How many replies come inside their slot. One that is late delays the next request."""
    replies, in_time = [], 0
    start = time.perf_counter()
    for slot, frame in enumerate(frames):
        while time.perf_counter() < start + slot * SLOT_S:
            pass
        replies.append(exchange(socket, frame))
        in_time += time.perf_counter() < start + (slot + 1) * SLOT_S
    for reply in map(msgpack.unpackb, replies):
        assert reply["status"] in ("optimal", "reduced") and max(reply["outage"]) <= 0.05
    return in_time


def slots(programs: Programs, requests: int) -> None:
    """Each turn follows another channel through 500 slots."""
    options = {"channel_error_power": ERROR_POWER, "on_infeasible": "reduce"}
    sample = dfrc.Precoder().design(channels()[0], SINR_DB, NOISE_POWER, **options)
    with ExitStack() as stack:
        sockets, processes = {"ZeroMQ echo": stack.enter_context(echo(sample))}, {}
        for name, program in programs.items():
            processes[name], endpoint = stack.enter_context(serve(program=program))
            sockets[name] = stack.enter_context(connect(endpoint))
        in_time = dict.fromkeys(sockets, 0)
        for walk in channels(requests).reshape(-1, 500, 4, 10):
            for step in range(1, len(walk)):
                walk[step] = CORRELATION * walk[step - 1] + np.sqrt(1 - CORRELATION**2) * walk[step]
            frames = [request(H, index, stream=0, **options) for index, H in enumerate(walk)]
            for name, socket in sockets.items():
                exchange(socket, frames[0])
                in_time[name] += paced(socket, frames)
        print(f"{requests} tracked requests with margins, one each {1e6 * SLOT_S:.0f} us")
        print(f"{'':32}{'in their slot':>14}{'share':>9}{'resident, MB':>14}")
        for name, count in in_time.items():
            child = processes.get(name)
            memory = f"{psutil.Process(child.pid).memory_info().rss / 1e6:14.1f}" if child else ""
            print(f"{name:32}{count:14}{count / requests:9.2%}{memory}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parts = ("latency", "rate", "batch", "slots")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--rounds", type=int, default=10, help="scales each rival's turns")
    parser.add_argument("--slots", type=int, default=60_000, help="a multiple of 500")
    parser.add_argument("--server", type=Path, help="a dfrc-server for the paper's scenario")
    args = parser.parse_args()
    gc.freeze()
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        program = args.server or build_server(Path(folder))
        programs: Programs = {"dfrc serve": DFRC_SERVE, "dfrc-server": (program,)}
        runs = {
            "latency": lambda: latency(programs, args.rounds),
            "rate": lambda: rate(programs, args.rounds),
            "batch": lambda: batch(args.rounds),
            "slots": lambda: slots(programs, args.slots),
        }
        for name in args.only:
            runs[name]()
            print(flush=True)


if __name__ == "__main__":
    main()
