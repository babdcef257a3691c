"""The radio, through pyadi-iio, libiio and TCP."""

import socket
import subprocess
import sys

import iio
import numpy as np
import pytest

from dfrc.core.errors import InputError, UnsupportedError
from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.connect import open_radio
from dfrc_hil.simulator.attributes import Number, Reading
from dfrc_hil.simulator.transceiver import LO_LEAK
from radios import (
    FREQ_HZ,
    MUTED_DB,
    PORTS,
    as_complex,
    configured,
    radiated_db,
    random_words,
    simulated,
)

PERFECT_CHAINS = {"chain_gain_db": 0, "chain_phase_deg": 0}


def arrived(simulator, samples):
    """The words that the antennas carry, from perfect chains at the default gain."""
    field = simulator.truth.radiated(samples).astype(complex) / 10 ** (-30 / 20)
    return np.round((field - LO_LEAK) * 2048) * 16


@pytest.mark.parametrize("board", PORTS)
def test_cyclic_samples_arrive_exactly_on_each_antenna(board):
    with simulated(board, **PERFECT_CHAINS) as simulator, configured(simulator) as radio:
        assert (radio.board.name, radio.board.tx_ports) == (board, PORTS[board])
        # A second push, a new length and fewer antennas each trip plain pyadi-iio.
        for antennas in range(PORTS[board], 0, -1):
            for samples in (1000, 1000, 256):
                words = random_words(samples, antennas, seed=samples + antennas)
                radio.transmit(words)
                sent = arrived(simulator, 2 * samples)[:antennas]
                assert (sent == np.tile(as_complex(words), 2)).all()
                assert not simulator.truth.playing.words[:, antennas:].any()


@pytest.mark.parametrize("board", PORTS)
def test_streamed_samples_arrive_exactly_and_without_gaps(board):
    with simulated(board, **PERFECT_CHAINS) as simulator, configured(simulator) as radio:
        for antennas in range(PORTS[board], 0, -1):
            words = random_words(8 * 512, antennas)
            for block in np.split(words, 8):
                radio.stream(block)
            simulator.truth.clock.time = (simulator.truth.playing.end - len(words) + 0.5) / 1e6
            assert (arrived(simulator, len(words))[:antennas] == as_complex(words)).all()
            assert radio.underflows == 0
            radio.mute()


@pytest.mark.parametrize("board", PORTS)
def test_each_rx_port_gives_its_own_fresh_samples(board):
    scene = {"fading": "cables", "snr_db": 60, "delay_samples": 37}
    with simulated(board, **scene) as simulator, configured(simulator) as radio:
        ports = list(reversed(range(PORTS[board])))
        # A buffer that was kept would have the first length, and the first signal.
        for samples in (512, 1024):
            words = random_words(samples, PORTS[board], seed=samples) // 64 * 16
            radio.transmit(words)
            captured = as_complex(radio.capture(samples, ports))
            for got, sent in zip(captured, as_complex(words)[ports], strict=True):
                match = np.fft.ifft(np.fft.fft(got) * np.fft.fft(sent).conj())
                assert np.abs(match).max() > 0.999 * np.linalg.norm(got) * np.linalg.norm(sent)


def test_settings_reach_both_chips_whatever_their_python_type():
    with simulated() as simulator, open_radio(simulator.uri) as radio:
        radio.configure(Settings(np.float32(915e6), 600e3 + 0.3, -20, np.int64(41)))
        radio.transmit(random_words(64, 4))
        for chip in simulator.truth.chips:
            assert chip.tx.lo.value == chip.rx.lo.value == pytest.approx(915e6, abs=64)
            assert chip.rate.value == 600_000
            assert [gain.value for gain in chip.tx.gains + chip.rx.gains] == [-20, -20, 41, 41]
            assert {mode.value for mode in chip.gain_modes} == {"manual"}


@pytest.mark.parametrize(
    ("board", "change", "cause"),
    [
        ("pluto", {"freq_hz": 5.8e9}, r"frequency .* 3.25e\+08 to 3.8e\+09"),
        ("ad9361", {"freq_hz": 2.4}, "frequency"),
        ("ad9361", {"freq_hz": 50e6}, r"from 7e\+07"),
        ("pluto-2r2t", {"rate_hz": 40e6}, r"sample rate .* 3.072e\+07"),
        ("fmcomms5", {"rate_hz": 500e3}, "sample rate"),
        ("fmcomms5", {"tx_gain_db": 1}, "TX gain"),
        ("pluto", {"rx_gain_db": 80}, "RX gain"),
    ],
)
def test_a_setting_out_of_range_is_refused_before_anything_changes(board, change, cause):
    with simulated(board) as simulator:
        with pytest.raises(InputError, match=cause), configured(simulator, **change):
            pass
        assert simulator.truth.loudest_db == {}
        assert simulator.truth.chips[0].tx.lo.value == 2.45e9


def test_the_ranges_are_the_devices_own():
    with simulated("pluto") as simulator:
        chip = simulator.truth.chips[0]
        chip.tx.lo.high = chip.rx.lo.high = 6e9
        with configured(simulator, freq_hz=5.8e9):
            assert chip.tx.lo.value == 5.8e9
        chip.rx.lo.high = 5e9
        with pytest.raises(InputError, match=r"5e\+09"), configured(simulator, freq_hz=5.8e9):
            pass
        chip.rx.gains[0].high = 62
        with pytest.raises(InputError, match="-3 to 62"), configured(simulator, rx_gain_db=70):
            pass


