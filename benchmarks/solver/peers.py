"""General-purpose solvers on the same problems, for the benchmarks to stand beside."""

import sys
import time
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np

import dfrc
from dfrc.core.arrays import Complex

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from reference import Answer, paper_design, run

ACCURACY = 1e-6
SETTINGS = {
    "SCS": {"eps_abs": ACCURACY, "eps_rel": ACCURACY},
    "CLARABEL": {
        "tol_gap_abs": ACCURACY,
        "tol_gap_rel": ACCURACY,
        "tol_feas": ACCURACY,
        "max_threads": 1,
    },
}


def paper_form(
    scenario: dfrc.Scenario, H: Complex, sinr_db: float, noise_power: float, method: str
) -> Answer:
    """CVXPY with SCS on the paper's formulation. The time is that of the whole call."""
    start = time.perf_counter()
    answer = paper_design(scenario, H, sinr_db, noise_power, method, "SCS", **SETTINGS["SCS"])
    return replace(answer, solver_ms=1e3 * (time.perf_counter() - start))


def smallest_form(
    scenario: dfrc.Scenario,
    H: Complex,
    sinr_db: float,
    noise_power: float,
    method: str,
    solver: str = "SCS",
) -> Answer:
    """The kernel's own program: the short loss and K x K blocks. The time is the solver's alone."""
    users, antennas = H.shape
    unit = scenario.total_power / antennas
    norms = np.linalg.norm(H, axis=1)
    H, noise, gamma = H / norms[:, None], noise_power / unit / norms**2, 10 ** (sinr_db / 10)
    R = cp.Variable((antennas, antennas), hermitian=True)
    constraints = [R >> 0, cp.real(cp.diag(R)) == 1]
    if method == "zf":
        constraints.append(
            cp.diag(gamma * noise + cp.Variable(users, nonneg=True)) == H @ R @ H.conj().T
        )
    else:
        basis, factor = (part.conj().T for part in np.linalg.qr(H.conj().T))
        blocks = [cp.Variable((users, users), hermitian=True) for _ in range(users)]
        constraints += [block >> 0 for block in blocks]
        constraints.append(basis @ R @ basis.conj().T == sum(blocks))
        for k, c in enumerate(factor):
            powers = [cp.real(c @ block @ c.conj()) for block in blocks]
            constraints.append((1 + 1 / gamma) * powers[k] - sum(powers) >= noise[k])
    terms = unit * scenario.loss.matrices().reshape(-1, antennas**2).conj()
    loss = cp.sum_squares(cp.real(terms @ cp.vec(R, order="C")))
    return run(cp.Problem(cp.Minimize(loss), constraints), unit * R, solver, **SETTINGS[solver])


def agrees(answer: Answer, design: dfrc.Design) -> bool:
    """The same status and loss. Near the edge a peer's 1e-6 on the rows is 1e-3 on the loss."""
    if answer.status != design.status:
        return False
    return design.radar_loss is None or abs(answer.radar_loss / design.radar_loss - 1) < 1e-3
