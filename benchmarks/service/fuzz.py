"""Fuzz the C codec under the address and undefined-behaviour sanitizers.

    python benchmarks/fuzz.py [--inputs 20000000]

Exits 0 and prints the counts if no input made the sanitizers or an assertion complain.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import msgpack
import numpy as np

import dfrc
from dfrc.net import wire
from dfrc_codegen.export import export_native

ROOT = Path(__file__).parents[2]
H = np.array([[1, 1j, -1, 0.5], [1, -1, 1j, 2]])
SCENARIO = dfrc.Scenario(
    target_vectors=H, objective="worst_gain", caps=[{"vector": H[0] + 1, "power": 9.0}]
)


def seeds() -> bytes:
    """The released messages, and some with all that they lack."""
    base = {"v": 1, "op": "design", "channel": wire.encode_array(H), "sinr_db": 3, "noise_power": 1}
    messages = [
        base | {"id": {"ü": [1.5, b"\0", None, True], b"a": {"€": "𝄞"}}, "stream": 2**40},
        base | {"scenario": wire.scenario_fields(SCENARIO), "deadline_ms": 2.5},
        base | {"scenario": SCENARIO.to_dict() | {"antennas": None, "floors": [], "panel": None}},
    ]
    for channel in (H, np.stack([H, 0 * H])):
        design = dfrc.Precoder().design(channel, 3, 0.01, channel_error_power=1e-3)
        messages.append({"v": 1, "id": 7} | wire.reply_fields(design))
        messages.append({"v": 1, "id": 7} | wire.reply_fields(design, wire.encode_array_as_lists))
    for message in messages:
        for part in message.get("designs", [message] if "status" in message else []):
            part["solve_ms"] = 0.1
    samples = sorted((ROOT / "tests" / "samples").glob("wire-v1-re*.msgpack"))
    return b"".join([*map(msgpack.packb, messages), *(path.read_bytes() for path in samples)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--inputs", type=int, default=20_000_000)
    inputs = parser.parse_args().inputs
    compiler = ["cc", "-std=c11", "-O1", "-g", "-Wall", "-Wextra", "-Werror"]
    compiler += ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    compiler += ["-I.", "-Ikernel", "-Ikernel/include"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        export_native(folder, SCENARIO, "sdr", 2)
        (folder / "seeds").write_bytes(seeds())
        tested = [*folder.glob("kernel/codec/*.c"), "kernel/server/program/scenario.c"]
        traced = [*compiler, "-fsanitize-coverage=trace-pc", "-c", *tested]
        subprocess.run(traced, cwd=folder, check=True)
        driver = [ROOT / "runtime/kernel/tests/fuzz_codec.c", "description.c"]
        linked = [*compiler, *driver, *sorted(folder.glob("*.o")), "-lm", "-o", "fuzz"]
        subprocess.run(linked, cwd=folder, check=True)
        return subprocess.run([folder / "fuzz", folder / "seeds", str(inputs)]).returncode


if __name__ == "__main__":
    sys.exit(main())
