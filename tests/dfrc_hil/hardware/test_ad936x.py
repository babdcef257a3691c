"""What the AD936x driver and pyadi-iio do to the unwary: first each fault, then that we cope."""

from contextlib import contextmanager

import adi
import iio
import numpy as np
import pytest

from dfrc.core.errors import InputError
from dfrc_hil.hardware import boards
from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.connect import open_radio, open_receiver
from dfrc_hil.simulator import Scene, Simulator
from dfrc_hil.simulator.attributes import Text
from radios import FREQ_HZ, as_complex, configured, radiated_db, random_words, simulated

WORDS = random_words(512, 4) // 64 * 16
CABLES = {"fading": "cables", "snr_db": 50, "delay_samples": 0}


def arrivals(radio, ports=range(4)):
    """For each cabled port, where the frame starts in a capture, and how well it matches."""
    heard, sent = as_complex(radio.capture(len(WORDS), ports)), as_complex(WORDS)[: len(ports)]
    match = np.abs(np.fft.ifft(np.fft.fft(heard) * np.fft.fft(sent).conj()))
    norms = np.linalg.norm(heard, axis=1) * np.linalg.norm(sent, axis=1)
    return match.argmax(axis=1), match.max(axis=1) / np.maximum(norms, 1)


@contextmanager
def phy(simulator, name="ad9361-phy"):
    context = iio.Context(simulator.uri)
    yield context.find_device(name)


@pytest.mark.parametrize(("board", "top_hz"), [("fmcomms5", 61.44e6), ("pluto-2r2t", 30.72e6)])
def test_a_run_at_a_low_rate_does_not_bar_the_high_ones(board, top_hz):
    with simulated(board) as simulator:
        for rate_hz in (1e6, top_hz, 600e3, top_hz, 3e6):
            with configured(simulator, rate_hz=rate_hz):
                assert {chip.rate.value for chip in simulator.truth.chips} == {rate_hz}
        with phy(simulator) as device:
            rates = device.find_channel("voltage0").attrs["sampling_frequency_available"].value
        assert rates == "[520833 1 30720000]"
        with pytest.raises(InputError, match="rate"), configured(simulator, rate_hz=top_hz + 1):
            pass


def test_the_power_is_the_same_at_each_rate_though_pyadi_steps_it_by_6_db():
    theirs, ours = [], []
    with simulated("pluto") as simulator:
        for rate_hz in (20_000_000, 20_000_001, 50_000_000, 61_440_000):
            adi.Pluto(simulator.uri).sample_rate = rate_hz
            theirs.append(radiated_db(simulator))
        for rate_hz in (1e6, 20e6, 30.72e6, 50e6, 61.44e6):
            with configured(simulator, rate_hz=rate_hz) as radio:
                radio.transmit(WORDS[:, :1])
                ours.append(radiated_db(simulator))
    np.testing.assert_allclose(np.subtract(theirs, theirs[0]), [0, 6, 6, 6], atol=0.1)
    np.testing.assert_allclose(ours, ours[0], atol=0.01)


LEFTOVERS = {
    "loopback = 1": lambda device: (device.debug_attrs["loopback"], "1"),
    "bist_tone = 1": lambda device: (device.debug_attrs["bist_tone"], "1 0 0 0"),
    "bist_tone = 2": lambda device: (device.debug_attrs["bist_tone"], "2 0 0 0"),
    "ensm_mode = alert": lambda device: (device.attrs["ensm_mode"], "alert"),
    "ensm_mode = sleep": lambda device: (device.attrs["ensm_mode"], "sleep"),
    "rf_port_select = B": lambda device: (port_select(device, True), "B"),
    "rf_port_select = C_BALANCED": lambda device: (port_select(device, False), "C_BALANCED"),
    "calib_mode = manual": lambda device: (device.attrs["calib_mode"], "manual"),
}


def port_select(device, output):
    return device.find_channel("voltage0", output).attrs["rf_port_select"]


@pytest.mark.parametrize("left", LEFTOVERS)
def test_a_mode_that_another_program_left_is_reset_and_reported(left, caplog):
    def works(radio):
        field = simulator.truth.radiated(len(WORDS))
        leak = np.abs(field.mean(axis=1)) / np.maximum(field.std(axis=1), 1e-12)
        return (
            field.std(axis=1).min() > 1e-3 and leak.max() < 0.1 and min(arrivals(radio)[1]) > 0.99
        )

    with simulated(**CABLES) as simulator, configured(simulator) as radio:
        radio.transmit(WORDS)
        assert works(radio) and not caplog.text
        with phy(simulator, "ad9361-phy-B") as device:
            attribute, attribute.value = LEFTOVERS[left](device)
            if "calib_mode" in left:
                device.find_channel("TX_LO", True).attrs["frequency"].value = "2400000000"
        assert not works(radio)
        radio.configure(Settings(FREQ_HZ + 1e6))
        radio.transmit(WORDS)
        assert works(radio) and f"with {left}; that is now reset" in caplog.text


