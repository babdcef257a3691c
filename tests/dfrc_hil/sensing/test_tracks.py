import numpy as np
import pytest

import dfrc
from dfrc import metrics
from dfrc_hil.sensing import Detection
from dfrc_hil.sensing.tracks import Tracker, aimed

STEP_S = 0.12


def seen(rng, start, velocity, time_s, snr_db=40):
    """A walker on a straight line; places are forward + 1j sideways."""
    place = start + velocity * time_s
    truth = np.angle(place, deg=True), abs(place), (velocity * place.conjugate()).real / abs(place)
    angle, distance, speed = truth + rng.normal(0, [0.4, 0.2, 0.03])
    return Detection(angle, 0, 0, distance, speed, snr_db)


@pytest.mark.parametrize("seed", range(5))
def test_ids_last_through_a_crossing_and_missed_rounds(seed):
    """Both are at 0 degrees, at no speed, and 0.3 m apart in round 17; there they merge."""
    rng, tracker = np.random.default_rng(seed), Tracker()
    paths = [(4 - 2j, 1j), (4.3 + 2j, -1j)]
    for number in range(34):
        targets = [seen(rng, *path, number * STEP_S) for path in paths]
        targets = targets[:1] if 16 <= number <= 18 else [] if 24 <= number <= 27 else targets
        tracks = tracker.update(targets[:: -1 if number % 2 else 1], number * STEP_S)
        assert [track.id for track in tracks] == [1, 2]
    ahead = [np.angle(start + velocity * 34 * STEP_S, deg=True) for start, velocity in paths]
    assert [t.angle_deg for t in tracker.predicted(STEP_S)] == pytest.approx(ahead, abs=1.5)


@pytest.mark.parametrize("velocity", [1.2, 1.5j, 0.8 - 0.8j])
def test_someone_who_turns_round_stays_one_track(velocity):
    """The look in which they turn has echoes at several speeds."""
    rng, tracker = np.random.default_rng(0), Tracker()
    for number in range(-8, 8):
        going = velocity if number < 0 else -velocity
        targets = [seen(rng, 3 + 1j, going, number * STEP_S)]
        if number == 0:
            targets += [seen(rng, 3 + 1j, velocity * share, 0) for share in (1, 2, -2.5, 0.1)]
        (track,) = tracker.update(targets, number * STEP_S)
        assert track.id == 1 and abs(track.angle_deg - targets[0].angle_deg) < 2
    assert track.speed_mps == pytest.approx(targets[0].speed_mps, abs=0.1)


def test_a_faint_target_must_come_twice_and_an_id_is_never_used_again():
    rng, tracker, ids = np.random.default_rng(0), Tracker(), []
    for number, snr_db in enumerate([13, None, None, 13, 13, *[None] * 10, 40]):
        targets = [] if snr_db is None else [seen(rng, 4 + 1j, 0.5, number * STEP_S, snr_db)]
        ids.append([track.id for track in tracker.update(targets, number * STEP_S)])
    assert ids == [[]] * 4 + [[1]] * 9 + [[]] * 2 + [[2]]


def pattern(scenario, angles_deg):
    design = dfrc.Precoder(scenario).design(method="radar")
    return metrics.beam_pattern(design.covariance, scenario, angles_deg)


def test_beams_point_at_the_tracks_and_no_angle_is_left_dark():
    grid = np.arange(-900, 901) / 10
    power = pattern(aimed(dfrc.Scenario(8), [-20.3, 31.2], 0), grid)
    peaks = [grid[np.where(side, power, 0).argmax()] for side in (grid < 0, grid > 0)]
    assert peaks == pytest.approx([-20.3, 31.2], abs=0.5)
    assert power.max() > 3 and power.min() > 0.01


def test_tracks_that_cross_share_a_full_beam():
    assert pattern(aimed(dfrc.Scenario(8), [9, 11], 0), [10])[0] > 5


def test_another_objective_keeps_its_limits_and_sweeps_one_beam():
    caps = [{"angle_deg": 70, "power": 0.1}]
    own = dfrc.Scenario(8, objective="worst_gain", caps=caps)
    turns = [aimed(own, [20.0], turn) for turn in range(12)]
    assert all(
        (s.objective, s.caps, s.targets_deg[0]) == (own.objective, own.caps, 20) for s in turns
    )
    assert np.diff(sorted([-60, 60, *(s.targets_deg[-1] for s in turns)])).max() < 20
