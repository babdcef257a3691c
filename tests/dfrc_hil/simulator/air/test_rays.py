import copy
import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfrc.core.errors import InputError, TooLargeError
from dfrc_hil.simulator import Scene
from dfrc_hil.simulator.air import Air, rays, room

SAMPLE = Path(__file__).parents[3] / "samples" / "simulator" / "rays-v1.json"
FILES = [SAMPLE, *(Path(d) / "room.json" for d in [os.environ.get("DFRC_TEST_DATA")] if d)]
RAY = {"delay_s": 1e-8, "gain": [1, 0], "angle_deg": 0}
RATE_HZ = 30.72e6
BAND_HZ = np.linspace(-RATE_HZ / 2, RATE_HZ / 2, 2001)


def air_of(content, folder, **scene):
    (folder / "r.json").write_text(content if isinstance(content, str) else json.dumps(content))
    return Air(Scene(antennas=4, rays_file=str(folder / "r.json"), **scene), None)


@pytest.mark.parametrize(
    "scene",
    [*({"rays_file": str(file)} for file in FILES), {"fading": "room"}, {"delay_spread_s": 1e-7}],
)
def test_every_user_has_unit_mean_power_and_the_first_fade_over_the_band(scene):
    channel = Air(Scene(antennas=4, **scene), None, 1).user_channel(BAND_HZ, RATE_HZ)
    np.testing.assert_allclose(np.mean(np.abs(channel) ** 2, axis=(1, 2)), [1] * 5, rtol=2e-3)
    assert np.ptp(np.abs(channel[:2]), axis=2).min() > 0.03


@pytest.mark.parametrize("spread_s", [3e-8, 1e-7])
def test_a_delay_spread_is_what_the_response_shows(spread_s):
    air = Air(Scene(antennas=4, delay_spread_s=spread_s), None, 1)
    offsets_hz = (np.arange(4096) - 2048) / (80 * spread_s)
    profiles = np.abs(np.fft.ifft(air.user_channel(offsets_hz, RATE_HZ) * np.hanning(4096))) ** 2
    delays_s = np.fft.fftfreq(4096, 1 / (80 * spread_s))
    for profile in profiles.sum(axis=1):
        variance = np.cov(delays_s, aweights=profile, ddof=0)
        assert np.sqrt(variance) == pytest.approx(spread_s, rel=0.02)


def test_drift_renews_rays_as_it_does_flat_fading():
    air = Air(Scene(antennas=64, delay_spread_s=1e-7, drift=0.3, ports=["user"]), None, 1)
    before = air.user_channel(BAND_HZ[::20], RATE_HZ)
    air.drift()
    air.drift(air.user_radio_ports[0])
    change = air.user_channel(BAND_HZ[::20], RATE_HZ) - np.sqrt(0.7) * before
    np.testing.assert_allclose(np.mean(np.abs(change) ** 2, axis=(1, 2)), 0.3, rtol=0.35)


@pytest.mark.parametrize("seed", range(5))
def test_the_rooms_users_stand_apart_with_the_direct_ray_first_and_strongest(seed):
    users = room.users(np.random.default_rng(seed), 4)
    for user in users:
        assert user.delays_s.argmin() == np.abs(user.gains).argmax()
        assert 8e-9 < user.delays_s.min() < user.delays_s.max() < 1e-7
        assert np.abs(user.departures_deg).max() < 90
    sines = [np.sin(np.radians(user.departures_deg[user.delays_s.argmin()])) for user in users]
    assert np.diff(np.sort(sines)).min() > 0.24


