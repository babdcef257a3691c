"""The paper's own programs in CVXPY, unreduced: full M x M blocks, every grid angle, and alpha.

They take every objective and constraint of a scenario. Nothing here uses the product's loss,
steering vectors, scaling or recovery.
"""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import cvxpy as cp
import numpy as np

from promise import antenna_groups, limit_vector, steer


@dataclass
class Answer:
    #: "optimal", "infeasible", or "undecided" where the general solver gave no firm answer.
    status: str
    radar_loss: float | None = None
    covariance: np.ndarray | None = None
    solver_ms: float = 0.0
    iterations: int = 0


def hermitian(size):
    return cp.Variable((size, size), hermitian=True) if size > 1 else cp.Variable((1, 1))


def real(expression):
    return cp.real(expression) if expression.is_complex() else expression


def vectors(scenario, given, angles):
    if given is not None:
        return given
    return steer(scenario, angles)[0] if len(angles) else np.empty((0, scenario.antennas))


def pattern_loss(scenario, R):
    a = vectors(scenario, scenario.grid_vectors, scenario.grid)
    rows = (a.conj()[:, :, None] * a[:, None, :]).reshape(len(a), -1)
    errors = cp.Variable() * scenario.desired - real(rows @ cp.vec(R, order="C"))
    loss = cp.sum_squares(errors) / len(a)
    if scenario.hidden_weight:
        seen, modes = np.linalg.eigh(a.T @ a.conj() / len(a))
        escapes = modes * np.maximum(seen.mean() - seen, 0) @ modes.conj().T
        loss += scenario.hidden_weight * scenario.antennas * cp.square(real(cp.trace(escapes @ R)))
    targets = vectors(scenario, scenario.target_vectors, scenario.targets_deg)
    if pairs := list(itertools.combinations(targets, 2)):
        cross = cp.hstack([q.conj() @ R @ p for p, q in pairs])
        squares = cp.sum_squares(cp.real(cross)) + cp.sum_squares(cp.imag(cross))
        loss += scenario.cross_weight * squares / len(pairs)
    return loss


def least_information(scenario, R):
    """The inverse of the largest Cramer-Rao bound, and its size for an even covariance."""
    each, sizes = [], []
    for a, d in zip(*steer(scenario, scenario.targets_deg), strict=True):
        A = np.outer(a.conj(), a.conj())
        D = np.outer(d.conj(), a.conj()) + np.outer(a.conj(), d.conj())
        size = np.linalg.norm(D)
        A, D = A / np.linalg.norm(A), D / size
        DD, DA, AA = (cp.trace(x @ R @ y.conj().T) for x, y in ((D, D), (D, A), (A, A)))
        lost = cp.quad_over_lin(cp.hstack([cp.real(DA), cp.imag(DA)]), cp.real(AA))
        each.append(cp.real(DD) - lost)
        sizes.append(2 * size**2)
    unit = min(sizes)
    return cp.min(cp.hstack([x * (size / unit) for x, size in zip(each, sizes, strict=True)])), unit


def objective(scenario, R):
    """What to minimise, and the function that turns its least value into `radar_loss`."""
    if scenario.objective == "pattern":
        return pattern_loss(scenario, R), float
    power = scenario.total_power
    if scenario.objective == "crb":
        information, unit = least_information(scenario, R / power)
        return -information, lambda value: -1 / (value * unit * power)
    targets = vectors(scenario, scenario.target_vectors, scenario.targets_deg)
    unit = power * (np.abs(targets) ** 2).mean()
    gains = cp.hstack([real(a.conj() @ R @ a) for a in targets]) / unit
    total = cp.sum(gains) if scenario.objective == "total_gain" else cp.min(gains)
    return -total, lambda value: value * unit


def basis(scenario):
    """T in R = T X T^H. It stretches what the caps hold down, so that X has no tiny part."""
    share = scenario.total_power / scenario.antennas
    weight = np.eye(scenario.antennas, dtype=complex)
    for cap in scenario.caps:
        a = limit_vector(scenario, cap)
        weight += np.outer(a, a.conj()) * share / cap["power"]
    values, directions = np.linalg.eigh(weight)
    return directions * np.sqrt(share / values)


@dataclass
class Program:
    problem: cp.Problem
    covariance: cp.Expression
    radar_loss: Callable
    #: For SDR: each user's part of the covariance, and the radar's.
    blocks: list


