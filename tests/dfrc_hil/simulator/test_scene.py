import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dfrc
from channels import rayleigh
from dfrc.core.errors import InputError
from dfrc_hil.hardware.boards import BOARDS
from dfrc_hil.hardware.radio import Settings
from dfrc_hil.link.connect import open_radio
from dfrc_hil.link.station import Station, Wiring
from dfrc_hil.simulator import Scene, Target
from dfrc_hil.simulator.air import Air
from radios import FREQ_HZ, random_words

SAMPLE = Path(__file__).parents[2] / "samples" / "scene-v1.toml"
EXPECTED = Scene(
    seed=5,
    ports=["user", "radar", "radar", "probe"],
    snr_db=30.5,
    probe_deg=10,
    targets=[Target(10, 6), Target(-35.5, 24.25, -14)],
)


@pytest.fixture
def load(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "scene.toml").write_bytes(text.encode(encoding))
        return Scene.from_toml(tmp_path / "scene.toml")

    return run


def sound(scene, users):
    with open_radio("sim:", scene) as radio:
        radio.configure(Settings(FREQ_HZ))
        station = Station(radio, dfrc.Scenario(radio.board.tx_ports), Wiring(range(users)))
        return station.sound().estimate(range(users))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_sample_as_windows_editors_save_it(encoding, load):
    assert Scene.from_toml(SAMPLE) == EXPECTED
    assert load(SAMPLE.read_text("utf-8").replace("\n", " \r\n"), encoding) == EXPECTED


def test_the_sample_of_a_room():
    scene = Scene.from_toml(SAMPLE.parent / "simulator" / "scene-v1-room.toml")
    assert scene.targets == (Target(15, 0, -30, range_m=4.5, speed_mps=-1, sideways_mps=0.5),)
    assert (scene.leakage_db, scene.clutter_db, scene.chain_delay_s) == (5, -3, 8e-9)
    offsets_ppm = Air(scene, BOARDS["fmcomms5"], user_radios=3).offsets_ppm
    assert offsets_ppm == [25, -12.5, pytest.approx(0, abs=25), 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("snr = 20", "did you mean 'snr_db'"),
        ("Seed = 1", "did you mean 'seed'"),
        ("[[target]]\nangle_deg = 1", "did you mean 'targets'"),
        ("[[targets]]\nangle = 1", "did you mean 'angle_deg'"),
        ("[[targets]]\nangle_deg = 1\nseed = 2", "above the first"),
        ("[targets]\nangle_deg = 1", r"\[\[targets\]\]"),
        ('ports = ["usr"]', "did you mean 'user'"),
        ('fading = "Raleigh"', "did you mean 'rayleigh'"),
        ("snr_db = 20,5", "decimal point"),
        ("fading = \u201ccables\u201d", "curly quotes"),
        (r'channel_file = "C:\Users\me\h.npy"', "single quotes"),
        (r'channel_file = "data\new.npy"', "single quotes"),
        ('snr_db = "20"', "snr_db must be a number"),
        ("snr_db = nan", "finite"),
        ("antennas = 1000", "at most 128"),
        ("delay_samples = 1e9", "4096"),
        ("delay_spread_s = 100", "delay_spread_s must be from 0 to 2e-06"),
        ('delay_spread_s = 1e-7\nfading = "room"', "goes with"),
        ("user_offsets_ppm = [60000]", "user_offsets_ppm must be from -200 to 200"),
        (r'rays_file = "data\rays.json"', "single quotes"),
        ('real_time = "yes"', "true or false"),
        ("[[targets]]\nangle_deg = 1\nspeed_mps = 1", "needs range_m"),
        ("[[targets]]\nangle_deg = 1\nrange_m = 1\ndelay_samples = 2", "both"),
        ("format_version = 2", "upgrade"),
    ],
)
def test_a_mistake_is_named_with_its_file(text, cause, load):
    with pytest.raises(InputError, match=f"scene.toml.*{cause}"):
        load(text)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"antennas": 10}, "board gives 4, the key antennas gives 10"),
        ({"ports": ["user"]}, "has 1 ports"),
        ({"tx_wiring": [0, 0, 1, 2]}, "tx_wiring"),
        ({"dead_tx": [4]}, "dead_tx"),
        ({"channel_file": "absent.npy"}, "absent.npy"),
    ],
)
def test_a_scene_that_does_not_fit_its_board(fields, cause):
    with pytest.raises(InputError, match=cause):
        Air(Scene(**fields), BOARDS["fmcomms5"])


SCALARS = st.sampled_from([0, 1, 3, -1, 0.5, 1e300, 2**70, True, "", "user", "cables", np.inf])
TABLES = st.dictionaries(
    st.sampled_from(["angle_deg", "gain_db", "range_m", "users"]), SCALARS, max_size=2
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=250)
@given(
    st.dictionaries(
        st.sampled_from([field.name for field in dataclasses.fields(Scene)]),
        SCALARS | TABLES | st.lists(SCALARS | TABLES, max_size=3),
        max_size=2,
    )
)
def test_any_values_give_a_working_scene_or_a_message(fields):
    try:
        radio = open_radio("sim:", Scene(**fields))
    except InputError as error:
        assert str(error)
        return
    with radio:
        radio.configure(Settings(FREQ_HZ))
        assert radio.capture(8, [0]).shape == (8, 1, 2)


@pytest.mark.parametrize("name", ["data/h.npy", r"data\h.npy"])
def test_a_channel_file_beside_the_scene_is_what_the_users_hear(name, load, tmp_path):
    H = 1e-6 * rayleigh(3, 0, 5)
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data" / "h.npy", H)
    lines = [f"channel_file = '{name}'", 'channel_select = { users = "0,2" }']
    scene = load("\n".join([*lines, "chain_gain_db = 0", "chain_phase_deg = 0"]))
    ratio = sound(scene, 2).channel / H[[0, 2]]
    np.testing.assert_allclose(ratio / ratio[0, 0], 1, atol=0.02)


@pytest.mark.parametrize("snr_db", [5, 25])
def test_snr_db_is_what_a_user_measures(snr_db):
    estimate = sound(Scene(snr_db=snr_db, chain_gain_db=0), 3)
    measured = np.mean(np.abs(estimate.channel) ** 2, axis=1) / estimate.noise_power
    np.testing.assert_allclose(10 * np.log10(measured), snr_db, atol=0.4)


def test_the_seed_fixes_every_sample():
    def samples(seed):
        with open_radio("sim:", Scene(seed, antennas=2)) as radio:
            radio.configure(Settings(FREQ_HZ))
            radio.transmit(random_words(256, 2) // 4)
            return radio.capture(512, [0, 1, 2])

    assert (samples(1) == samples(1)).all() and (samples(1) != samples(2)).mean() > 0.9


def test_drift_has_the_stated_power():
    air = Air(Scene(antennas=32, drift=0.01), None)
    before = air.channel[:32]
    air.drift()
    assert np.mean(np.abs(air.channel[:32] - before) ** 2) == pytest.approx(0.01, rel=0.1)
