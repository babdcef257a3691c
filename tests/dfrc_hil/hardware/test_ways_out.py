"""However a run ends, the radio falls silent."""

import gc
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import iio
import numpy as np
import pytest

from dfrc_hil.hardware import interrupts
from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.hardware.interrupts import Interrupted
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.link.connect import open_radio
from dfrc_hil.simulator import Simulator
from dfrc_hil.simulator.buffers import RxBuffer, TxBuffer
from radios import (
    MUTED_DB,
    PORTS,
    at,
    configured,
    radiated_db,
    random_words,
    simulated,
    spawned,
    strict_json,
)
from serving import PATIENCE_S, until

SILENT = -np.inf


def wait_for_data(simulator, process):
    until(lambda: process.poll() is not None or simulator.truth.loudest_db.get("data") == -30)
    assert process.poll() is None, process.stderr.read()


@pytest.mark.parametrize("mode", ["transmit", "stream"])
@pytest.mark.parametrize("board", PORTS)
def test_return_and_exception(board, mode):
    handler = signal.getsignal(signal.SIGTERM)
    with simulated(board) as simulator:
        with configured(simulator) as radio:
            getattr(radio, mode)(random_words(4096, PORTS[board]))
            assert radiated_db(simulator) > -90
        assert radiated_db(simulator) == SILENT
        with pytest.raises(ZeroDivisionError), configured(simulator) as radio:
            getattr(radio, mode)(random_words(4096, PORTS[board]))
            raise ZeroDivisionError
        assert radiated_db(simulator) == SILENT and not simulator.truth.busy
        with pytest.raises(RadioError, match="closed"):
            radio.transmit(random_words(64, 1))
    assert signal.getsignal(signal.SIGTERM) == handler


@pytest.mark.parametrize(
    ("words", "name", "code"),
    [
        (["transmit"], "SIGINT", 0),
        (["transmit", "--stream"], "SIGTERM", 0),
        (["transmit", "--duration", 1000], "SIGHUP", 129),
        (["loop", "--rounds", 10000], "SIGTERM", 143),
    ],
)
def test_signals(words, name, code, workdir):
    def hear_hangups():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    with (
        Simulator("fmcomms5") as simulator,
        spawned(*words, *at(simulator), "--json", preexec_fn=hear_hangups) as process,
    ):
        wait_for_data(simulator, process)
        process.send_signal(getattr(signal, name))
        out, err = process.communicate(timeout=PATIENCE_S)
        assert (process.returncode, radiated_db(simulator)) == (code, SILENT), err
    assert strict_json(out)["radio"]["board"] == "fmcomms5" and "Traceback" not in err


@pytest.mark.parametrize("mode", [[], ["--stream"]])
def test_after_sigkill_there_is_no_test_tone(mode, workdir):
    with Simulator("fmcomms5") as simulator, spawned("transmit", *mode, *at(simulator)) as process:
        wait_for_data(simulator, process)
        simulator.truth.loudest_db.clear()
        process.kill()
        until(lambda: not simulator.truth.busy)
        field = simulator.truth.radiated()
        # Only the carrier leaks, 55 dB under the signal's full scale.
        assert (field == field[:, :1]).all() and radiated_db(simulator) < -80
        assert "tone" not in simulator.truth.loudest_db


def test_a_script_that_never_closes_its_radio():
    script = """
import sys, numpy
from dfrc_hil.link.connect import open_radio
from dfrc_hil.hardware.radio import Settings
radio = open_radio(sys.argv[1])
radio.configure(Settings(2.4e9))
radio.transmit(numpy.full((64, 1, 2), 1600, numpy.int16))
"""
    with simulated("pluto") as simulator:
        subprocess.run([sys.executable, "-c", script, simulator.uri], check=True, timeout=120)
        assert (simulator.truth.loudest_db["data"], radiated_db(simulator)) == (-30, SILENT)


@pytest.mark.parametrize("nth", [1, 3, 6, 9, 12, 20, 30])
def test_signals_in_the_middle_of_a_step_or_of_the_stop(nth, monkeypatch):
    with simulated("ad9361") as simulator:
        with pytest.raises(Interrupted), configured(simulator) as radio:
            write, calls = radio._driver.write, iter(range(1, 1000))

            def interrupted_write(*arguments):
                if next(calls) >= nth:
                    signal.raise_signal(signal.SIGTERM)
                write(*arguments)

            monkeypatch.setattr(radio._driver, "write", interrupted_write)
            for _ in range(4):
                radio.transmit(random_words(64, 2))
            radio.mute()
            radio.mute()
        assert radiated_db(simulator) == SILENT


