"""Cross-build dfrc-server for both ARM targets, and ask each for designs under QEMU.

    python benchmarks/service/arm.py FOLDER

This needs Debian's cross compilers and qemu-user. apt fetches each target's libzmq into FOLDER, to
be used again the next time; nothing is installed. It checks answers, and measures no speed.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from process import build_server, serve

import dfrc
from dfrc.net import keys

#: Debian's name, the toolchain file, the folder of its libraries, and the emulator.
TARGETS = (
    ("armhf", "cortex-a9.cmake", "arm-linux-gnueabihf", ("qemu-arm", "-cpu", "cortex-a9")),
    ("arm64", "aarch64.cmake", "aarch64-linux-gnu", ("qemu-aarch64", "-cpu", "cortex-a53")),
)


def fetch_libzmq(folder: Path, architecture: str) -> Path:
    """A root folder with libzmq and all that it needs."""
    root = folder / "root"
    if root.is_dir():
        return root
    for name in ("lists/partial", "archives/partial"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "status").touch()
    apt = [
        *("apt-get", "-qq", f"-oAPT::Architecture={architecture}"),
        *(f"-oAPT::Architectures={architecture}", f"-oDir::State::status={folder}/status"),
        *(f"-oDir::State={folder}", f"-oDir::Cache={folder}"),
        "-oAPT::Install-Recommends=0",
    ]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "--yes", "--download-only", "libzmq3-dev"], check=True)
    for package in folder.glob("archives/*.deb"):
        subprocess.run(["dpkg-deb", "--extract", package, folder / "unpacking"], check=True)
    return (folder / "unpacking").rename(root)


def ask(client: dfrc.Client) -> str:
    stack = np.random.default_rng(0).standard_normal((3, 4, 10, 2)).view(complex)[..., 0]
    cases = [
        ((stack[0], 12, 0.01), {}),
        ((stack[0], 12, 0.01, "zf"), {"channel_error_power": 1e-3}),
        ((stack[0], 40, 0.01), {"on_infeasible": "reduce", "scenario": dfrc.Scenario()}),
        ((stack, 9, 0.01), {"channel_error_power": 1e-3}),
        ((), {"method": "radar"}),
    ]
    for arguments, options in cases:
        local = dfrc.Precoder().design(*arguments, **options)
        remote = client.design(*arguments, **options, stream="arm")
        assert remote.status == local.status
        np.testing.assert_allclose(remote.radar_loss, local.radar_loss, rtol=1e-3)
    return f"{len(cases)} answers agree with the library's, over CURVE"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="for the targets' libraries")
    folder = parser.parse_args().folder.absolute()
    for architecture, toolchain, triplet, emulator in TARGETS:
        root = fetch_libzmq(folder / architecture, architecture)
        with tempfile.TemporaryDirectory() as name:
            options = (
                f"-DCMAKE_TOOLCHAIN_FILE={toolchain}",
                f"-DCMAKE_SYSROOT={root}",
                f"-DZMQ_LIBRARY={root}/usr/lib/{triplet}/libzmq.so",
            )
            program = (*emulator, "-L", root, build_server(Path(name, "export"), None, 4, *options))
            public, secret = keys.create(Path(name, "both"))
            with (
                serve("--secret-key", secret, "--allow", public, program=program) as (child, where),
                dfrc.Client(where, 120_000, server_key=public, secret_key=secret) as client,
            ):
                result = ask(client)
            assert child.returncode == 0
            print(f"{architecture}: {result}")


if __name__ == "__main__":
    main()
