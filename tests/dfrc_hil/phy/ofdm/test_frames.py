import numpy as np
import pytest
from py3gpp import nrOFDMDemodulate

import dfrc
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.phy.ofdm import frames
from dfrc_hil.phy.ofdm.numerology import at_rate, modulate


@pytest.mark.parametrize(
    ("rate_hz", "blocks"),
    [(3.84e6, 6), (7.68e6, 11), (15.36e6, 24), (23.04e6, 38), (30.72e6, 51), (61.44e6, 106)],
)
def test_py3gpp_finds_any_grid_in_its_samples(rate_hz, blocks):
    numerology = at_rate(rate_hz)
    grid = complex_noise(np.random.default_rng(0), 28, 12 * blocks, 2).astype(np.complex64)
    samples = modulate(grid, numerology)
    assert len(samples) == rate_hz / 1000 and np.var(samples) == pytest.approx(1, rel=0.05)
    found = nrOFDMDemodulate(None, samples[:, 1], blocks, 30, 0, SampleRate=rate_hz)
    scale = numerology.fft_size / np.sqrt(12 * blocks)
    np.testing.assert_allclose(found.T / scale, grid[..., 1], atol=1e-4)


def test_another_rate_is_refused_with_those_that_there_are():
    with pytest.raises(dfrc.InputError, match=r"3\.84e6, 7\.68e6.*not 1e\+06"):
        at_rate(1e6)


def test_each_block_has_its_own_precoder_and_a_faded_one_has_no_data():
    numerology, rng = at_rate(3.84e6), np.random.default_rng(1)
    both = complex_noise(rng, 6, 3, 5)
    both[2, :, :2] = 0
    maker = frames.FrameMaker(numerology, 3)
    made = [maker.make(both[..., :2], both[..., 2:]) for _ in range(40)]
    x = np.concatenate([frame.symbols[1:][frames.DATA_SYMBOLS] for frame in made])
    x = x.reshape(len(x), 6, 12, 3)
    covariances = np.einsum("sbkm,sbkn->bmn", x, x.conj()) / (12 * len(x))
    np.testing.assert_allclose(covariances, both @ both.conj().mT, atol=0.25)
    assert made[0].served.tolist() == [True, True, False, True, True, True]
    assert made[0].packets.shape == (2, 6 + maker.capacity_of(5)) and maker.capacity == 92


@pytest.mark.parametrize("shapes", [((5, 3, 1), (5, 3, 3)), ((2, 1), (2, 2)), ((6, 3, 1), (3, 3))])
def test_a_precoder_of_another_shape_is_refused(shapes):
    with pytest.raises(dfrc.InputError, match="6 resource blocks and 3 antennas"):
        frames.FrameMaker(at_rate(3.84e6), 3).make(*map(np.ones, shapes))


@pytest.mark.parametrize("antennas", [1, 4, 10, 64])
def test_a_sounding_loads_all_antennas_alike_and_has_no_pulses(antennas):
    numerology = at_rate(30.72e6)
    power = np.abs(modulate(frames.sounding_frame(numerology, antennas).symbols, numerology)) ** 2
    np.testing.assert_allclose(power.mean(axis=0), 1 / antennas, rtol=0.02)
    assert power.max() * antennas < 10**1.3
