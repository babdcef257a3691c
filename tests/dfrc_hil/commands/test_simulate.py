import signal
import subprocess
from pathlib import Path

import adi
import numpy as np
import pytest

from radios import simulated, spawned, strict_json


def test_it_serves_until_it_is_stopped():
    with spawned("simulate", "--board", "pluto-2r2t", "--port", 0, "--json") as process:
        started = strict_json(process.stdout.readline())
        assert started["uri"].startswith("ip:127.0.0.1:") and started["ports"] == ["user", "probe"]
        info = subprocess.run(["iio_info", "-u", started["uri"]], capture_output=True, timeout=60)
        assert b"2r2t" in info.stdout
        process.send_signal(signal.SIGTERM)
        assert process.communicate(timeout=60) == ("", "") and process.returncode == 0


def test_a_port_that_is_taken(cli):
    with simulated() as other:
        done = cli("simulate", "--port", other.port)
    assert done.code == 1 and "choose another" in done.err


def test_user_radios_are_plutos_in_the_same_air_to_a_plain_pyadi_script():
    scene = Path(__file__).parents[2] / "samples" / "simulator" / "scene-v1-room.toml"
    options = ("--scene", scene, "--user-radios", 2, "--probe-radio", "--port", 0, "--json")
    with spawned("simulate", *options) as process:
        started = strict_json(process.stdout.readline())
        array = adi.FMComms5(started["uri"])
        array.dds_single_tone(1_000_000, 0.9, 0)
        uris = [*started["user_uris"], started["probe_uri"]]
        for uri, ppm in zip(uris, (25, -12.5, 3), strict=True):
            pluto = adi.Pluto(uri)
            pluto.rx_buffer_size = 30720
            samples = pluto.rx()
            pluto.rx_destroy_buffer()
            tone_hz = 1000 * np.abs(np.fft.fft(samples))[500:1500].argmax() + 500e3
            assert tone_hz == pytest.approx(1e6 - ppm * 1e-6 * 2.45e9, abs=600)


@pytest.mark.parametrize(("count", "cause"), [(-1, "at least 0"), (33, "at most 32")])
def test_a_number_of_user_radios_that_cannot_be(count, cause, cli):
    done = cli("simulate", "--port", 0, "--user-radios", count)
    assert done.code == 1 and f"user radios must be {cause}" in done.err
