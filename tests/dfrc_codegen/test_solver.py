"""Generated solvers against known answers and the kernel."""

import shlex
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dfrc
from benchmarks.service.process import serve
from channels import KNOWN_ANSWERS, rayleigh
from dfrc import metrics
from dfrc.cli import main
from dfrc.core.errors import UnsupportedError
from dfrc.net.service import Service
from dfrc_codegen import GeneratedSolver
from promise import assert_promise
from serving import PATIENCE_S, Bare, outcome, request
from sized_problems import sized_problem

kernel = dfrc.Precoder().design


def test_known_answers_through_the_service(built):
    paper = dfrc.Scenario()
    with (
        serve("--solver", "cvxpygen") as (_, endpoint),
        dfrc.Client(endpoint, timeout_ms=1000 * PATIENCE_S) as client,
    ):
        assert client.info()["solver"] == "cvxpygen"
        for name, H, sinr_db, noise, *losses in KNOWN_ANSWERS:
            for method, loss in zip(("sdr", "zf"), losses, strict=True):
                # The service finds a build that is newer than itself.
                built(10, len(H), method)
                design = client.design(H, sinr_db, noise, method)
                assert design.status == ("infeasible" if loss is None else "optimal"), name
                if loss is not None:
                    measured = metrics.radar_loss(design.covariance, paper)
                    assert [design.radar_loss, measured] == pytest.approx([loss] * 2, rel=1e-3)
                    assert_promise(paper, H, sinr_db, noise, design)


@pytest.mark.parametrize("method", ["sdr", "zf"])
@pytest.mark.parametrize(("antennas", "users", "count"), [(10, 4, 100), (3, 3, 150), (1, 1, 30)])
def test_agreement_with_the_kernel(built, method, antennas, users, count):
    precoder, seen = built(antennas, users, method), Counter()
    for seed in range(count):
        scenario, *asked = sized_problem(seed, antennas, users)
        design = precoder.design(*asked, method, scenario=scenario)
        expected = kernel(*asked, method, scenario=scenario)
        assert design.status == expected.status, seed
        seen[design.status] += 1
        if design.status == "optimal":
            floor = 1e-9 * scenario.total_power**2
            assert design.radar_loss == pytest.approx(expected.radar_loss, 1e-3, floor), seed
            assert_promise(scenario, *asked, design)
    assert min(seen["optimal"], seen["infeasible"]) >= 3


def test_one_radar_build_serves_any_users(built):
    precoder, scenario = built(3, None, "radar"), dfrc.Scenario(antennas=3)
    loss = kernel(method="radar", scenario=scenario).radar_loss
    alone = precoder.design(method="radar", scenario=scenario)
    beside = precoder.design(rayleigh(2, 0, 3), 12, 0.01, "radar")
    assert [alone.radar_loss, beside.radar_loss] == pytest.approx([loss] * 2, rel=1e-3)
    assert beside.w_comm.shape == (3, 2) and not beside.w_comm.any()


@pytest.mark.parametrize("method", ["sdr", "zf"])
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_unit_of_the_channel_does_not_matter(built, method, scale):
    design = built(10, 4, method).design(scale * rayleigh(4, 2), 12, 0.01 * scale**2, method)
    assert design.radar_loss == pytest.approx({"sdr": 0.315789, "zf": 0.327734}[method], rel=1e-3)


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_a_user_without_a_channel_is_infeasible(built, method):
    H = rayleigh(3, 0, 3) * [[1], [0], [1]]
    assert built(3, 3, method).design(H, 0, 0.01, method).status == "infeasible"


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_reduced_targets_and_the_edge_of_feasibility(built, method):
    precoder, H = built(10, 4, method), rayleigh(4, 0)
    design = precoder.design(H, 24, 0.01, method, on_infeasible="reduce")
    expected = kernel(H, 24, 0.01, method, on_infeasible="reduce")
    assert design.status == "reduced"
    assert design.backoff_db == pytest.approx(expected.backoff_db, abs=0.11)
    assert_promise(dfrc.Scenario(), H, 24, 0.01, design)
    beyond = 24.2 - expected.backoff_db
    assert precoder.design(H, beyond, 0.01, method).status == "infeasible"