def test_only_sleep_among_those_modes_loses_the_tuning():
    with simulated("pluto") as simulator, configured(simulator) as radio:
        stamps = [radio.stamp]
        for state in ("alert", "sleep"):
            simulator.truth.chips[0].state.value = state
            radio.configure(radio.settings)
            stamps.append(radio.stamp)
    assert stamps[0] == stamps[1] != stamps[2]


def test_a_users_radio_is_reset_too_and_a_mode_that_cannot_be_is_named(caplog):
    with (
        Simulator("pluto", Scene(), user_radios=1) as simulator,
        open_radio(simulator.uri) as array,
    ):
        user = simulator.truth.receivers["user0"]
        user.chips[0].state.value = "sleep"
        with open_receiver(simulator.user_uris[0], array, "user 0") as radio:
            radio.configure(Settings(FREQ_HZ))
            assert user.chips[0].state.value == "fdd" and "left user 0's radio" in caplog.text
            user.device("ad9361-phy").attributes["ensm_mode"] = Text("rx", ("alert", "rx", "tx"))
            with pytest.raises(RadioError, match="ensm_mode is rx, and cannot be fdd"):
                radio.configure(Settings(FREQ_HZ))


def test_the_chips_are_synced_at_each_new_rate_without_the_binding(caplog):
    with simulated(unsynced_samples=2, **CABLES) as simulator:
        for rate_hz in (1e6, 30.72e6):
            with configured(simulator, rate_hz=rate_hz) as radio:
                radio.transmit(WORDS)
                assert np.ptp(arrivals(radio)[0]) == 0 and not caplog.text
                adi.FMComms5(simulator.uri).sample_rate = int(rate_hz)
                starts = arrivals(radio)[0]
                # Chip B is late as it sends, and again as it receives.
                assert list((starts - starts[0]) % len(WORDS)) == [0, 0, 4, 4]


def test_chips_without_a_sync_are_named_in_every_run_until_they_get_one(caplog):
    def run(kept_stamp):
        caplog.clear()
        with open_radio(simulator.uri) as radio:
            radio.kept_stamp = kept_stamp
            radio.configure(Settings(FREQ_HZ))
            radio.kept_stamp = radio.stamp
        return radio.stamp, "were not synced" in caplog.text, simulator.truth.chips[1].lag_samples

    with simulated(unsynced_samples=1) as simulator:
        attributes = simulator.truth.device("ad9361-phy-B").attributes
        sync = attributes.pop("multichip_sync")
        stamp, *outcome = run(None)
        assert outcome == [True, 1]
        attributes["multichip_sync"] = sync
        assert run(stamp) == (stamp, True, 1)
        synced, *outcome = run(None)
        assert synced != stamp and outcome == [False, 0]
        assert run(None) == run(synced) == (synced, False, 0)


def test_with_the_binding_connecting_does_not_sync_the_chips_but_a_new_rate_does(monkeypatch):
    class Binding:
        syncs = 0

        def fmcomms5_multichip_sync(self, *_):
            self.syncs += 1

    monkeypatch.setattr(adi.fmcomms5, "libad9361", binding := Binding())
    with simulated() as simulator, open_radio(simulator.uri) as radio:
        assert binding.syncs == 0
        radio.configure(Settings(FREQ_HZ))
        radio.configure(Settings(FREQ_HZ, tx_gain_db=-40))
        assert binding.syncs == 1


def test_an_fmcomms4_is_not_a_pluto():
    devices = ["ad9361-phy", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"]
    assert boards.recognise(devices, 1, "Analog Devices PlutoSDR Rev.C").name == "pluto"
    with simulated("fmcomms4") as simulator, configured(simulator, freq_hz=5.8e9) as radio:
        assert not radio.board.is_pluto
        with pytest.raises(InputError, match="this fmcomms4 has 1 TX port; separate"):
            radio.require_antennas(2)


def test_without_debugfs_it_runs_and_says_what_is_lost(caplog):
    with simulated(debugfs=False, unsynced_samples=1, **CABLES) as simulator:
        stamps = set()
        for _ in range(2):
            with configured(simulator) as radio:
                radio.kept_stamp = radio.stamp
                radio.configure(radio.settings)
                assert radio.stamp == radio.kept_stamp
                stamps.add(radio.stamp)
                radio.stream(WORDS)
                radio.transmit(WORDS)
                radio.ping()
                starts, matches = arrivals(radio)
                assert np.ptp(starts) == 0 and min(matches) > 0.99
            assert radiated_db(simulator) == -np.inf
    assert len(stamps) == 2 and "no debugfs" in caplog.text and "not synced" not in caplog.text
