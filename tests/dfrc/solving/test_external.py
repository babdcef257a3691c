"""`Precoder` around a solver that is not the kernel."""

from dataclasses import replace

import numpy as np
import pytest

import dfrc
from channels import rayleigh
from dfrc.solving import native

H = rayleigh(4, 2)


class Plugin:
    name = "plugin"

    def __init__(self, spoil=lambda design: design, extra_db=0):
        self.spoil, self.extra_db = spoil, extra_db

    def solve(self, scenario, request):
        assert request.on_infeasible == "report"
        stricter = replace(request, sinr_db=request.sinr_db + self.extra_db)
        return self.spoil(native.solve(scenario, stricter, None))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda d: replace(d, w_comm=d.w_comm * (1 + 1e-8)),
        lambda d: replace(d, w_comm=d.w_comm[:, ::-1]),
        lambda d: replace(d, w_comm=d.w_comm * np.nan),
        lambda d: replace(d, w_comm=d.w_comm.T),
        lambda d: replace(d, w_comm=None),
        lambda d: replace(d, status="reduced"),
        lambda d: replace(d, status="solved"),
    ],
)
def test_a_wrong_precoder_never_leaves(spoil):
    result = dfrc.Precoder(solver=Plugin(spoil)).design(H, 12, 0.01)
    assert (result.status, result.w_comm, result.radar_loss) == ("failed", None, None)


@pytest.mark.parametrize(("extra_db", "status"), [(-0.008, "optimal"), (-0.012, "failed")])
def test_the_sinr_tolerance(extra_db, status):
    assert dfrc.Precoder(solver=Plugin(extra_db=extra_db)).design(H, 20, 0.01).status == status


def test_figures_are_measured_and_not_taken_on_trust():
    boasting = Plugin(lambda d: replace(d, radar_loss=0.0, sinr_db=d.sinr_db + 10))
    result = dfrc.Precoder(solver=boasting).design(H, 12, 0.01)
    assert result.radar_loss == pytest.approx(0.315789, rel=1e-5)
    assert result.sinr_db.min() == pytest.approx(12, abs=0.01)


@pytest.mark.parametrize("extra_db", [0, 7.3])
@pytest.mark.parametrize("sinr_db", [20, 30])
def test_reducing_finds_a_stricter_models_own_edge(extra_db, sinr_db):
    asked = {"noise_power": 0.01, "on_infeasible": "reduce"}
    result = dfrc.Precoder(solver=Plugin(extra_db=extra_db)).design(H, sinr_db, **asked)
    kernel = dfrc.Precoder().design(H, sinr_db + extra_db, **asked)
    assert result.status == kernel.status
    assert result.backoff_db == pytest.approx(kernel.backoff_db, abs=0.1)