def test_an_outage_margin(built):
    asked = {"channel_error_power": 1e-3, "outage": 0.05}
    design = built(10, 4, "zf").design(rayleigh(4, 2), 12, 0.01, "zf", **asked)
    expected = kernel(rayleigh(4, 2), 12, 0.01, "zf", **asked)
    assert design.status == expected.status == "optimal"
    assert design.radar_loss == pytest.approx(expected.radar_loss, rel=1e-2)
    assert design.sinr_db.min() > 12.1


def test_a_deadline_ends_the_iteration(built):
    precoder, H = built(10, 4, "sdr"), rayleigh(4, 2)
    whole = precoder.design(H, 12, 0.01)
    design = precoder.design(H, 12, 0.01, deadline_ms=0.5)
    assert design.status == "timeout"
    assert design.iterations < whole.iterations
    if design.w_comm is not None:
        assert_promise(dfrc.Scenario(), H, 12, 0.01, design)


def test_threads_and_batches_give_the_bits_of_a_lone_call(built):
    precoder = built(3, 3, "sdr")
    channels = np.stack([rayleigh(3, seed, 3) for seed in range(60)])

    def design(H):
        return precoder.design(H, 6, 0.01)

    alone = [design(H) for H in channels]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(design, channels))
    assert sum(each.status == "optimal" for each in alone) > 30
    for expected, *others in zip(alone, together, design(channels), strict=True):
        for other in others:
            assert other.status == expected.status
            np.testing.assert_array_equal(other.w_comm, expected.w_comm)


GROWTH = """
import sys, numpy as np, psutil, dfrc
design = dfrc.Precoder(solver="cvxpygen").design
channels = np.random.default_rng(0).standard_normal((5100, 3, 6)).view(complex)
for index, H in enumerate(channels):
    if index == 100:
        before = psutil.Process().memory_info().rss
    assert design(H, 3, 0.001, "zf").status in ("optimal", "infeasible")
print(psutil.Process().memory_info().rss - before, "cvxpy" in sys.modules)
"""


def test_5000_solves_leak_nothing_and_never_import_cvxpy(built):
    built(3, 3, "zf")
    growth, imported = subprocess.check_output([sys.executable, "-c", GROWTH], text=True).split()
    assert int(growth) < 5e6
    assert imported == "False"


def test_a_request_never_compiles_and_names_the_command_that_does(monkeypatch):
    asked = request(rayleigh(1, 0, 2), method="zf")
    with Service(solver="cvxpygen") as service, Bare(service.endpoint) as bare:
        with monkeypatch.context() as patch:
            patch.setattr(subprocess, "Popen", None)
            reply = bare.ask(asked)
        assert outcome(reply) == "unsupported"
        command = shlex.split(reply["error"]["message"].partition("run: ")[2])
        assert command[0] == "dfrc" and main(command[1:]) == 0
        assert outcome(bare.ask(asked)) == "optimal"


def test_the_remedy_names_a_chosen_cache(tmp_path):
    solver = GeneratedSolver(cache_dir=tmp_path / "my cache")
    with pytest.raises(UnsupportedError) as caught:
        dfrc.Precoder(solver=solver).design(rayleigh(4, 2), 12, 0.01)
    words = shlex.split(str(caught.value).partition("run: ")[2])
    assert words[:3] == ["env", f"DFRC_CACHE_DIR={tmp_path / 'my cache'}", "dfrc"]
    assert not list(tmp_path.iterdir())


def test_a_loss_with_many_terms_asks_for_its_scenario():
    scenario = dfrc.Scenario(antennas=16, targets_deg=np.linspace(-60, 60, 12))
    with pytest.raises(UnsupportedError, match=r"room for this scenario's loss.*--scenario"):
        dfrc.Precoder(scenario, "cvxpygen").design(rayleigh(2, 0, 16), 12, 0.01)


def test_a_size_beyond_generation_points_to_the_kernel():
    with pytest.raises(UnsupportedError, match="only the native solver"):
        dfrc.Precoder(solver="cvxpygen").design(rayleigh(2, 0, 128), 12, 0.01)


def test_a_size_that_only_a_short_loss_can_reach_asks_for_its_scenario():
    scenario = dfrc.Scenario(antennas=80, grid_deg=np.arange(-40, 41))
    with pytest.raises(UnsupportedError, match="--antennas 80 --scenario"):
        dfrc.Precoder(scenario, "cvxpygen").design(rayleigh(1, 0, 80), 12, 0.01)
