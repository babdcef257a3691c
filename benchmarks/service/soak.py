"""Soak the service with mixed requests, bad ones, disconnects and a restart.

    python benchmarks/service/soak.py [--requests 200000] [--clients 8] [--server PROGRAM]

Every request must end in its own reply or a time-out, every precoder must keep the promise on
the channel that was sent, and the service's memory must be flat. Exits 1 otherwise. The first
service is killed half way, and a second takes its port. Everything stays on loopback.
It soaks `dfrc serve`, unless --server names a dfrc-server for the paper's scenario and four users.
"""

import argparse
import json
import sys
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any

import msgpack
import numpy as np
import psutil
import zmq
from process import DFRC_SERVE, serve
from threadpoolctl import threadpool_limits

import dfrc
from dfrc.core.arrays import Complex
from dfrc.net import wire

NOISE_POWER = 0.01
#: Of the requests. The last three go through a bare socket.
MIX = {
    "plain": 0.46,
    "stream": 0.12,
    "scenario": 0.08,
    "reduce": 0.04,
    "robust": 0.02,
    "deadline": 0.04,
    "batch": 0.04,
    "radar": 0.02,
    "info": 0.01,
    "refused": 0.05,
    "reconnect": 0.01,
    "malformed": 0.07,
    "pipelined": 0.03,
    "vanish": 0.01,
}
MALFORMED = [
    ({"v": 2}, "unsupported"),
    ({"sinr": 12}, "bad_request"),
    ({"noise_power": float("nan")}, "bad_request"),
    ({"channel": {"shape": [4, 10], "dtype": "complex128", "data": b"short"}}, "bad_request"),
    ({"channel": {"shape": [10**6, 4, 10], "dtype": "complex128", "data": b""}}, "too_large"),
    ({"sinr_db": [[[[[[[[[[12]]]]]]]]]]}, "too_large"),
]
#: Memory is compared between the third and last quarters of each service's life.
MOST_GROWTH_MB = 5.0
#: For dfrc-server.
MOST_EXPORTED_GROWTH_MB, MOST_EXPORTED_MB = 0.5, 10.0
MOST_SECONDS = 1800


def check_promise(design: dfrc.Design, H: Complex | None, sinr_db: float, power: float) -> None:
    """From the precoder's entries and the channel that was sent, so a stray reply fails."""
    if design.w_comm is None:
        assert design.status in ("infeasible", "timeout"), design.status
        return
    rows = (np.abs(np.hstack([design.w_comm, design.w_radar])) ** 2).sum(axis=1)
    assert np.abs(rows * len(rows) / power - 1).max() <= 1e-9, "the power is wrong"
    if H is not None:
        achieved = dfrc.metrics.sinr_db(H, design.w_comm, design.w_radar, NOISE_POWER)
        assert achieved.min() >= sinr_db - design.backoff_db - 0.01, "a target is missed"
        assert np.abs(achieved - design.sinr_db).max() < 1e-6, "the reply is another request's"


class User:
    """One client. It counts how each of its requests ended."""

    def __init__(self, endpoint: str, seed: int, timeout_ms: int, is_exported: bool) -> None:
        self.endpoint, self.timeout_ms, self.is_exported = endpoint, timeout_ms, is_exported
        self.random = np.random.default_rng(seed)
        self.outcomes: Counter[str] = Counter()
        self.done = 0
        self.quota = 0
        self.client = dfrc.Client(endpoint, timeout_ms)
        self.socket = self.connect()

    def connect(self) -> zmq.Socket[bytes]:
        socket = zmq.Context.instance().socket(zmq.DEALER)
        socket.linger, socket.rcvtimeo = 0, self.timeout_ms
        socket.connect(self.endpoint)
        return socket

    def channel(self, *batch: int) -> Complex:
        antennas = 10 if self.is_exported else self.random.choice([4, 8, 10])
        shape = (*batch, self.random.integers(1, 5), antennas)
        return self.random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    def run(self) -> None:
        try:
            while self.done < self.quota:
                kind = self.random.choice(list(MIX), p=list(MIX.values()))
                bare = kind in ("malformed", "pipelined", "vanish")
                for outcome in self.send_bare(kind) if bare else [self.call(kind)]:
                    self.outcomes[outcome] += 1
                    self.done += 1
        finally:
            self.client.close()
            self.socket.close()

    def call(self, kind: str) -> str:
        H = None if kind == "radar" else self.channel(*[3] * (kind == "batch"))
        sinr_db, power = self.random.uniform(0, 28 if kind == "reduce" else 18), 1.0
        options: dict[str, Any] = {"method": "radar" if H is None else ("sdr", "zf")[self.done % 2]}
        if kind == "stream":
            options["stream"] = int(self.random.integers(3000))
        elif kind == "scenario" and self.is_exported:
            options["scenario"] = dfrc.Scenario()
        elif kind == "scenario":
            power = self.random.uniform(0.5, 2)
            targets = self.random.uniform(-60, 60, 2)
            options["scenario"] = {"targets_deg": targets, "total_power": power}
        elif kind == "reduce":
            options["on_infeasible"] = "reduce"
        elif kind == "robust":
            options["channel_error_power"] = 1e-4
        elif kind == "deadline":
            options["deadline_ms"] = self.random.uniform(0, 0.5)
        elif kind == "refused":
            options["scenario"] = {"antennas": 11}
        elif kind == "reconnect":
            self.client.close()
            self.client = dfrc.Client(self.endpoint, self.timeout_ms)
        try:
            if kind == "info":
                assert self.client.info()["counters"]["by_error"]["internal"] == 0
                return "info"
            answer = self.client.design(H, sinr_db, NOISE_POWER, **options)
        except TimeoutError:
            return "client time-out"
        except dfrc.BusyError:
            return "busy"
        except dfrc.UnsupportedError:
            assert kind == "refused" and self.is_exported
            return "unsupported"
        except dfrc.InputError as error:
            assert kind == "refused" and "11" in str(error), error
            return "bad_request"
        assert kind != "refused"
        pairs = zip(answer, H, strict=True) if kind == "batch" else [(answer, H)]
        for design, channel in pairs:
            assert design.status != "failed", (np.asarray(channel).tolist(), sinr_db, options)
            check_promise(design, channel, sinr_db, power)
        return "batch" if kind == "batch" else answer.status

    def send_bare(self, kind: str) -> list[str]:
        count = 1 if kind == "malformed" else min(4, self.quota - self.done)
        sent = {self.done + index: self.channel() for index in range(count)}
        fault, code = MALFORMED[self.done % len(MALFORMED)] if kind == "malformed" else ({}, None)
        for key, H in sent.items():
            fields = {"channel": wire.encode_array(H), "sinr_db": 6, "noise_power": NOISE_POWER}
            self.socket.send(msgpack.packb({"v": 1, "op": "design", "id": key, **fields, **fault}))
        outcomes = []
        try:
            while sent and not (kind == "vanish" and outcomes):
                reply = msgpack.unpackb(self.socket.recv())
                H = sent.pop(reply["id"])
                if reply["status"] == "error":
                    outcomes.append(reply["error"]["code"])
                    assert outcomes[-1] == (code or "busy"), reply
                else:
                    assert code is None
                    check_promise(wire.read_design(reply), H, 6, 1.0)
                    outcomes.append(reply["status"])
        except zmq.Again:
            outcomes += ["client time-out"] * len(sent)
        if sent:
            self.socket.close()
            self.socket = self.connect()
        return outcomes + ["hung up"] * (count - len(outcomes))


