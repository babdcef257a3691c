"""Ctrl-Z mutes the radio, and `fg` brings back what it was sending."""

import os
import signal

import numpy as np
import pytest

from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.hardware.interrupts import Interrupted
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.connect import open_radio
from dfrc_hil.simulator import Simulator
from radios import FREQ_HZ, MUTED_DB, at, configured, radiated_db, random_words, simulated, spawned
from serving import PATIENCE_S, until

WORDS = random_words(256, 2)


@pytest.fixture
def meanwhile(monkeypatch):
    """Functions that run in place of the stop, which would halt the tests too."""
    actions, raise_signal = [], signal.raise_signal

    def intercepted(number):
        return actions.pop(0)() if number == signal.SIGSTOP else raise_signal(number)

    previous = signal.signal(signal.SIGTSTP, signal.SIG_DFL)
    monkeypatch.setattr(signal, "raise_signal", intercepted)
    yield actions
    assert signal.signal(signal.SIGTSTP, previous) == signal.SIG_DFL and not actions


@pytest.mark.parametrize(
    "words", [["transmit"], ["transmit", "--stream"], ["loop", "--rounds", 9999]]
)
def test_a_command_is_silent_for_as_long_as_it_is_stopped(words, workdir):
    def job_control():
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)

    with (
        Simulator("ad9361") as simulator,
        spawned(*words, *at(simulator), preexec_fn=job_control) as process,
    ):
        loudest = simulator.truth.loudest_db
        for _ in range(2):
            until(lambda: loudest.get("data") == -30)
            process.send_signal(signal.SIGTSTP)
            assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
            assert radiated_db(simulator) < MUTED_DB - 50
            loudest.clear()
            process.send_signal(signal.SIGCONT)
        until(lambda: loudest.get("data") == -30)
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.communicate(timeout=PATIENCE_S)[1]
        assert loudest["burst"] == MUTED_DB and radiated_db(simulator) == -np.inf


@pytest.mark.parametrize("nth", [1, 2, 3, 4])
def test_ctrl_z_within_a_step_waits_for_its_end_and_the_frame_returns(nth, meanwhile, monkeypatch):
    levels_db = []
    with simulated("ad9361") as simulator, configured(simulator) as radio:
        radio.transmit(WORDS)
        before, write, calls = simulator.truth.radiated(), radio.driver.write, iter(range(1, 1000))

        def interrupted_write(*arguments):
            if next(calls) == nth:
                signal.raise_signal(signal.SIGTSTP)
            write(*arguments)

        meanwhile.append(lambda: levels_db.append(radiated_db(simulator)))
        monkeypatch.setattr(radio.driver, "write", interrupted_write)
        radio.transmit(WORDS)
        assert levels_db[0] < MUTED_DB - 50 and (simulator.truth.radiated() == before).all()


def test_a_muted_radio_stays_so_and_one_killed_while_stopped_does_not_resume(meanwhile):
    with (
        simulated("ad9361") as simulator,
        pytest.raises(Interrupted),
        configured(simulator) as radio,
    ):
        radio.transmit(WORDS)
        radio.mute()
        meanwhile.append(simulator.truth.loudest_db.clear)
        signal.raise_signal(signal.SIGTSTP)
        assert "data" not in simulator.truth.loudest_db
        radio.transmit(WORDS)
        meanwhile.append(lambda: (simulator.truth.loudest_db.clear(), signal.raise_signal(15)))
        signal.raise_signal(signal.SIGTSTP)
    assert "data" not in simulator.truth.loudest_db


@pytest.mark.parametrize("still_there", [True, False])
def test_a_radio_that_another_program_took_meanwhile_is_left_to_it(still_there, meanwhile):
    def take():
        other.configure(Settings(FREQ_HZ / 2, tx_gain_db=-20))
        other.transmit(WORDS)
        if not still_there:
            other.close()

    with simulated("ad9361") as simulator, open_radio(simulator.uri) as other:
        with configured(simulator) as radio:
            radio.transmit(WORDS)
            meanwhile.append(take)
            signal.raise_signal(signal.SIGTSTP)
            with pytest.raises(RadioError, match="another program"):
                radio.ping()
        assert (radiated_db(simulator) > -30) == still_there


def test_a_radio_that_cannot_be_muted_for_the_pause_is_reported(meanwhile, caplog):
    with simulated("ad9361") as simulator, configured(simulator) as radio:
        radio.transmit(WORDS)
        simulator.close()
        meanwhile.append(lambda: meanwhile.append(caplog.text))
        signal.raise_signal(signal.SIGTSTP)
        assert "switch it off" in meanwhile.pop()
        with pytest.raises(RadioError, match="gone away"):
            radio.ping()
