"""What the service adds to a solve, and what a second worker brings.

    python benchmarks/service.py

The services are child processes on loopback. Rivals take short turns on the same channels, so
that a change in the machine's load falls on all of them. Every reply is checked.
"""

import argparse
import itertools
import multiprocessing
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

import msgpack
import numpy as np
import zmq
from service_process import serve
from threadpoolctl import threadpool_limits

import dfrc
from dfrc.core.arrays import Complex
from dfrc.net import wire

SINR_DB, NOISE_POWER = 12.0, 0.01
CHANNELS = 100
#: Requests in flight, and how many are read and replaced at a time. Bursts keep the cost of the
#: client, which shares the cores, low.
LOADS = {"bursts": (96, 32), "one by one": (16, 1)}
SPIN_US = 1000


def channels(users: int, antennas: int) -> Complex:
    parts = np.random.default_rng(0).standard_normal((2, CHANNELS, users, antennas))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2)


def request(channel: Complex, index: int) -> bytes:
    fields = {"channel": wire.encode_array(channel), "sinr_db": SINR_DB, "noise_power": NOISE_POWER}
    return msgpack.packb({"v": 1, "op": "design", "id": index, **fields})


def connect(endpoint: str, kind: int) -> zmq.Socket[bytes]:
    socket = zmq.Context.instance().socket(kind)
    socket.linger, socket.rcvtimeo = 0, 30_000
    socket.connect(endpoint)
    return socket


def echo(pipe: Connection, reply: bytes) -> None:
    """ZeroMQ alone: answer every request with the same bytes, until none comes for a minute."""
    socket = zmq.Context().socket(zmq.REP)
    pipe.send(socket.bind_to_random_port("tcp://127.0.0.1"))
    socket.rcvtimeo = 60_000
    while socket.recv():
        socket.send(reply)


def latency(rounds: int) -> None:
    cases = channels(4, 10)
    precoder = dfrc.Precoder()
    designs = [precoder.design(H, SINR_DB, NOISE_POWER) for H in cases]
    frames = [request(H, index) for index, H in enumerate(cases)]
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    sample = msgpack.packb(wire.reply_fields(designs[0]))
    child = spawn.Process(target=echo, args=(theirs, sample), daemon=True)
    child.start()
    with (
        serve() as (_, endpoint),
        dfrc.Client(endpoint) as client,
        connect(endpoint, zmq.REQ) as raw,
        serve("--spin-us", str(SPIN_US)) as (_, spinning),
        dfrc.Client(spinning, spin_us=SPIN_US) as eager,
        connect(spinning, zmq.REQ) as raw_to_spinning,
        connect(f"tcp://127.0.0.1:{ours.recv()}", zmq.REQ) as bare,
    ):

        def exchange(socket: zmq.Socket[bytes], index: int) -> Any:
            socket.send(frames[index])
            return msgpack.unpackb(socket.recv())["radar_loss"]

        def loss_from(designer: dfrc.Precoder | dfrc.Client, index: int) -> Any:
            return designer.design(cases[index], SINR_DB, NOISE_POWER).radar_loss

        rivals: dict[str, Callable[[int], Any]] = {
            "Precoder.design": lambda i: loss_from(precoder, i),
            "Client.design": lambda i: loss_from(client, i),
            "REQ socket": lambda i: exchange(raw, i),
            "ZeroMQ echo, no solve": lambda i: exchange(bare, i),
            "Client.design, both spin": lambda i: loss_from(eager, i),
            "REQ, the service spins": lambda i: exchange(raw_to_spinning, i),
        }
        times: dict[str, list[float]] = {name: [] for name in rivals}
        for _ in range(rounds + 1):
            for name, call in rivals.items():
                for index, design in enumerate(designs):
                    start = time.perf_counter()
                    loss = call(index)
                    times[name].append(1e6 * (time.perf_counter() - start))
                    assert loss == design.radar_loss or "echo" in name
                # Let a service stop spinning, or it would keep a core awake for the next rival.
                time.sleep(2e-6 * SPIN_US)
        bare.send(b"")
        child.join()
    local = np.median(times["Precoder.design"][CHANNELS:])
    print(f"One request at a time: SDR, M=10, K=4, {rounds * CHANNELS} calls each, in us")
    print(f"{'':24}{'median':>8}{'p99':>8}{'added':>8}")
    for name, values in times.items():
        median, tail = np.percentile(values[CHANNELS:], [50, 99])
        added = f"{median - local:8.0f}" if name.startswith(("Client", "REQ")) else ""
        print(f"{name:24}{median:8.0f}{tail:8.0f}{added}")


def rate(
    socket: zmq.Socket[bytes], frames: list[bytes], losses: list[Any], load: str, seconds: float
) -> float:
    """Replies a second, with the service's queue never empty."""
    in_flight, burst = LOADS[load]
    replies, supply = [], itertools.cycle(frames)
    start = time.perf_counter()
    for _ in range(in_flight):
        socket.send(next(supply))
    while time.perf_counter() - start < seconds:
        replies += [socket.recv() for _ in range(burst)]
        for _ in range(burst):
            socket.send(next(supply))
    replies += [socket.recv() for _ in range(in_flight)]
    elapsed = time.perf_counter() - start
    for reply in map(msgpack.unpackb, replies):
        assert reply["radar_loss"] == losses[reply["id"]]
    return len(replies) / elapsed


def throughput(rounds: int) -> None:
    print(f"\nRequests a second: SDR, median of {rounds} turns")
    print(f"{'M':>4}{'K':>4}{'load':>12}{'1 worker':>11}{'2 workers':>11}{'ratio':>8}")
    with (
        serve("--workers", "1") as (_, first),
        serve("--workers", "2") as (_, second),
        connect(first, zmq.DEALER) as one,
        connect(second, zmq.DEALER) as two,
    ):
        for (antennas, users), load in itertools.product(((10, 4), (16, 4), (32, 8)), LOADS):
            cases = channels(users, antennas)
            losses = [dfrc.Precoder().design(H, SINR_DB, NOISE_POWER).radar_loss for H in cases]
            frames = [request(H, index) for index, H in enumerate(cases)]
            rates = np.array(
                [
                    [rate(each, frames, losses, load, 0.25) for each in (one, two)]
                    for _ in range(rounds + 1)
                ]
            )[1:]
            single, double = np.median(rates, axis=0)
            ratio = np.median(rates[:, 1] / rates[:, 0])
            print(f"{antennas:4}{users:4}{load:>12}{single:11.0f}{double:11.0f}{ratio:8.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=10, help="turns that each rival takes")
    rounds = parser.parse_args().rounds
    with threadpool_limits(1):
        latency(5 * rounds)
        throughput(rounds)


if __name__ == "__main__":
    main()
