"""What the live page costs the loop, with each kind of viewer and none.

python benchmarks/view.py

The OFDM demo's loop runs throughout, and the viewers take turns, so that all meet the same machine.
"""

import argparse
import os
import shutil
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from dfrc import cli
from dfrc_hil.commands import demo
from dfrc_hil.link.results import AnyLoop
from dfrc_hil.view import Page

# Without these, Chromium calls its maker's hosts.
_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@contextmanager
def chromium() -> Iterator[Browser]:
    """The one on PATH, or that CHROMIUM names. Its sandbox is off only for root, which has none."""
    path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert path, "install chromium (make system-packages), or name it in CHROMIUM"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=_FLAGS, chromium_sandbox=not is_root
        )


def viewers(stack: ExitStack) -> dict[str, Page | None]:
    names = ("no browser", "stalled browser", "frozen server", "Chromium, same machine")
    pages = {name: stack.enter_context(closing(Page("127.0.0.1:0"))) for name in names}
    address = urlsplit(pages["stalled browser"].url)
    for path in (b"/plotly.js", b"/state"):
        stalled = stack.enter_context(socket.create_connection((address.hostname, address.port)))
        stalled.sendall(b"GET %s HTTP/1.0\r\n\r\n" % path)
    frozen = pages["frozen server"]._server
    frozen.send_signal(signal.SIGSTOP)
    stack.callback(frozen.send_signal, signal.SIGCONT)
    tab = stack.enter_context(chromium()).new_page(viewport={"width": 1440, "height": 810})
    tab.goto(pages["Chromium, same machine"].url)
    return {"no page": None, **pages}


def take_turns(loop: AnyLoop, request: dict[str, Any], turns: int, rounds: int) -> None:
    with ExitStack() as stack:
        pages = viewers(stack)
        times: dict[str, list[tuple[float, float]]] = {name: [] for name in pages}
        marks: list[float] = []
        for _ in range(turns):
            for name, page in pages.items():
                loop.observers[:] = [lambda _: marks.append(time.perf_counter())]
                if page is not None:
                    page.watch(loop, request)
                # The first round of a turn lets the viewer before it fall quiet.
                loop.step()
                for _ in range(rounds):
                    start = time.perf_counter()
                    loop.step()
                    end = time.perf_counter()
                    times[name].append((end - start, end - marks[-1]))
    medians = {name: 1e3 * np.median(values, axis=0) for name, values in times.items()}
    print(f"Medians of {turns * rounds} rounds each")
    print(f"{'viewer':24}{'round (ms)':>12}{'ratio':>8}{'hand-over (ms)':>16}")
    for name, (whole, handing) in medians.items():
        print(f"{name:24}{whole:12.1f}{whole / medians['no page'][0]:8.3f}{handing:16.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=4)
    parser.add_argument("--rounds", type=int, default=4, help="in each turn")
    args = parser.parse_args()

    def in_place_of_the_demos_rounds(_, loop, request, bench, page):
        with bench:
            take_turns(loop, request, args.turns, args.rounds)
        return 0

    with mock.patch.object(demo, "run_rounds", in_place_of_the_demos_rounds):
        cli.main(["demo", "--waveform", "ofdm"])


if __name__ == "__main__":
    main()
