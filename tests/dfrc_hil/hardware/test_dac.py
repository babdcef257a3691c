import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channels import rayleigh
from dfrc_hil.hardware.dac import Packer
from dfrc_hil.phy import pulses
from radios import as_complex


def shaped(symbols):
    spaced = np.kron(symbols, [[1], [0]])
    return np.array([np.convolve(column, pulses.taps())[16:-16] for column in spaced.T])


@settings(max_examples=40)
@given(st.integers(1, 10), st.sampled_from([16, 80, 1024, 4112]), st.floats(0, 40))
def test_words_are_the_scaled_signal_rounded_and_saturated(antennas, count, headroom_db):
    symbols = rayleigh(count, antennas, antennas) * np.linspace(1, 0.2, antennas)
    packer = Packer(np.ones(antennas), 1.0, headroom_db)
    words = packer.pack(symbols.astype(np.complex64))
    ideal = (shaped(symbols) * 2048 * 10 ** (-headroom_db / 20)).T
    rails = np.stack([ideal.real, ideal.imag], axis=-1)
    assert words.dtype == np.int16 and not (words % 16).any()
    assert np.abs(words / 16 - rails.clip(-2047, 2047)).max() < 0.502
    sizes, power = np.abs(rails).max(axis=-1), np.abs(ideal) ** 2
    assert (sizes > 2047.51).sum() <= packer.levels.clipped <= (sizes > 2047.49).sum()
    assert packer.levels.papr_db == pytest.approx(10 * np.log10(power.max() / power.mean()), 1e-3)


def test_the_chains_are_undone_and_no_antenna_loses_headroom():
    symbols, chains = rayleigh(1024, 0, 3) / 2, np.array([0.5j, 1, -2])
    sent = as_complex(Packer(chains, 1 / 4).pack(symbols.astype(np.complex64))) / 16
    scale = 2048 * 10 ** (-12 / 20)
    np.testing.assert_allclose(chains[:, None] * sent, scale * shaped(symbols), atol=1.5)


def test_packing_again_leaves_earlier_words_alone():
    packer, symbols = Packer(np.ones(2), 1.0), rayleigh(64, 0, 2).astype(np.complex64)
    first = packer.pack(symbols)
    assert (packer.pack(-symbols) == -first).all() and first.any()


@pytest.mark.parametrize(
    ("symbols", "cause"),
    [
        (np.full((16, 2), np.nan), "finite"),
        (np.ones((17, 2)), "multiple of 8"),
        (np.ones((16, 3)), "2 antennas"),
        (np.ones((0, 2)), "shape"),
    ],
)
def test_bad_symbols_never_reach_the_dac(symbols, cause):
    with pytest.raises(ValueError, match=cause):
        Packer(np.ones(2), 1.0).pack(symbols.astype(np.complex64))
