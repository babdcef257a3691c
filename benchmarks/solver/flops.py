"""The arithmetic that an iteration needs, and the most that this core can do."""

import ctypes
import os
import subprocess
import tempfile
import time
from pathlib import Path

import dfrc

_LOOP = """
#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif
typedef double vec __attribute__((vector_size(BYTES)));
volatile double sink = 0.5;
/* Twelve independent multiply-add chains fill the pipelines. Returns the flops done. */
double spin(long rounds) {
    vec sums[12], factor = (vec){0} + sink;
    for (int j = 0; j < 12; j++) sums[j] = factor + j;
    for (long i = 0; i < rounds; i++) {
#pragma GCC unroll 12
        for (int j = 0; j < 12; j++) sums[j] = sums[j] * factor + factor;
    }
    for (int j = 1; j < 12; j++) sums[0] += sums[j];
    sink = 0.5 + 0 * sums[0][0];
    return 2.0 * 12 * (BYTES / 8) * rounds;
}
"""


def peak_gflops() -> float:
    """Double-precision multiply-adds from registers, on one core."""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "spin.so"
        flags = ["-O2", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC", "-xc", "-"]
        command = [os.environ.get("CC", "cc"), *flags, "-o", str(library)]
        subprocess.run(command, input=_LOOP, text=True, check=True)
        spin = ctypes.CDLL(str(library)).spin
    spin.restype, spin.argtypes = ctypes.c_double, [ctypes.c_long]
    rates = []
    for _ in range(10):
        start = time.perf_counter()
        rates.append(spin(10_000_000) / (time.perf_counter() - start))
    return max(rates) / 1e9


def iteration_flops(scenario: dfrc.Scenario, users: int, method: str) -> float:
    """Real operations in the products and factorisations. Padding and step trials do not count."""
    m, k = scenario.antennas, users
    probes, targets = len(scenario.loss.probes), len(scenario.loss.targets)
    dense = targets + (k if method == "sdr" else 0)
    rows = probes + m + k + targets * (targets - 1)
    # In complex multiply-adds: the inverse, five products, and the beams' share of them.
    directions = 5.5 * m**3 + 13 * k * m * m
    readings = 5 * dense * m * m + 3 * dense**2 * m + 2 * k * m * (probes + dense)
    frame = 7.5 * m**3 if method == "zf" else 0
    # In real ones: the probes' Gram matrices by their Fourier form, and the Newton matrix.
    grams = 4 * m * m * (probes + m + dense)
    beams = (3 if method == "sdr" else 1) * k * rows**2 / 2
    newton = beams + probes**2 * rows / 2 + probes**3 / 6 + rows**3 / 6 + 2 * rows**2
    return 8 * (directions + readings + frame) + 2 * (grams + newton)
