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
    front, sinr_rows = k + targets, k if method == "sdr" else 0
    rows = sinr_rows + k * k + targets * (targets - 1) + m + probes
    inverse_and_products = 4 + 5 * 8
    grams = 2 * (
        8 * m * m * (front + probes) + 8 * m * front * (front + probes) + 4 * m * probes**2
    )
    maps = 3 * (8 * front**2 * m + 4 * m * m * front) + 8 * m * m * front
    newton = 2 * probes**2 * (rows - sinr_rows) + probes**3 + rows**3 / 3 + 4 * rows**2
    blocks = sinr_rows * (inverse_and_products * k**3 + 4 * (k * (k + 1)) ** 2)
    return inverse_and_products * m**3 + grams + maps + newton + blocks