def test_a_program_that_catches_a_signal_can_mute_and_be_stopped_again(monkeypatch):
    monkeypatch.setattr(interrupts, "GRACE_S", PATIENCE_S)
    with simulated("pluto") as simulator, configured(simulator) as radio:
        radio.transmit(random_words(64, 1))
        with pytest.raises(Interrupted):
            signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        radio.mute()
        assert radiated_db(simulator) < MUTED_DB - 50
        monkeypatch.setattr(interrupts, "GRACE_S", 0)
        with pytest.raises(Interrupted, match="SIGTERM"):
            signal.raise_signal(signal.SIGTERM)


def test_two_radios_may_close_in_the_order_that_they_opened():
    handler = signal.getsignal(signal.SIGTERM)
    with simulated("pluto") as simulator, open_radio("sim:") as first:
        with pytest.raises(Interrupted), configured(simulator) as second:
            second.transmit(random_words(64, 1))
            first.close()
            assert signal.getsignal(signal.SIGTERM) != handler
            signal.raise_signal(signal.SIGTERM)
        assert radiated_db(simulator) == SILENT
    assert signal.getsignal(signal.SIGTERM) == handler


def test_a_signal_reaches_the_main_thread_while_another_is_transmitting(monkeypatch):
    pushing, signalled = threading.Event(), threading.Event()
    with simulated("pluto") as simulator, ThreadPoolExecutor(1) as pool:
        with pytest.raises(Interrupted), configured(simulator) as radio:
            push = radio._driver.push

            def slow_push(*arguments):
                pushing.set()
                signalled.wait(PATIENCE_S)
                push(*arguments)

            monkeypatch.setattr(radio._driver, "push", slow_push)
            sending = pool.submit(radio.transmit, random_words(64, 1))
            pushing.wait(PATIENCE_S)
            try:
                signal.raise_signal(signal.SIGTERM)
            finally:
                signalled.set()
        assert isinstance(sending.exception(PATIENCE_S), Interrupted)
        assert radiated_db(simulator) == SILENT and not simulator.truth.busy


def test_a_radio_closed_by_another_thread_leaves_signals_working():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(open_radio("sim:").close).result()
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, previous) == signal.default_int_handler


@pytest.mark.parametrize("command", ["calibrate", "transmit", "loop"])
def test_a_signal_during_the_set_up_has_its_code_and_its_document(command, cli, monkeypatch):
    monkeypatch.setattr(Radio, "configure", lambda *_: signal.raise_signal(signal.SIGTERM))
    done = cli(command, "--uri", "sim:", "--freq", 2.4e9, "--antennas", 2, "--json")
    assert (done.code, done.json["error"]["message"]) == (143, "interrupted by SIGTERM")


def test_after_a_dropped_connection_it_connects_again_to_mute():
    with simulated() as simulator:
        with pytest.raises(RadioError, match="gone away"), configured(simulator) as radio:
            radio.transmit(random_words(64, 4))
            simulator.drop_connections()
            radio.ping()
        assert radiated_db(simulator) == SILENT


@pytest.mark.parametrize(
    ("buffer", "method"), [(TxBuffer, "push"), (RxBuffer, "read")], ids=["tx", "rx"]
)
def test_no_buffer_outlives_a_failed_transfer(buffer, method, monkeypatch):
    """The garbage collector may free its context first, and libiio then crashes the process."""

    def open_buffers():
        return sum(type(o) is iio.Buffer and o._buffer is not None for o in gc.get_objects())

    def pull_the_cable(*_):
        simulator.drop_connections()
        raise ConnectionResetError

    with simulated() as simulator:
        monkeypatch.setattr(buffer, method, pull_the_cable)
        with pytest.raises(RadioError, match="gone away") as held, configured(simulator) as radio:
            radio.stream(random_words(64, 4))
            radio.capture(64, [0])
        assert held.value.__cause__ and open_buffers() == 0
        assert radiated_db(simulator) == SILENT


def test_a_radio_that_cannot_be_muted_is_reported(caplog):
    with simulated() as simulator, configured(simulator) as radio:
        radio.transmit(random_words(64, 4))
        simulator.close()
    assert "switch it off" in caplog.text


def test_keeping_a_calibration_leaves_only_the_attenuated_leak():
    with simulated() as simulator:
        with configured(simulator) as radio:
            radio.kept_stamp = radio.stamp
            radio.transmit(random_words(64, 4))
        assert SILENT < radiated_db(simulator) < MUTED_DB - 50
