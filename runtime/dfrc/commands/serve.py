"""Serve precoders over ZeroMQ."""

import argparse
import gc
import json
import logging
import signal
import sys
import time

from threadpoolctl import threadpool_limits

from dfrc.commands import options
from dfrc.core.scenario import read_fields
from dfrc.net import wire
from dfrc.net.service import Service
from dfrc.net.service.server import DEFAULT_QUEUE

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
#: How long one thread's Python may keep another waiting. The default is 5 ms.
_SWITCH_S = 5e-4
_SIGNAL_CHECK_S = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--bind",
        default=wire.DEFAULT_ENDPOINT,
        metavar="ENDPOINT",
        help="where to listen; a port of * takes a free one (default: %(default)s)",
    )
    options.add_solver_options(parser)
    add("--scenario", metavar="FILE.toml", help="the scenario that requests override")
    add("--workers", type=int, metavar="N", help="requests solved at once (default: every core)")
    add(
        "--queue",
        type=int,
        default=DEFAULT_QUEUE,
        metavar="N",
        help="requests that may wait before the reply is busy (default: %(default)s)",
    )
    add(
        "--spin-us",
        type=float,
        default=0,
        metavar="US",
        help="keep a core busy this long after each design, to take the next sooner (default: 0)",
    )
    add("--secret-key", metavar="FILE", help="the service's .key_secret file; turns on CURVE")
    add(
        "--allow",
        action="extend",
        nargs="+",
        default=[],
        metavar="PATH",
        help="the .key file of each client that may connect, or a folder of them",
    )
    add("--insecure", action="store_true", help="permit listening beyond loopback without keys")
    add("--metrics", metavar="HOST:PORT", help="serve Prometheus metrics there")
    add("--json", action="store_true", help="once listening, print the addresses as one JSON line")


def run(args: argparse.Namespace) -> int:
    stops: list[int] = []

    def stop(number: int, frame: object) -> None:
        stops.append(number)
        # A second signal ends the process at once.
        for each in _STOP_SIGNALS:
            signal.signal(each, signal.SIG_DFL)

    out = sys.stdout
    with (
        options.quiet_hooks(),
        # The workers already fill the cores; BLAS threads would spin against them.
        threadpool_limits(1),
        Service(
            args.bind,
            scenario=None if args.scenario is None else read_fields(args.scenario),
            solver=options.solver_option(args),
            workers=args.workers,
            queue=args.queue,
            spin_us=args.spin_us,
            secret_key=args.secret_key,
            allow=args.allow,
            insecure=args.insecure,
            metrics=args.metrics,
        ) as service,
    ):
        for number in _STOP_SIGNALS:
            signal.signal(number, stop)
        sys.setswitchinterval(_SWITCH_S)
        # A full collection over every imported module would pause requests for milliseconds.
        gc.freeze()
        log.info("listening on %s (workers: %d)", service.endpoint, service.workers)
        if service.metrics_url:
            log.info("metrics at %s", service.metrics_url)
        if args.json:
            addresses = {"endpoint": service.endpoint, "metrics_url": service.metrics_url}
            print(json.dumps(addresses), file=out, flush=True)
        while not stops:
            time.sleep(_SIGNAL_CHECK_S)
        log.info("stopping once the accepted requests are answered")
    return 0
