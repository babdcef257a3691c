"""The kernel against the paper's unreduced programs. DFRC_PAPER_PROBLEMS lengthens the run."""

import os

import cvxpy as cp
import numpy as np
import pytest

import dfrc
from problems import random_problem
from promise import assert_promise
from reference import Answer, firm_design, paper_design

COUNT = int(os.environ.get("DFRC_PAPER_PROBLEMS", "0"))
# The reference takes many seconds for a large problem, so the quick run has few of them.
BLOCKS = [(range(s, s + 20), 16) for s in range(0, COUNT, 20)] or [
    (range(100, 120), 6),
    (range(120, 140), 6),
    (range(140, 146), 16),
]


def beams_alone_are_infeasible(scenario, H, sinr_db, noise):
    """With no radar signal and at most the power, the targets are second-order cones. Solvers
    decide those where they cannot decide the relaxation."""
    (K, M), norms = H.shape, np.linalg.norm(H, axis=1)
    W, amplitude = cp.Variable((M, K), complex=True), cp.Variable()
    gains, floors = (H / norms[:, None]) @ W, np.sqrt(noise) / norms
    constraints = [
        np.sqrt(gamma)
        * cp.norm(cp.hstack([floors[k] / floors.max(), *(gains[k, j] for j in range(K) if j != k)]))
        <= cp.real(gains[k, k])
        for k, gamma in enumerate(10 ** (np.broadcast_to(sinr_db, K) / 10))
    ]
    total = scenario.power_constraint == "total"
    constraints += (
        [cp.norm(W, "fro") <= amplitude] if total else [M**0.5 * cp.norm(W, axis=1) <= amplitude]
    )
    least = cp.Problem(cp.Minimize(amplitude), constraints).solve("CLARABEL")
    return (least * floors.max()) ** 2 > 1.001 * scenario.total_power


def judge(*asked):
    if beams_alone_are_infeasible(*asked[:4]):
        return Answer("infeasible")
    answer = firm_design(*asked)
    return (
        answer
        if answer.status != "undecided"
        else paper_design(*asked, "SCS", eps=1e-8, max_iters=40_000)
    )


@pytest.mark.parametrize(("seeds", "most_antennas"), BLOCKS)
@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_status_and_loss_agree(seeds, most_antennas, method):
    for seed in seeds:
        scenario, H, sinr_db, noise = random_problem(seed, most_antennas)
        design = dfrc.Precoder(scenario).design(H, sinr_db, noise, method)
        assert design.status in ("optimal", "infeasible"), seed
        if design.status == "optimal":
            assert_promise(scenario, H, sinr_db, noise, design)
        answer = judge(scenario, H, sinr_db, noise, method)
        if COUNT and answer.status == "undecided":
            continue
        assert design.status == answer.status, seed
        if design.status == "optimal":
            assert design.radar_loss == pytest.approx(answer.radar_loss, rel=1e-5), seed


@pytest.mark.parametrize("seed", range(12))
def test_radar_only_agrees(seed):
    scenario = random_problem(seed, 10)[0]
    design = dfrc.Precoder(scenario).design(method="radar")
    answer = paper_design(scenario, None, None, None, "radar", "SCS", eps=1e-9)
    assert design.radar_loss == pytest.approx(answer.radar_loss, rel=1e-5)
    assert np.trace(design.covariance).real == pytest.approx(1, rel=1e-9)
