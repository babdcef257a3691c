"""The clients in examples/clients, built and run against both servers."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import zmq

import dfrc
from channels import rayleigh

CLIENTS = Path(__file__).parents[4] / "examples" / "clients"
STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]
H = rayleigh(4, 2)


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def test_c_client(endpoint, tmp_path):
    program, source = tmp_path / "dfrc_client", CLIENTS / "dfrc_client.c"
    build = run("cc", "-std=c11", *STRICT, source, "-o", program, "-lzmq", "-lmsgpackc")
    assert build.returncode == 0, build.stderr
    numbers = " ".join(map(repr, H.view(float).ravel().tolist()))

    solved = run(program, endpoint, "4", "10", "12", "0.01", input=numbers)
    status, loss, *rows = solved.stdout.splitlines()
    local = dfrc.Precoder().design(H, 12, 0.01)
    assert (solved.returncode, status, float(loss)) == (0, "optimal", local.radar_loss)
    np.testing.assert_array_equal(np.loadtxt(rows[:10]).view(complex), local.w_comm)
    np.testing.assert_array_equal(np.loadtxt(rows[10:]).view(complex), local.w_radar)

    hopeless = run(program, endpoint, "4", "10", "40", "0.01", input=numbers)
    assert (hopeless.returncode, hopeless.stdout) == (1, "infeasible\n")
    wrong = run(program, endpoint, "4", "10", "12", "-1", input=numbers)
    assert wrong.returncode == 1 and "noise_power must be positive" in wrong.stderr


SCRIPT = """
load in.mat; addpath(folder);
plain = dfrc_design(endpoint, H, 12, 0.01);
options = dfrc_design(endpoint, H, [3 4 5 6], 0.01, 'method', 'zf', 'stream', 'lab', ...
    'channel_error_power', 1e-3, 'scenario', struct('targets_deg', beams, 'antennas', 10));
batch = dfrc_design(endpoint, stack, [24 24 24 24; 9 9 9 9], 0.01);
radar = dfrc_design(endpoint, [], [], [], 'method', 'radar');
try, dfrc_design(endpoint, H, 12, 0.01, 'metod', 'zf'); catch e, refused = e.identifier; end
try, dfrc_design(mute, H, 12, 0.01, 'timeout_ms', 50); catch e, silent = e.identifier; end
single_user = dfrc_design(endpoint, real(H(1, :)), 12, 0.01);
save('-v7', 'out.mat', 'plain', 'options', 'batch', 'radar', 'refused', 'silent', 'single_user');
"""


def test_matlab_function_under_octave(endpoint, kind, tmp_path):
    beams = [-20.0, 35.0] if kind == "dfrc serve" else [-40.0, 0.0, 40.0]
    folder = CLIENTS / "matlab"
    build = run("mkoctfile", "--mex", *STRICT, folder / "dfrc_exchange.c", "-lzmq", cwd=tmp_path)
    assert build.returncode == 0, build.stderr
    stack = np.stack([rayleigh(4, 0), H])
    with zmq.Context.instance().socket(zmq.ROUTER) as mute:
        mute.bind("tcp://127.0.0.1:*")
        inputs = {"H": H, "stack": stack.transpose(1, 2, 0), "folder": str(folder), "beams": beams}
        inputs |= {"endpoint": endpoint, "mute": mute.last_endpoint.decode()}
        scipy.io.savemat(tmp_path / "in.mat", inputs)
        octave = run("octave-cli", "--norc", "--no-history", "--eval", SCRIPT, cwd=tmp_path)
    assert octave.returncode == 0, octave.stderr
    got = scipy.io.loadmat(tmp_path / "out.mat", simplify_cells=True)

    precoder = dfrc.Precoder()
    moved = dfrc.Scenario(targets_deg=beams)
    robust = precoder.design(H, [3, 4, 5, 6], 0.01, "zf", channel_error_power=1e-3, scenario=moved)
    for remote, local in [
        (got["plain"], precoder.design(H, 12, 0.01)),
        (got["batch"][1], precoder.design(H, 9, 0.01)),
        (got["radar"], precoder.design(method="radar")),
        (got["single_user"], precoder.design(H[:1].real, 12, 0.01)),
    ]:
        assert (remote["status"], remote["radar_loss"]) == ("optimal", local.radar_loss)
        np.testing.assert_array_equal(remote["w_radar"], local.w_radar)
        np.testing.assert_array_equal(remote["w_comm"].ravel(), local.w_comm.ravel())
    assert got["options"]["radar_loss"] == pytest.approx(robust.radar_loss, rel=1e-3)
    assert got["options"]["outage"].shape == (4,)
    assert got["batch"][0]["status"] == "infeasible"
    assert (got["refused"], got["silent"]) == ("dfrc:bad_request", "dfrc:timeout")
