import numpy as np
import pytest

import dfrc
from channels import rayleigh
from problems import random_problem
from promise import assert_promise
from reference import paper_design


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_the_backoff_is_the_least_to_a_tenth_of_a_db(method):
    reduced = 0
    for seed in range(150):
        scenario, H, sinr_db, noise = random_problem(seed, 10)
        sinr_db, design = np.add(sinr_db, 15), dfrc.Precoder(scenario).design
        result = design(H, sinr_db, noise, method, on_infeasible="reduce")
        if result.status == "infeasible":
            assert method == "zf"
            assert design(H, sinr_db - 60, noise, method).status != "optimal", seed
            continue
        assert_promise(scenario, H, sinr_db, noise, result)
        assert (result.status == "reduced") == (result.backoff_db > 0)
        if result.status == "reduced":
            reduced += 1
            lowered = sinr_db - result.backoff_db
            assert design(H, lowered + 0.1, noise, method).status == "infeasible", seed
            plain = design(H, lowered, noise, method)
            assert plain.radar_loss == pytest.approx(result.radar_loss, rel=1e-5)
    assert reduced > 30


def test_the_backoff_agrees_with_the_papers_form():
    scenario, H = dfrc.Scenario(antennas=5, grid_deg=np.arange(-90, 91)), rayleigh(3, 1, 5)
    result = dfrc.Precoder(scenario).design(H, 24, 0.01, on_infeasible="reduce")
    kept, beyond = (
        paper_design(scenario, H, 24 - result.backoff_db + more, 0.01, "sdr", "SCS", eps=1e-8)
        for more in (0, 0.1)
    )
    assert (kept.status, beyond.status) == ("optimal", "infeasible")
    assert result.radar_loss == pytest.approx(kept.radar_loss, rel=1e-5)


def test_one_user_is_reduced_to_the_matched_beam():
    h = rayleigh(1, 5)
    least = 90 - 10 * np.log10(np.abs(h).sum() ** 2 / 10 / 0.01)
    result = dfrc.Precoder().design(h, 90, 0.01, on_infeasible="reduce")
    assert least <= result.backoff_db <= least + 0.1


def test_every_four_user_channel_gets_an_answer_at_24_db():
    channels = rayleigh(4 * 500, 0).reshape(500, 4, 10)
    batch = dfrc.Precoder().design(channels, 24, 0.01, on_infeasible="reduce")
    assert set(batch.status) <= {"reduced", "optimal"}
    assert (batch.sinr_db >= 24 - batch.backoff_db[:, None] - 0.01).all()


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_a_deep_cap_on_a_user_is_met_by_reducing(method):
    H = rayleigh(3, 0, 8)
    scenario = dfrc.Scenario(antennas=8, caps=[{"vector": H[0].conj(), "power": 1e-8}])
    result = dfrc.Precoder(scenario).design(H, 12, 0.01, method, on_infeasible="reduce")
    # The cap is all that the user may receive: 60 dB under its noise.
    assert result.backoff_db == pytest.approx(72.05, abs=0.06)