def paper_problem(scenario, H, sinr_db, noise_power, method):
    """The problem, and its covariance."""
    whole = program(scenario, H, sinr_db, noise_power, method)
    return whole.problem, whole.covariance


def program(scenario, H, sinr_db, noise_power, method):
    """The paper's (15), (32) or (40), with the scenario's objective and constraints."""
    M = scenario.antennas
    X, blocks = hermitian(M), []
    T = basis(scenario) if scenario.caps else np.eye(M)

    def lift(X):
        return T @ X @ T.conj().T if scenario.caps else X

    R = lift(X)
    loss, radar_loss = objective(scenario, R)
    constraints = [X >> 0]
    for group in antenna_groups(scenario):
        power = real(cp.trace(np.diag(1.0 * group) @ R))
        constraints += [power == scenario.total_power * group.mean()]
    for sign, limits in ((1, scenario.caps), (-1, scenario.floors)):
        for limit in limits:
            a = T.conj().T @ limit_vector(scenario, limit) / np.sqrt(limit["power"])
            constraints += [sign * real(a.conj() @ X @ a) <= sign]
    if method != "radar":
        # Dividing a user's row by its noise's root changes no SINR, and helps the solver.
        K, H = len(H), H @ T
        scale = np.maximum(np.linalg.norm(H, axis=1), 1e-300) ** 0.5 * noise_power**0.25
        H, noise = H / scale[:, None], noise_power / scale**2
        gamma = 10 ** (np.broadcast_to(sinr_db, K) / 10)
        received = H @ X @ H.conj().T
        if method == "zf":
            constraints += [received[i, j] == 0 for i in range(K) for j in range(i)]
            constraints += [real(received[k, k]) >= gamma[k] * noise[k] for k in range(K)]
        else:
            blocks = [hermitian(M) for _ in range(K)]
            constraints += [block >> 0 for block in blocks] + [X - sum(blocks) >> 0]
            constraints += [
                (1 + 1 / gamma[k]) * real(H[k] @ blocks[k] @ H[k].conj())
                >= real(received[k, k]) + noise[k]
                for k in range(K)
            ]
            blocks = [lift(block) for block in (*blocks, X - sum(blocks))]
    return Program(cp.Problem(cp.Minimize(loss), constraints), R, radar_loss, blocks)


def run(problem, R, solver, **settings):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=solver, **settings)
    except cp.SolverError:
        return Answer("undecided")
    stats = {
        "solver_ms": 1e3 * problem.solver_stats.solve_time,
        "iterations": problem.solver_stats.num_iters,
    }
    if problem.status == "optimal":
        return Answer("optimal", float(problem.value), R.value, **stats)
    return Answer("infeasible" if problem.status == "infeasible" else "undecided", **stats)


def paper_design(scenario, H, sinr_db, noise_power, method="sdr", solver="CLARABEL", **settings):
    whole = program(scenario, H, sinr_db, np.asarray(noise_power), method)
    answer = run(whole.problem, whole.covariance, solver, **settings)
    if answer.status != "optimal":
        return answer
    blocks = [block.value for block in whole.blocks]
    if blocks and relies_on_negative_power(H, noise_power, blocks):
        return Answer("undecided")
    if scenario.objective == "crb" and answer.radar_loss >= 0:
        return Answer("undecided")
    return replace(answer, radar_loss=whole.radar_loss(answer.radar_loss))


def firm_design(scenario, H, sinr_db, noise_power, method):
    """Good to about 1e-6."""
    asked = scenario, H, sinr_db, noise_power, method
    return first_firm(partial(paper_design, *asked))


def first_firm(solve):
    """Which settings decide a hard problem turns on rounding, and so on the processor."""
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-7)
    attempts = [("SCS", {"eps": 1e-8, "max_iters": 2000})] + [
        ("CLARABEL", tolerances | {"static_regularization_constant": r, "max_step_fraction": step})
        for r, step in ((1e-7, 0.8), (1e-6, 0.99), (1e-8, 0.99), (1e-6, 0.7))
    ]
    answers = (solve(solver, **settings) for solver, settings in attempts)
    return next((each for each in answers if each.status != "undecided"), Answer("undecided"))


def relies_on_negative_power(H, noise_power, blocks):
    """Where the noise is near a solver's tolerance, slightly indefinite blocks can cancel it."""
    received = np.einsum("km,jmn,kn->jk", H, np.array(blocks), H.conj()).real
    return (np.minimum(received, 0).sum(axis=0) < -0.1 * np.asarray(noise_power)).any()