def watch(pid: int, users: list[User], futures: list[Future[None]], until: int) -> dict[str, float]:
    """Sample a service's resident memory until the clients have done `until` requests."""
    process, samples = psutil.Process(pid), []
    end = time.monotonic() + MOST_SECONDS
    while not samples or samples[-1][0] < until:
        for finished in wait(futures, 0.02).done:
            finished.result()
        assert time.monotonic() < end, "the soak is stuck"
        samples.append((sum(user.done for user in users), process.memory_info().rss / 1e6))
    done, megabytes = np.array(samples).T
    quarters = np.interp(np.linspace(done[0], until, 400), done, megabytes).reshape(4, -1)
    third, last = np.median(quarters[2:], axis=1)
    return {"peak_mb": round(megabytes.max(), 1), "growth_mb": round(last - third, 2)}


def soak(requests: int, clients: int, timeout_ms: int, server: str | None) -> dict[str, Any]:
    program = (server,) if server else DFRC_SERVE
    start = time.monotonic()
    with ExitStack() as stack, ThreadPoolExecutor(clients) as pool:
        first, endpoint = stack.enter_context(serve(program=program))
        users = [User(endpoint, seed, timeout_ms, bool(server)) for seed in range(clients)]
        for index, user in enumerate(users):
            user.quota = len(range(index, requests, clients))
        futures = [pool.submit(user.run) for user in users]
        try:
            memory = [watch(first.pid, users, futures, requests // 2)]
            first.kill()
            first.wait()
            second, _ = stack.enter_context(serve(program=program, bind=endpoint))
            memory.append(watch(second.pid, users, futures, requests))
        finally:
            for user in users:
                user.quota = 0
        with dfrc.Client(endpoint) as client:
            counters = client.info()["counters"]
    outcomes = sum((user.outcomes for user in users), Counter())
    return {
        "requests": outcomes.total(),
        "outcomes": dict(outcomes.most_common()),
        "memory": memory,
        "second_service": counters,
        "exit_status": second.returncode,
        "seconds": round(time.monotonic() - start, 1),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--requests", type=int, default=200_000)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--timeout-ms", type=int, default=2000)
    parser.add_argument("--server", metavar="PROGRAM")
    args = parser.parse_args()
    with threadpool_limits(1):
        result = soak(args.requests, args.clients, args.timeout_ms, args.server)
    print(json.dumps(result, indent=2))
    growth, resident = (
        max(life[key] for life in result["memory"]) for key in ("growth_mb", "peak_mb")
    )
    flat = growth <= MOST_GROWTH_MB
    if args.server:
        flat = growth <= MOST_EXPORTED_GROWTH_MB and resident < MOST_EXPORTED_MB
    # Only the restart should cost time-outs: a few calls a client.
    prompt = result["outcomes"].get("client time-out", 0) <= 20 * args.clients
    clean = result["exit_status"] == result["second_service"]["by_error"]["internal"] == 0
    return 0 if flat and prompt and clean else 1


if __name__ == "__main__":
    sys.exit(main())
