"""Where the radar cannot see, or is asked wrongly, it says why and gives no targets."""

import numpy as np
import pytest

import dfrc
from dfrc_hil.phy import pulses
from dfrc_hil.sensing import BlindError, detect
from dfrc_hil.sensing.detection import find_targets
from rooms import Room, Walker, gaussian, precoder, steering

WALKERS = [Walker(-30, 3, 1.0), Walker(35, 6, 1.4)]
NAMES = ("sent", "heard", "times_s", "scenario", "freq_hz", "rate_hz")


def block(walkers=WALKERS, room=None, **shape):
    arguments = (room or Room(2)).block(walkers, **{"bursts": 16, "samples": 512} | shape)
    return dict(zip(NAMES, arguments, strict=True))


def phases(*shape, degrees):
    return np.exp(1j * np.radians(degrees) * np.random.default_rng(0).standard_normal(shape))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("heard", lambda y: y.view(float).clip(-100, 100).view(complex), "an ADC clips"),
        ("heard", lambda y: y * phases(4, 1, degrees=60), "calibration does not hold"),
        ("heard", lambda y: y * phases(16, 4, 1, degrees=1), "leak from TX to RX is too strong"),
        ("heard", lambda y: y * [[1], [1], [0], [1]], "element 2 hears nothing"),
        ("times_s", lambda t: t / 20, "too short to tell moving from still"),
        ("times_s", np.zeros_like, "too short to tell moving from still"),
        ("sent", np.zeros_like, "no power was sent in any direction"),
    ],
)
def test_a_fault_is_named(name, change, cause):
    arguments = block()
    with pytest.raises(BlindError, match=cause):
        detect(**arguments | {name: change(arguments[name])})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (lambda: block(bursts=3), "3 bursts in .* needs 4"),
        (lambda: block([]) | {"times_s": np.arange(16) / 20}, "speeds apart only up to 0.6"),
        (lambda: block(samples=64), "64 samples of the 100 needed"),
        (lambda: block(room=Room(2, leak_db=130)), "too strong to remove down to the noise"),
        (lambda: block([Walker(10, 30, 9, 0)], bursts=32), "beyond the ranges and speeds"),
        (lambda: block([], w=steering(4, 30)[:, None]), "no power was sent towards 0 degrees"),
    ],
)
def test_a_block_that_cannot_show_is_named(arguments, cause):
    with pytest.raises(BlindError, match=cause):
        detect(**arguments())


def test_what_shows_beside_a_null_comes_with_a_warning():
    found = detect(**block([Walker(30, 4, 1)], w=steering(4, 30)[:, None]))
    assert [round(t.angle_deg) for t in found] == [30] and "towards 0 deg" in found.warnings[0]


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("sent", lambda x: x[0], "sent must be bursts x antennas x samples"),
        ("sent", lambda x: x[:3], "sent has shape"),
        ("heard", lambda y: y.mT, "the axes are bursts x antennas x samples"),
        ("heard", lambda y: y * np.nan, "heard must be finite"),
        ("heard", lambda y: "text", "heard must hold numbers"),
        ("times_s", lambda t: t[1:], "times_s has shape"),
        ("scenario", lambda s: None, "must be a dfrc.Scenario"),
        ("scenario", lambda s: dfrc.Scenario(panel=(2, 2)), "only with line arrays"),
        ("freq_hz", lambda f: 2.4, "freq_hz must be from"),
        ("rate_hz", lambda f: 30.72, "rate_hz must be from"),
        ("false_alarm", lambda _: 0, "false_alarm must be from"),
        ("max_range_m", lambda _: 1e9, "max_range_m must be"),
        ("background", lambda _: "room.json", "must come from empty_room"),
    ],
)
def test_a_wrong_argument_is_named(name, change, cause):
    arguments = block(bursts=8, samples=128)
    with pytest.raises(dfrc.InputError, match=cause):
        detect(**arguments | {name: change(arguments.get(name))})


def one_frame(angles_deg, leak=0.0, seed=0):
    """Targets that share a range bin, as people in a room do at 1 MS/s."""
    rng = np.random.default_rng(seed)
    w = np.hstack([precoder(rng, 4, [-40, 40]), 0.1 * np.eye(4)])
    sent = pulses.shape((w @ gaussian(rng, 7, 1024)).T.astype(np.complex64)).T.astype(complex)
    echoes = 0.02 * gaussian(rng, 4, 2048) + leak * gaussian(rng, 4, 4) @ sent
    for number, angle in enumerate(angles_deg):
        back = steering(4, angle).conj()
        late = np.exp(-2j * np.pi * (0.02 + 0.01 * number) * np.fft.fftfreq(2048) + 2j * number)
        echoes += np.outer(back, np.fft.ifft(np.fft.fft(back @ sent) * late))
    return dfrc.Scenario(4), echoes, sent


@pytest.mark.parametrize("angles_deg", [(-30, 5, 35), (-10, 5, 25), (12, 24)])
def test_one_frame_gives_the_angles_of_targets_that_share_a_bin(angles_deg):
    found = find_targets(*one_frame(angles_deg, leak=0.01))
    assert [target.angle_deg for target in found] == pytest.approx(angles_deg, abs=1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("angles_deg", [(), (-30, 35)])
def test_one_frame_does_not_take_a_leak_for_targets(angles_deg, seed):
    with pytest.raises(BlindError, match="leak from TX to RX"):
        find_targets(*one_frame(angles_deg, leak=3, seed=seed))


def test_one_frame_knows_when_its_bin_is_too_full():
    with pytest.raises(BlindError, match="share one range cell"):
        find_targets(*one_frame((-50, -25, 0, 20, 45)))
