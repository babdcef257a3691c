import numpy as np
import pytest

import dfrc
from channels import rayleigh
from promise import assert_promise

PAPER = dfrc.Scenario()


def walk(correlation, steps, seed=0):
    g = np.random.default_rng(seed)
    H = rayleigh(4, g)
    for _ in range(steps):
        H = correlation * H + np.sqrt(1 - correlation**2) * rayleigh(4, g)
        yield H


def follow(calls):
    """Iterations with and without tracking, whose answers must agree."""
    warm, cold, counts = dfrc.Precoder(tracking=True), dfrc.Precoder(), []
    for H, sinr_db, method, scenario in calls:
        ours, theirs = (p.design(H, sinr_db, 0.01, method, scenario=scenario) for p in (warm, cold))
        assert ours.status == theirs.status
        if ours.status == "optimal":
            assert ours.radar_loss == pytest.approx(theirs.radar_loss, rel=1e-5)
            assert_promise(scenario, H, sinr_db, 0.01, ours)
        counts.append((ours.iterations, theirs.iterations))
    return np.array(counts[1:]).T


@pytest.mark.parametrize(("method", "share"), [("sdr", 0.5), ("zf", 0.6)])
def test_a_slow_channel_saves_iterations(method, share):
    warm, cold = follow((H, 12, method, PAPER) for H in walk(0.999, 100))
    assert warm.mean() <= share * cold.mean()


def test_users_own_phases_cost_nothing():
    g = np.random.default_rng(1)
    turned = (H * np.exp(2j * np.pi * g.random((4, 1))) for H in walk(0.999, 60))
    warm, cold = follow((H, 12, "sdr", PAPER) for H in turned)
    assert np.median(warm) <= np.median(cold) / 2


def test_unrelated_channels_start_cold():
    warm, cold = follow((H, 12, "sdr", PAPER) for H in walk(0, 40))
    assert np.array_equal(warm, cold)


def test_moving_beams_keep_the_state():
    beams = (PAPER.replace(targets_deg=(-40 + 0.2 * i, 0, 40)) for i in range(40))
    warm, cold = follow((H, 12, "sdr", s) for H, s in zip(walk(0.999, 40), beams, strict=True))
    assert warm.mean() < 0.7 * cold.mean()


def test_anything_may_change_between_calls():
    g = np.random.default_rng(3)

    def calls():
        for H in walk(0.999, 300):
            scenario = dfrc.Scenario(
                antennas=g.choice([9, 10], p=[0.1, 0.9]),
                targets_deg=g.uniform(-60, 60, g.choice([2, 3], p=[0.1, 0.9])),
                power_constraint=str(g.choice(["total", "per_antenna"], p=[0.1, 0.9])),
            )
            users, method = g.choice([3, 4], p=[0.1, 0.9]), g.choice(["zf", "sdr"], p=[0.1, 0.9])
            yield H[:users, : scenario.antennas], g.uniform(0, 24), str(method), scenario

    warm, cold = follow(calls())
    assert warm.mean() < 1.5 * cold.mean()


def test_a_batch_tracks_each_subcarrier():
    precoder = dfrc.Precoder(tracking=True)
    steps = zip(*(walk(0.999, 3, seed) for seed in range(16)), strict=True)
    first, _, last = (precoder.design(np.stack(step), 12, 0.01) for step in steps)
    assert np.median(last.iterations) <= np.median(first.iterations) / 2
