"""Radios that only receive, and the ways of capturing."""

import dataclasses
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from dfrc.core.errors import InputError
from dfrc_hil.hardware.boards import RadioError
from dfrc_hil.hardware.capturing import capture_bursts, clipped, fit_rx_gain
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.connect import open_radio, open_receiver, simulated_users
from dfrc_hil.simulator import ROOM, Scene, Simulator
from radios import FREQ_HZ, MUTED_DB, as_complex, configured, radiated_db, random_words, simulated

SETTINGS = Settings(FREQ_HZ, 30.72e6)
WORDS = random_words(1024, 4) // 64 * 16


@contextmanager
def bench(**scene):
    """An FMCOMMS5 on air, and the second of two users."""
    with (
        Simulator("fmcomms5", Scene(**scene), user_radios=2) as simulator,
        configured(simulator, rate_hz=SETTINGS.rate_hz) as array,
        open_receiver(simulator.user_uris[1], array, "user 1") as user,
    ):
        user.configure(SETTINGS)
        array.transmit(WORDS)
        yield simulator, array, user


def test_a_users_radio_hears_the_array_off_by_its_crystal_and_never_transmits():
    with bench(user_offsets_ppm=[0, -4]) as (simulator, _array, user):
        samples = as_complex(user.capture(2 * len(WORDS), [0])).reshape(2, -1)
        turn = np.angle(np.vdot(*samples)) / (2 * np.pi)
        assert turn * SETTINGS.rate_hz / len(WORDS) == pytest.approx(4e-6 * FREQ_HZ, rel=0.01)
        board = simulator.truth.receivers["user1"]
        assert board.chips[0].tx.powerdown.value and board.chips[0].tx.gains[0].value == MUTED_DB
        assert board.loudest_db.keys() <= {"tone"} and not hasattr(user, "transmit")
        assert all(gain_db == MUTED_DB for gain_db in board.loudest_db.values())


def test_a_lost_radio_is_named_and_the_array_falls_silent():
    lost = pytest.raises(RadioError, match=r"user 1's radio at ip:127\S+ has gone away")
    with lost, bench() as (simulator, array, user):
        simulator.lose(user.uri)
        with pytest.raises(RadioError, match="cannot reach user 0's radio: no radio answers at"):
            open_receiver(user.uri, array, "user 0")
        assert array.capture(64, [0]).any()
        user.capture(64, [0])
    assert radiated_db(simulator) == -np.inf


def test_radios_that_cannot_be_a_user_of_this_array():
    with bench() as (simulator, array, user), open_radio("sim:", user_radios=1) as in_process:
        for uri, beside, cause in (
            (simulator.uri, array, "the array's own"),
            (f"ip:localhost:{simulator.port}", array, "the array's own"),
            ("sim:user0", array, "only one of them is sim:"),
            (user.uri, in_process, "only one of them is sim:"),
            ("sim:user1", in_process, "did you mean 'sim:user0'"),
            (None, in_process, "must be text"),
        ):
            with pytest.raises(InputError, match=cause):
                open_receiver(uri, beside)
        with pytest.raises(InputError, match=r"frequency of user 1's radio .* to 3.8e\+09"):
            user.configure(Settings(5.8e9))
        assert radiated_db(simulator) > -60
    assert simulated_users(["sim:probe", "sim:user2", "ip:user7"]) == 3 and not simulated_users([])


@pytest.mark.parametrize(("level_db", "peak_dbfs"), [(40, -9), (0, -9), (-25, -9), (90, 0)])
def test_a_fitted_gain_fills_the_adc_as_far_as_its_range_allows(level_db, peak_dbfs):
    with bench(user_levels_db=[0, level_db]) as (_simulator, _array, user):
        assert bool(clipped(user.capture(2048, [0]))) == (level_db > 0)
        assert fit_rx_gain(user, 2048) == user.settings.rx_gain_db
        peak = np.abs(user.capture(2048, [0])).max()
    assert 20 * np.log10(peak / 2048) == pytest.approx(peak_dbfs, abs=4)


def test_bursts_have_the_same_uneven_times_over_tcp_as_in_process():
    def bursts(radio):
        radio.configure(SETTINGS)
        radio.transmit(WORDS)
        return capture_bursts(radio, 32, 256, [1, 2])

    scene = dataclasses.replace(ROOM, antennas=4, ports=["radar"] * 4)
    with simulated(**vars(scene)) as simulator, open_radio(simulator.uri) as served:
        words, times_s = bursts(served)
    with open_radio("sim:", scene) as in_process:
        np.testing.assert_array_equal(bursts(in_process).times_s, times_s)
    gaps_ms = 1e3 * np.diff(times_s)
    assert 2.4 <= gaps_ms.min() < 3 < 5 < gaps_ms.max() <= 5.6
    assert words.shape == (32, 256, 2, 2) and words.std() > 50 and not clipped(words)


def test_a_board_that_dates_nothing_gets_the_hosts_clock():
    with simulated("pluto", real_time=True) as simulator, configured(simulator) as radio:
        before_s = time.monotonic()
        times_s = capture_bursts(radio, 3, 64, [0], interval_s=0.03).times_s
        assert before_s < times_s[0] and times_s[-1] < time.monotonic()
        assert np.diff(times_s).min() >= 0.018


def test_the_example_in_the_docs(capsys):
    page = (Path(__file__).parents[3] / "docs" / "hardware.md").read_text("utf-8")
    exec(page.split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out == "0\n(32, 8192, 2, 2)\n"


@pytest.mark.parametrize("real_time", [False, True])
def test_a_slow_host_overflows_a_short_capture_only_in_real_time(real_time, monkeypatch):
    with simulated("pluto", real_time=real_time) as simulator, configured(simulator) as radio:
        monkeypatch.setattr(simulator.truth.clock, "now", iter(np.arange(1, 9, 0.05)).__next__)
        radio.capture(64, [0])
        assert radio.overflows == real_time
