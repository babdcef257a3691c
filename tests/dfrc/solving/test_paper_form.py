"""The kernel against the paper's unreduced programs. DFRC_PAPER_PROBLEMS lengthens the run."""

import os

import numpy as np
import pytest

import dfrc
from problems import random_problem
from promise import assert_promise
from reference import firm_design, paper_design

COUNT = int(os.environ.get("DFRC_PAPER_PROBLEMS", "0"))
# The reference takes many seconds for a large problem, so the quick run has few of them.
BLOCKS = [(range(s, s + 20), 16) for s in range(0, COUNT, 20)] or [
    (range(100, 120), 6),
    (range(120, 140), 6),
    (range(140, 145), 16),
]


@pytest.mark.parametrize(("seeds", "most_antennas"), BLOCKS)
@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_status_and_loss_agree(seeds, most_antennas, method):
    undecided = []
    for seed in seeds:
        scenario, H, sinr_db, noise = random_problem(seed, most_antennas)
        design = dfrc.Precoder(scenario).design(H, sinr_db, noise, method)
        assert design.status in ("optimal", "infeasible"), seed
        if design.status == "optimal":
            assert_promise(scenario, H, sinr_db, noise, design)
        answer = firm_design(scenario, H, sinr_db, noise, method)
        if answer.status == "undecided":
            undecided.append(seed)
            continue
        assert design.status == answer.status, seed
        if design.status == "optimal":
            assert design.radar_loss == pytest.approx(answer.radar_loss, rel=1e-5), seed
    assert len(undecided) <= len(seeds) // 10, undecided


@pytest.mark.parametrize("seed", range(12))
def test_radar_only_agrees(seed):
    scenario = random_problem(seed, 10)[0]
    design = dfrc.Precoder(scenario).design(method="radar")
    answer = paper_design(scenario, None, None, None, "radar", "SCS", eps=1e-9)
    assert design.radar_loss == pytest.approx(answer.radar_loss, rel=1e-5)
    assert np.trace(design.covariance).real == pytest.approx(1, rel=1e-9)
