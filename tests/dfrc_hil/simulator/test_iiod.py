"""The command parser: its replies, its limits, and fuzzing."""

import io
import re
import resource
import socket
from contextlib import ExitStack, suppress

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfrc_hil.hardware.boards import BOARDS
from dfrc_hil.simulator import Scene
from dfrc_hil.simulator.iiod import Session
from dfrc_hil.simulator.server import MAX_CONNECTIONS
from dfrc_hil.simulator.transceiver import Transceiver
from radios import SteppedClock, simulated, spawned, strict_json
from serving import PATIENCE_S, until

PHY, TX, RX = "iio:device0", "iio:device1", "iio:device2"
VERSION = rb"0\.24\.\w{7}\n"


def new_radio():
    return Transceiver(Scene(), BOARDS["fmcomms5"], SteppedClock())


def talk(data, radio=None):
    replies = []
    Session(radio or new_radio(), io.BytesIO(data), replies.append).run()
    return b"".join(replies)


def connect(port):
    return socket.create_connection(("127.0.0.1", port), PATIENCE_S)


@pytest.mark.parametrize(
    ("commands", "reply"),
    [
        ("VERSION\r\n", VERSION),
        ("PRINT\r\n", rb"\d+\n<\?xml .*<!DOCTYPE context .*</context>\n"),
        ("BINARY\r\nZPRINT\r\n", b"-22\n-22\n"),
        ("\r\n\r\nEXIT\r\nVERSION\r\n", b""),
        (f"TIMEOUT 2500\r\nSET {RX} BUFFERS_COUNT 2\r\nGETTRIG {RX}\r\n", b"0\n0\n-2\n"),
        (f"READ {PHY} OUTPUT altvoltage1 frequency\r\n", b"11\n2450000000\0\n"),
        (f"WRITE {PHY} OUTPUT voltage0 hardwaregain 4\r\n-20\0", b"4\n"),
        (f"WRITE {PHY} OUTPUT voltage0 hardwaregain 2\r\n1\0", b"-22\n"),
        (f"WRITE {PHY} OUTPUT altvoltage1 frequency 13\r\n2400000000.0\0", b"-22\n"),
        (f"WRITE {PHY} INPUT voltage0 hardwaregain 3\r\n20\0", b"-95\n"),
        (f"READ iio:device9 x\r\nREAD {PHY} x\r\nREAD {PHY} INPUT x y\r\n", b"-19\n-2\n-6\n"),
        (f"OPEN {RX} 2 00000003\r\nREADBUF {RX} 8\r\nCLOSE {RX}\r\n", b"0\n8\n00000003\n.{8}0\n"),
        (f"OPEN {TX} 2 00000003 CYCLIC\r\nWRITEBUF {TX} 8\r\n12345678", b"0\n0\n8\n"),
        (f"READBUF {RX} 8\r\nCLOSE {RX}\r\n", b"-9\n-9\n"),
    ],
)
def test_replies(commands, reply):
    assert re.fullmatch(reply, talk(commands.encode()), re.DOTALL)


def every_attribute():
    for name, device in new_radio().devices.items():
        groups = {"": device.attributes, "DEBUG": device.debug, "BUFFER": device.buffer}
        groups |= {
            f"{'OUT' if c.output else 'IN'}PUT {c.id}": c.attributes for c in device.channels
        }
        yield from (f"{name} {group} {key}" for group, keys in groups.items() for key in keys)


def test_odd_values_for_every_attribute_leave_a_radio_that_works():
    values = ["", "0", "1", "-1", "nan", "inf", "1e999", "9" * 5000, "0x10 0x20 3", "\xff\0", "3e7"]
    for value in values:
        radio = new_radio()
        for path in every_attribute():
            reply = talk(f"WRITE {path} {len(value)}\r\n{value}READ {path}\r\n".encode("l1"), radio)
            assert re.fullmatch(rb"-?\d+\n\d+\n.*\0\n", reply, re.DOTALL), path
        assert (
            talk(f"OPEN {RX} 4 000000ff\r\nREADBUF {RX} 64\r\n".encode(), radio)[:5] == b"0\n64\n"
        )


NUMBERS = st.sampled_from(["0", "1", "4", "16", "64", "-1", "1e3", "4294967296", "9" * 30])
MASKS = st.sampled_from(["00000001", "00000003", "000000ff", "000000a5", "0000003f", "ffffffff"])
CORES = st.sampled_from([TX, RX, PHY, "iio:device4"])
VERBS = st.sampled_from(["READ", "WRITE", "OPEN", "CLOSE", "SET", "READBUF", "WRITEBUF", "GETTRIG"])
VALUES = NUMBERS | st.sampled_from(["manual", "2400000000", "3000000", "-89.75", "0x80000088 1"])