@pytest.mark.parametrize("walker", room.ROOM.targets)
def test_the_rooms_walkers_go_to_and_fro_within_its_walls(walker):
    times_s = np.arange(0.005, 30, 0.01)
    angles_deg, ranges_m, speeds_mps = np.transpose([walker.at(time_s) for time_s in times_s])
    places = ranges_m * np.exp(1j * np.radians(angles_deg))
    assert 1 < places.real.min() < places.real.max() < 6.7 and np.abs(places.imag).max() < 3.6
    means = (speeds_mps[1:] + speeds_mps[:-1]) / 2
    np.testing.assert_allclose(np.diff(ranges_m) / 0.01, means, atol=1e-3)
    assert np.count_nonzero(np.diff(np.sign(speeds_mps))) == 7


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"users": [', "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ([RAY], "must be an object"),
        ({}, "neither users nor clutter"),
        ({"user": [[RAY]]}, "did you mean 'users'"),
        ({"users": [RAY]}, r"users\[0\] must be a list"),
        ({"users": [[RAY], []]}, r"users\[1\] has no rays"),
        ({"users": [[RAY, 3]]}, r"users\[0\]\[1\] must be an object"),
        ({"users": [[{"delay_s": 0, "gain": [1, 0]}]]}, "has no angle_deg"),
        ({"users": [[RAY | {"angle": 1}]]}, "did you mean 'angle_deg'"),
        ({"users": [[RAY | {"gain": 1}]]}, r"\[real, imaginary\]"),
        ({"users": [[RAY | {"gain": [0, 0]}]]}, "every gain of .* is zero"),
        ({"users": [[RAY | {"gain": [float("nan"), 0]}]]}, "gain must be finite"),
        ({"users": [[RAY | {"delay_s": 13.5}]]}, "delay_s, in seconds, must be from 0 to 5e-05"),
        ({"users": [[RAY | {"angle_deg": "12"}]]}, "angle_deg must be a number"),
        ({"clutter": [RAY]}, r"clutter\[0\] has an unknown key 'angle_deg'"),
        ({"users": [[RAY]], "format_version": 2}, "upgrade"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_named_with_its_file_and_place(content, cause, tmp_path):
    with pytest.raises(InputError, match=rf"r\.json.*{cause}"):
        air_of(content, tmp_path)


def test_files_that_are_too_large_absent_or_without_the_clutter_asked_for(tmp_path):
    for content in (" " * (rays.MAX_BYTES + 1), {"users": [[RAY] * 1001]}, {"users": [[]] * 257}):
        with pytest.raises(TooLargeError, match="limit"):
            air_of(content, tmp_path)
    with pytest.raises(InputError, match=r"cannot read absent\.json"):
        Air(Scene(rays_file="absent.json"), None)
    with pytest.raises(InputError, match="has no clutter"):
        air_of({"users": [[RAY]]}, tmp_path, clutter_db=0)


@pytest.mark.filterwarnings("error")
@settings(max_examples=150, deadline=None)
@given(
    st.lists(st.integers(0, 5), min_size=1, max_size=5),
    st.sampled_from([0, -1, 1e-320, 1.7e308, 10**400, True, None, "", [], {}, [[]], [1e308] * 2]),
)
def test_any_value_anywhere_gives_finite_channels_or_a_message(tmp_path_factory, route, value):
    content = node = json.loads(SAMPLE.read_text())
    for step in route:
        if isinstance(node, (list, dict)):
            parent, keys = node, list(node) if isinstance(node, dict) else range(len(node))
            node = parent[key := keys[step % len(keys)]]
    parent[key] = copy.deepcopy(value)
    try:
        air = air_of(content, tmp_path_factory.getbasetemp(), clutter_db=0)
    except InputError as error:
        assert "r.json" in str(error)
    else:
        assert np.isfinite(air.user_channel([0, 1e6], RATE_HZ)).all()
        assert all(np.isfinite(p.receive).all() for p in air.still_paths(range(9), RATE_HZ))


def test_rays_that_cancel_leave_a_user_in_silence(tmp_path):
    air = air_of({"users": [[RAY, RAY | {"gain": [-1, 0]}]]}, tmp_path)
    assert np.abs(air.user_channel(BAND_HZ, RATE_HZ)[0]).max() < 1e-9
