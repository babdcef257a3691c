import numpy as np
import pytest
from scipy.special import erfc

import dfrc
from channels import rayleigh
from dfrc_hil.phy.loopback import run_loopback

SYMBOLS = 65536


def true_sinr(H, design, noise):
    wanted = np.abs(np.diag(H @ design.w_comm)) ** 2
    heard = (np.abs(H @ np.hstack([design.w_comm, design.w_radar])) ** 2).sum(axis=1)
    return wanted / (heard - wanted + noise)


@pytest.mark.parametrize("method", ["sdr", "zf"])
@pytest.mark.parametrize(("users", "scale"), [(1, 1), (4, 1e-6), (6, 1)])
def test_measured_sinr_is_the_prediction_within_sampling_error(method, users, scale):
    H, noise = scale * rayleigh(users, 2), 0.01 * scale**2
    design = dfrc.Precoder().design(H, np.linspace(6, 12, users), noise, method=method)
    measured = run_loopback(design, H, noise, SYMBOLS, seed=users)
    deviation_db = 10 / np.log(10) * np.sqrt((1 + 2 / true_sinr(H, design, noise)) / SYMBOLS)
    assert (np.abs(measured.sinr_db - design.sinr_db) < 4 * deviation_db).all()


def test_the_sample_covariance_has_the_designed_pattern():
    H = rayleigh(4, 2)
    design = dfrc.Precoder().design(H, 12, 0.01)
    sample = run_loopback(design, H, 0.01, SYMBOLS).covariance
    a = np.exp(1j * np.pi * np.outer(np.sin(np.radians(np.arange(-90, 91))), np.arange(10)))
    got, wanted = (np.einsum("am,mn,an->a", a.conj(), R, a) for R in (sample, design.covariance))
    np.testing.assert_allclose(got.real, wanted.real, rtol=4 / np.sqrt(SYMBOLS))


def test_bit_errors_follow_the_closed_form_for_qpsk():
    H = rayleigh(2, 2)
    design = dfrc.Precoder().design(H, 0, 0.01, method="zf")
    # Zero forcing leaves Gaussian noise alone; this much of it makes errors common.
    noise = np.abs(np.diag(H @ design.w_comm)) ** 2 / [2, 5]
    measured = run_loopback(design, H, noise, SYMBOLS)
    expected = measured.bits * erfc(np.sqrt(np.array([2, 5]) / 2)) / 2
    assert (np.abs(measured.bit_errors - expected) < 4 * np.sqrt(expected)).all()


def test_the_measurement_is_of_the_channel_and_not_of_the_design():
    design, other = dfrc.Precoder().design(rayleigh(4, 2), 12, 0.01), rayleigh(4, 3)
    measured = run_loopback(design, other, 0.01, SYMBOLS).sinr_db
    np.testing.assert_allclose(measured, 10 * np.log10(true_sinr(other, design, 0.01)), atol=1)
    assert measured.max() < 3


def test_bad_input_is_named():
    design = dfrc.Precoder().design(rayleigh(2, 2), 12, 0.01)
    with pytest.raises(ValueError, match="2 users and 10 antennas"):
        run_loopback(design, rayleigh(3, 2), 0.01)
    with pytest.raises(ValueError, match="symbols"):
        run_loopback(design, rayleigh(2, 2), 0.01, 10**12)
    with pytest.raises(ValueError, match="infeasible"):
        run_loopback(dfrc.Design("infeasible"), rayleigh(2, 2), 0.01)
