from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

import dfrc
from dfrc.net.wire import ServiceError, ServiceTimeoutError
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.calibration import calibrate
from dfrc_hil.link.connect import open_radio
from dfrc_hil.link.loop import Loop
from dfrc_hil.link.station import Station, Wiring
from dfrc_hil.phy.frames import FrameMaker, data_layout
from dfrc_hil.simulator import Scene, Target
from radios import FREQ_HZ, configured, simulated

FOUR = dfrc.Scenario(antennas=4)
TWO_USERS = Wiring((0, 1), 3)


def solve(scenario, sinr_db=12, **known):
    return dfrc.Precoder(scenario).design(sinr_db=sinr_db, **known)


def make_loop(radio, scenario=FOUR, wiring=TWO_USERS, ask=solve, calibrated=True):
    calibration = calibrate(Station(radio, scenario, wiring)) if calibrated else None
    station = Station(radio, scenario, wiring, calibration and calibration.tx_chains)
    return Loop(station, ask, FrameMaker(scenario.antennas), calibration)


@contextmanager
def looping(ask=solve, calibrated=True, **scene):
    with simulated(**scene) as simulator, configured(simulator) as radio:
        yield simulator.truth, make_loop(radio, ask=ask, calibrated=calibrated)


def pattern_error_db(truth, design, angles_deg):
    """At the worst angle: a whole frame as the antennas radiate it, against the design."""
    field = truth.radiated(data_layout(4).samples).astype(complex)
    a = np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles_deg)), np.arange(4)))
    radiated = (np.abs(a.conj() @ field) ** 2).sum(axis=1) / (np.abs(field) ** 2).sum()
    designed = np.einsum("am,mn,an->a", a.conj(), design.covariance, a).real
    return np.abs(10 * np.log10(radiated / designed)).max()


@pytest.mark.parametrize("seed", range(6))
def test_links_always_work_and_the_pattern_needs_the_calibration(seed):
    errors = {}
    for calibrated in (True, False):
        with looping(calibrated=calibrated, seed=seed) as (truth, loop):
            result = loop.step()
            errors[calibrated] = [
                pattern_error_db(truth, loop.design, angles)
                for angles in ([-40, 0, 40], np.arange(-90, 91))
            ]
        assert result.calibrated == calibrated and min(result.measured_sinr_db) >= 11
        np.testing.assert_allclose(result.measured_sinr_db, result.predicted_sinr_db, atol=1)
    assert errors[True][0] < 0.5 < errors[False][0]
    assert errors[True][1] < 1 and errors[False][1] > 2


def test_the_design_is_told_the_true_size_of_the_estimates_error():
    estimates, claimed = [], []

    def ask(**known):
        estimates.append(known["H"])
        claimed.append(known["channel_error_power"])
        return dfrc.Design("failed")

    with looping(ask, calibrated=False, drift=0, snr_db=15) as (_, loop):
        for _ in range(20):
            loop.step()
    ratio = np.var(estimates, axis=0, ddof=1).mean() / np.mean(claimed)
    assert 0.65 < ratio < 1.25
    assert loop.rounds[-1].channel_error_power == claimed[-1].tolist()


def test_a_drifting_channel_gets_the_margin_that_it_needs():
    with looping(calibrated=False, drift=2e-3) as (_, loop):
        first, *later = (loop.step() for _ in range(9))
    assert min(later[-1].channel_error_power) > 100 * max(first.channel_error_power)
    measured = np.array([result.measured_sinr_db for result in later])
    assert np.mean(measured >= 12) >= 0.8


@pytest.mark.parametrize(
    ("failure", "status", "words"),
    [
        (dfrc.Design("infeasible"), "infeasible", "the target is infeasible"),
        (dfrc.Design("timeout"), "timeout", "ran out of time"),
        (ServiceTimeoutError("no reply"), "late", "the service is late"),
        (ServiceError("it is full"), "unavailable", "it is full"),
    ],
)
def test_the_last_good_precoder_is_kept(failure, status, words, caplog):
    failing = iter([True, False, True, False])

    def ask(**known):
        if not next(failing):
            return solve(**known)
        if isinstance(failure, Exception):
            raise failure
        return failure

    with looping(ask, calibrated=False) as (_, loop):
        rounds = [loop.step() for _ in range(4)]
    assert [result.status for result in rounds] == [status, "optimal"] * 2
    assert [result.precoder for result in rounds] == ["none", "new", "kept", "new"]
    assert rounds[0].measured_sinr_db is None and min(rounds[2].measured_sinr_db) > 11
    assert words in caplog.text and "keeping the last good precoder" in caplog.text


def test_a_jump_in_phase_voids_the_calibration_but_is_not_taken_for_drift(caplog):
    with looping() as (truth, loop):
        assert loop.step().calibrated and loop.step().calibrated
        truth.chips[1].tx.relock()
        for result in (loop.step(), loop.step()):
            assert (result.status, result.calibrated) == ("optimal", False)
            np.testing.assert_allclose(result.measured_sinr_db, 12, atol=0.5)
    assert "Uncalibrated from round 3" in caplog.text


@pytest.mark.parametrize(
    "fields",
    [
        {"antennas": 1},
        {"antennas": 3, "total_power": 250.0},
        {"antennas": 5, "power_constraint": "total"},
        {"antennas": 32},
    ],
)
def test_any_array_runs_in_process(fields):
    scenario = dfrc.Scenario(**fields)
    users = min(scenario.antennas, 2)
    scene = Scene(antennas=scenario.antennas, ports=["user"] * users)
    with open_radio("sim:", scene) as radio:
        radio.configure(Settings(FREQ_HZ))
        loop = make_loop(radio, scenario, Wiring(range(users)), calibrated=False)
        result = loop.step()
    assert min(result.predicted_sinr_db) > 11.99 and loop.station.packer.levels.clipped == 0
    np.testing.assert_allclose(result.measured_sinr_db, result.predicted_sinr_db, atol=0.4)


def test_targets_are_found_at_their_angles_only_with_calibrated_rx_chains():
    targets = [Target(-37, 5.5, -13), Target(0, 20), Target(42.5, 61.25, -16)]
    scene = Scene(3, 6, ["user", "probe"] + ["radar"] * 6, targets=targets)
    scenario, wiring = dfrc.Scenario(antennas=6), Wiring([0], 1, range(2, 8))
    with open_radio("sim:", scene) as radio:
        radio.configure(Settings(FREQ_HZ))
        found = make_loop(radio, scenario, wiring).step().targets
        assert make_loop(radio, scenario, wiring, calibrated=False).step().targets is None
    got = [(t.angle_deg, t.delay_samples, t.level_db) for t in found]
    np.testing.assert_allclose(got, [(-37, 5.5, -3), (0, 20, 0), (42.5, 61.25, -6)], atol=0.3)


def test_a_radar_beside_a_user_on_a_board():
    scene = {
        "ports": ["user", "radar", "radar", "probe"],
        "targets": [Target(0, 9), Target(35, 40)],
    }
    with simulated(**scene) as simulator, configured(simulator) as radio:
        loop = make_loop(radio, wiring=Wiring([0], 3, [1, 2]), ask=partial(solve, sinr_db=6))
        found = [(target.angle_deg, target.delay_samples) for target in loop.step().targets]
        np.testing.assert_allclose(found, [(0, 9), (35, 40)], atol=1)
        simulator.truth.air.echoes.clear()
        assert loop.step().targets == []