def line(*words):
    return " ".join(words).encode() + b"\r\n"


COMMANDS = st.one_of(
    st.binary(max_size=40),
    st.builds(lambda v, rest: line(v, *rest), VERBS, st.lists(CORES | NUMBERS | MASKS, max_size=6)),
    st.builds(
        line,
        st.just("OPEN"),
        CORES,
        st.just("64") | NUMBERS,
        MASKS,
        st.sampled_from(["", "CYCLIC"]),
    ),
    st.builds(line, st.just("READBUF"), st.just(RX), NUMBERS),
    st.builds(lambda data: line("WRITEBUF", TX, "16") + data, st.binary(min_size=16, max_size=16)),
    st.builds(line, st.just("SET"), CORES, st.just("BUFFERS_COUNT"), NUMBERS),
    st.builds(line, st.just("CLOSE"), CORES),
    st.builds(
        lambda path, value: line("WRITE", path, str(len(value))) + value.encode(),
        st.sampled_from(list(every_attribute())),
        VALUES,
    ),
)
OPENINGS = st.sampled_from(
    [
        b"",
        *(
            line("OPEN", TX, "64 000000ff", m) + line("OPEN", RX, "64 0000000f")
            for m in ("", "CYCLIC")
        ),
    ]
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=300)
@given(OPENINGS, st.lists(COMMANDS, min_size=4, max_size=20), st.integers(0, 5))
def test_fuzzed_sessions_end_and_free_their_buffers(opening, commands, cut):
    radio, data = new_radio(), opening + b"".join(commands)
    talk(data[: len(data) - cut], radio)
    assert not radio.busy and radio.clock.now() < 1
    assert re.fullmatch(VERSION, talk(b"VERSION\r\n", radio))
    assert np.isfinite(radio.radiated(16)).all()


def test_input_past_a_limit_is_refused_at_once_under_a_memory_cap():
    huge = 10**15
    cases = {
        f"OPEN {RX} {huge} 000000ff\r\n": b"-12\n",
        f"OPEN {TX} 16 000000ff\r\nWRITEBUF {TX} {huge}\r\n": b"0\n-22\n",
        f"OPEN {RX} 16 000000ff\r\nREADBUF {RX} {huge}\r\n": b"0\n-22\n",
        f"WRITE {PHY} filter_fir_config {huge}\r\n": b"-27\n",
        f"SET {RX} BUFFERS_COUNT {huge}\r\n": b"-22\n",
        "A" * 1024: b"-22\n",
    }
    with spawned("simulate", "--port", 0, "--json") as process:
        port = int(strict_json(process.stdout.readline())["uri"].rpartition(":")[2])
        server = psutil.Process(process.pid)
        # The room is for the stacks and heaps of the connections' threads.
        cap = server.memory_info().vms + (512 << 20)
        server.rlimit(resource.RLIMIT_AS, (cap, cap))
        resident, busy_s = server.memory_info().rss, sum(server.cpu_times()[:2])
        for commands, reply in cases.items():
            with connect(port) as client, client.makefile("rb") as replies:
                client.sendall(commands.encode())
                assert replies.read(len(reply)) == reply
        with connect(port) as client, pytest.raises(ConnectionError):
            for _ in range(1024):
                client.sendall(b"A" * 2**20)
        with connect(port) as client:
            client.sendall(b"VERSION\r\n")
            assert re.fullmatch(VERSION, client.recv(100))
        assert server.memory_info().rss - resident < 20 << 20
        assert sum(server.cpu_times()[:2]) - busy_s < 1
        process.terminate()
        assert process.communicate(timeout=PATIENCE_S)[1] == ""


def test_stalled_clients_hold_up_nobody_and_their_number_is_bounded():
    def served():
        with connect(simulator.port) as client, suppress(ConnectionError):
            client.sendall(b"VERSION\r\n")
            return bool(client.recv(100))
        return False

    with simulated() as simulator, ExitStack() as stalled:
        for _ in range(MAX_CONNECTIONS - 1):
            client = stalled.enter_context(connect(simulator.port))
            client.sendall(f"WRITE {PHY} filter_fir_config 100\r\nhalf".encode())
        assert served()
        until(lambda: len(simulator._server.connections) < MAX_CONNECTIONS)
        stalled.enter_context(connect(simulator.port))
        assert not served()
        stalled.close()
        until(served)


def test_short_replies_are_not_held_back():
    with simulated() as simulator, connect(simulator.port) as client:
        client.sendall(b"VERSION\r\n")
        client.recv(100)
        (end,) = simulator._server.connections
        assert end.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