def test_older_firmware_gives_its_tx_gains_as_attenuations():
    with simulated("pluto") as simulator:
        chain = simulator.truth.device("ad9361-phy").channel("voltage0", output=True)
        chain.attributes["hardwaregain_available"] = Reading(lambda: "[0 250 89750]")
        with configured(simulator) as radio:
            radio.transmit(random_words(64, 1))
            assert simulator.truth.loudest_db["data"] == -30
            with pytest.raises(InputError, match=r"from -89\.75 to 0 dB"):
                radio.configure(Settings(FREQ_HZ, tx_gain_db=10))


def test_the_fpga_filters_that_another_program_left_on_are_bypassed():
    with simulated("pluto") as simulator:
        rates = []
        for core, output in (("cf-ad9361-dds-core-lpc", True), ("cf-ad9361-lpc", False)):
            rates.append(Number(125_000, 125_000, 1e6))
            simulator.truth.device(core).channel("voltage0", output).attributes = {
                "sampling_frequency": rates[-1],
                "sampling_frequency_available": Reading(lambda: "1000000 125000 "),
            }
        with configured(simulator):
            assert [rate.value for rate in rates] == [1e6, 1e6]


@pytest.mark.parametrize(
    ("board", "advice"), [("pluto", "2r2t mode"), ("ad9361", "not phase-locked")]
)
def test_more_antennas_than_the_board_has(board, advice):
    with (
        simulated(board) as simulator,
        configured(simulator) as radio,
        pytest.raises(InputError, match=advice),
    ):
        radio.transmit(random_words(64, PORTS[board] + 1))


def test_nothing_is_sent_unconfigured_unscaled_or_oversized():
    with simulated("ad9361") as simulator, open_radio(simulator.uri) as radio:
        with pytest.raises(InputError, match="no frequency"):
            radio.transmit(random_words(64, 2))
        radio.configure(Settings(FREQ_HZ))
        with pytest.raises(InputError, match="int16"):
            radio.transmit(np.full((64, 2, 2), 0.9))
        with pytest.raises(InputError, match="at most 2097152 samples"):
            radio.transmit(np.zeros((2**21 + 1, 1, 2), np.int16))
        with pytest.raises(InputError, match="at most 2097152 samples"):
            radio.capture(2**21 + 1, [0])
        assert "data" not in simulator.truth.loudest_db
        radio.stream(random_words(64, 2))
        with pytest.raises(InputError, match="blocks of shape"):
            radio.stream(random_words(32, 2))


@pytest.mark.parametrize("board", PORTS)
def test_only_data_goes_out_and_at_low_gain(board):
    with simulated(board) as simulator:
        with configured(simulator) as radio:
            radio.transmit(random_words(64, 1))
            radio.stream(random_words(64, 1))
            radio.configure(Settings(FREQ_HZ / 2, 2e6))
            radio.transmit(random_words(64, 1))
        loudest = simulator.truth.loudest_db
        assert (loudest["data"], loudest["burst"]) == (-30, MUTED_DB)
        # The tones that the board powered up with are all that is left to hear.
        loudest.clear()
        with configured(simulator) as radio:
            radio.transmit(random_words(64, 1))
        assert "tone" not in loudest


def test_underflows_and_overflows_are_counted(monkeypatch):
    with simulated("ad9361") as simulator, configured(simulator) as radio:
        clock = simulator.truth.clock
        for pause_s in (0, 0, 1, 0, 0, 1, 0):
            clock.time += pause_s
            radio.stream(random_words(1024, 2))
        radio.capture(1024, [0])
        assert (radio.underflows, radio.overflows) == (2, 0)
        radio.mute()
        monkeypatch.setattr(clock, "now", iter(range(10, 1000)).__next__)
        radio.capture(1024, [0])
        assert radio.overflows == 1


def test_a_radio_that_another_program_is_using_is_left_to_it():
    with simulated() as simulator, configured(simulator) as radio:
        radio.transmit(random_words(4096, 4))
        before = simulator.truth.radiated()
        with pytest.raises(RadioError, match="another program"), configured(simulator, rate_hz=2e6):
            pass
        assert (simulator.truth.radiated() == before).all() and radiated_db(simulator) > -40


@pytest.mark.parametrize(
    "uri", ["", "ip:", "usb:", "ip: ", "pluto", "sim", "ip::30431", "ip:[]", None]
)
def test_a_uri_that_does_not_name_one_radio_never_reaches_libiio(uri, monkeypatch):
    monkeypatch.setattr(iio, "Context", lambda *_: pytest.fail("libiio was called"))
    with pytest.raises(InputError, match=r"(?i)uri"):
        open_radio(uri)


def test_a_port_where_nothing_listens():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(RadioError, match="no radio answers"):
            open_radio(f"ip:127.0.0.1:{reserved.getsockname()[1]}")


def test_libiio_1_is_refused(monkeypatch):
    monkeypatch.setattr(iio, "version", (1, 0, "abcdefg"))
    with simulated("pluto") as simulator, pytest.raises(UnsupportedError, match="corrupts"):
        open_radio(simulator.uri)


def test_without_libiio_the_simulator_runs_and_a_radio_names_the_package():
    script = """
import ctypes.util, sys
ctypes.util.find_library = lambda name: None
from dfrc_hil.link.connect import open_radio
open_radio("sim:").close()
assert "iio" not in sys.modules
open_radio(sys.argv[1])
"""
    with simulated("pluto") as simulator:
        command = [sys.executable, "-c", script, simulator.uri]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "apt-get install libiio0" in done.stderr.splitlines()[-1]


def test_another_kind_of_device_is_not_taken_for_a_radio():
    with pytest.raises(RadioError, match="no ad9361-phy"):
        boards.recognise(["adrv9009-phy"], 0, "")
