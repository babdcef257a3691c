import re
import subprocess

import numpy as np
import pytest

import dfrc
from channels import rayleigh
from dfrc.core.request import check_request
from dfrc.solving import native
from problems import random_problem
from promise import assert_promise


@pytest.fixture
def on_every_path():
    def run(call):
        for path in native.available_paths():
            native.use_path(path)
            yield call()

    yield run
    native.use_path("auto")


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_all_paths_give_the_same_answers(on_every_path, method):
    for seed in range(60):
        scenario, H, sinr_db, noise = random_problem(seed, 40 if seed % 20 == 0 else 13)
        H, sinr_db = H[:12], np.resize(sinr_db, len(H[:12]))

        def call(scenario=scenario, asked=(H, sinr_db, noise, method)):
            return dfrc.Precoder(scenario).design(*asked)

        first, *others = on_every_path(call)
        for other in others:
            assert other.status == first.status != "failed"
            if first.status == "optimal":
                assert other.radar_loss == pytest.approx(first.radar_loss, rel=1e-5)


def test_an_unknown_path_is_refused():
    with pytest.raises(dfrc.InputError, match="avx2"):
        native.use_path("avx")


@pytest.mark.parametrize("twins", [False, True])
def test_the_split_is_the_scaled_channel(twins):
    H = 1e-5 * rayleigh(4, 0)
    H[2] = 3j * H[0] if twins else H[2]
    Q, C, noise = native.split_channel(dfrc.Scenario(total_power=5), check_request(H, 0, 1e-12))
    norms = np.linalg.norm(H, axis=1)
    assert np.allclose(C @ Q, H / norms[:, None], atol=1e-13)
    assert np.allclose(Q @ Q.conj().T, np.eye(4), atol=1e-13)
    assert noise == pytest.approx(1e-12 / 0.5 / norms**2)


@pytest.mark.parametrize("method", ["sdr", "zf"])
def test_recovery_repairs_a_slightly_indefinite_answer(method):
    scenario, H = dfrc.Scenario(), rayleigh(4, 2)
    request = check_request(H, 12, 0.01, method)
    exact = native.solve(scenario, request, None)
    Q = native.split_channel(scenario, request)[0]
    blocks = 10 * np.stack([np.outer(f, f.conj()) for f in (Q @ exact.w_comm).T])
    blocks[0] += 10 * Q @ exact.w_radar @ (Q @ exact.w_radar).conj().T
    covariance = 10 * exact.covariance - 1e-6 * np.eye(10)
    result = native.recover(scenario, request, covariance, blocks - 1e-7 * np.eye(4))
    assert_promise(scenario, H, 12, 0.01, result)
    assert result.radar_loss == pytest.approx(exact.radar_loss, rel=1e-5)
    assert native.recover(scenario, request, np.eye(10, dtype=complex), blocks) is None
    assert native.recover(scenario, request, covariance * np.nan, blocks) is None


def test_the_c_tests_pass_under_the_sanitizers(tmp_path, request):
    source = request.config.rootpath / "runtime" / "kernel"
    options = ["-DDFRC_TESTS=ON", "-DDFRC_WERROR=ON", "-DCMAKE_C_FLAGS=-Og"]
    subprocess.run(["cmake", "-S", source, "-B", tmp_path, *options], check=True)
    subprocess.run(["cmake", "--build", tmp_path, "--parallel", "2"], check=True)
    run = subprocess.run([tmp_path / "test_kernel"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.count("ok") == len(native.available_paths())


def test_the_c_tests_pass_on_neon(tmp_path, request):
    source = request.config.rootpath / "runtime" / "kernel"
    files = [source / name for name in ("src/api.c", "src/path.c", "tests/test_kernel.c")]
    flags = ["-std=c11", "-Og", "-Wall", "-Wextra", "-Werror", "-fno-sanitize-recover=all"]
    build = ["aarch64-linux-gnu-gcc", *flags, "-fsanitize=address,undefined", f"-I{source}/include"]
    subprocess.run([*build, *files, "-lm"], cwd=tmp_path, check=True)
    # The leak checker needs ptrace, which the emulator lacks.
    emulate = ["env", "ASAN_OPTIONS=detect_leaks=0", "qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"]
    run = subprocess.run([*emulate, tmp_path / "a.out", "4", "9"], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "path 4 ok\n"), run.stderr


def test_each_file_compiles_alone_and_only_linalg_has_vector_code():
    folder = native.source_folder()
    files = sorted(folder.glob("src/*/*.c"))
    check = ["cc", "-std=c11", "-fsyntax-only", "-Wall", "-Werror", f"-I{folder}/include"]
    subprocess.run([*check, *files], check=True)
    layers = ["linalg", "program", "ipm", "answer"]
    for path in folder.glob("src/*/*"):
        text = path.read_text()
        assert "simd.h" not in text or path.parent.name == "linalg", path
        used = set(re.findall(r'#include "\.\./(\w+)/', text))
        assert used <= set(layers[: layers.index(path.parent.name)]), path


def test_the_kernel_needs_only_libm_and_has_no_state(tmp_path):
    folder = native.source_folder()
    for name in ("api", "path"):
        command = [
            "cc",
            "-std=c11",
            "-O2",
            "-fno-pic",
            "-fno-stack-protector",
            f"-I{folder}/include",
        ]
        subprocess.run([*command, "-c", folder / "src" / f"{name}.c"], cwd=tmp_path, check=True)
    listing = subprocess.check_output(["nm", "-P", "api.o", "path.o"], cwd=tmp_path, text=True)
    symbols = [line.split()[:2] for line in listing.splitlines() if " " in line]
    needed = {name for name, kind in symbols if kind == "U"}
    allowed = "memcpy memmove memset cos sin sincos erfc exp log log10 sqrt dfrc_portable_routines"
    assert needed <= set(allowed.split())
    assert not [name for name, kind in symbols if kind in "bBdDC"]
