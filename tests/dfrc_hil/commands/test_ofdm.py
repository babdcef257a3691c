"""The radio commands with --waveform ofdm."""

import json
from pathlib import Path

import numpy as np
import pytest
import sigmf
from matplotlib.image import imread
from py3gpp import nrOFDMDemodulate

import dfrc
from dfrc.files.design_files import save_design
from dfrc_hil.link import results
from dfrc_hil.link.loop import BaseLoop
from dfrc_hil.phy.loopback import complex_noise
from dfrc_hil.phy.ofdm import frames, receiver, sync
from dfrc_hil.phy.ofdm.numerology import at_rate
from dfrc_hil.simulator import Scene, Simulator
from radios import at, radiated_db, strict_json

SAMPLES = Path(__file__).parents[2] / "samples"
OFDM = ("--waveform", "ofdm")
IN_PROCESS = ("--uri", "sim:", "--freq", "2.4GHz", "--antennas", 4, *OFDM)
NARROW = (*IN_PROCESS, "--rate", "7.68MS/s")
FOUR = dfrc.Scenario(antennas=4)


@pytest.fixture
def no_plot(monkeypatch):
    monkeypatch.setattr(results, "save_plot", lambda *_: None)


@pytest.fixture
def bench():
    scene = Scene(fading="room", chain_delay_s=8e-9, user_offsets_ppm=[20, -25])
    with Simulator("fmcomms5", scene, user_radios=2, probe_radio=True) as simulator:
        yield simulator


def users(simulator):
    return [word for uri in simulator.user_uris for word in ("--user-uri", uri)]


def test_from_a_probes_radio_to_users_on_their_own(bench, cli):
    done = cli("calibrate", *at(bench), *OFDM, "--probe-uri", bench.probe_uri)
    assert done.code == 0 and "delay (ns)" in done.out and "Ripple" in done.out
    done = cli("loop", *at(bench), *OFDM, *users(bench), "--rounds", 2, "--record", "run")
    document = results.FORMAT.read("out/loop.json")
    assert done.code == 0 and document["calibrated"] and document["format_version"] == 2
    assert document["radio"]["rate_hz"] == 30.72e6
    assert radiated_db(bench) < -130  # The LO stays on, to keep the calibration.
    for result, line in zip(document["rounds"], done.out.splitlines()[1:], strict=False):
        assert min(result["measured_sinr_db"]) > 11 and result["payload_intact"] == [True, True]
        assert line.split()[-2:] == ["0", "26.7"]
    assert np.shape(document["band"]["measured_sinr_db"]) == (2, 51)
    assert imread("out/loop.png").std() > 0.05

    layout = frames.sounding_layout(at_rate(30.72e6), 4)
    samples = 2**15 * sigmf.fromfile("run-user1").read_samples(0, sync.capture_length(layout))
    noise = receiver.estimate_channel([sync.receive(samples, layout, 2.4e9)], layout).noise_power
    assert noise.mean() == pytest.approx(document["rounds"][0]["noise_power"][1], rel=1e-3)


def test_losing_a_user_names_it_mutes_the_array_and_keeps_the_rounds(
    bench, cli, monkeypatch, no_plot
):
    step = BaseLoop.step

    def unplugging(loop):
        if len(loop.rounds) == 1:
            bench.lose(bench.user_uris[1])
        return step(loop)

    monkeypatch.setattr(BaseLoop, "step", unplugging)
    done = cli("loop", *at(bench), *OFDM, "--rate", 3.84e6, *users(bench), "--json")
    saved = strict_json(Path("out/loop.json").read_text())
    assert done.code == 1 and len(saved["rounds"]) == 1 and radiated_db(bench) == -np.inf
    assert f"user 1's radio at {bench.user_uris[1]} has gone away" in saved["stopped"]


def test_users_on_radios_come_before_those_on_ports(cli, no_plot):
    mixed = ("--user-uri", "sim:user0", "--users", 2, "--sinr-db", "20,12", "--radar-ports", "none")
    (result,) = cli("loop", *NARROW, *mixed, "--rounds", 1, "--json").json["rounds"]
    assert abs(result["carrier_offset_hz"][0]) > 1000 > 20 * abs(result["carrier_offset_hz"][1])
    assert result["measured_sinr_db"][0] > 19 and all(result["payload_intact"])


@pytest.mark.parametrize(
    ("command", "words", "cause"),
    [
        ("loop", ["--user-uri", "{0}"], "--user-uri needs --waveform ofdm"),
        ("calibrate", ["--probe-uri", "{0}"], "--probe-uri needs --waveform ofdm"),
        ("calibrate", [*OFDM, "--probe-uri", "{0}", "--probe-port", 1], "cannot go with"),
        ("loop", [*OFDM, "--rate", 1e6], "must be one of 3.84e6"),
        ("loop", [*OFDM, "--user-uri", "{0}", "--user-uri", "{0}"], "is also user 0's radio"),
        ("loop", [*OFDM, "--user-uri", "{0}", "--user-uri", "{1}", "--users", 1], "--users"),
        ("loop", [*OFDM, "--user-uri", "{0}", "--users", 2, "--antennas", 1], "more users"),
        ("loop", [*OFDM, "--user-uri", "{0}", "--freq", 5e9], "frequency"),
        ("loop", [*OFDM, "--radar-ports", "0,1,2,3"], "radios of their own with --user-uri"),
        ("transmit", [*OFDM, "--user-uri", "{0}", "--design", "any.npz"], "cannot go with"),
        ("transmit", [*OFDM, "--users", 1, "--payload", "long"], "4 slots hold 3336 bytes"),
    ],
)
def test_bad_options_send_nothing(command, words, cause, bench, cli):
    Path("long").write_bytes(bytes(3337))
    done = cli(command, *at(bench), *(str(word).format(*bench.user_uris) for word in words))
    assert done.code == 1 and cause in done.err and bench.truth.loudest_db == {}


@pytest.mark.parametrize("words", [NARROW, ("--uri", "sim:", "--freq", "2.4GHz", "--antennas", 4)])
def test_an_infeasible_loop_says_why_once(words, cli):
    done = cli("loop", *words, "--sinr-db", 60, "--rounds", 2, "--radar-ports", "none", "--json")
    assert done.code == 3 and done.err.count("Within reach") == 1
    assert ("Resource block " in done.err) == (words is NARROW) and "Channel " not in done.err
    assert all("Within reach" in result["warnings"][-1] for result in done.json["rounds"])


@pytest.mark.parametrize(
    ("words", "advised"),
    [
        (("loop", "--rounds", 1), True),
        (("loop", "--rounds", 1, "--on-infeasible", "reduce"), False),
        (("transmit", "--users", 1), True),
        (("transmit", "--users", 1, "--on-infeasible", "reduce"), False),
        (("transmit",), False),
    ],
)
def test_lower_targets_are_advised_only_where_they_are_left_to_try(words, advised, cli):
    conflict = "caps = [{angle_deg = 5, power = 0.1}]\nfloors = [{angle_deg = 5, power = 1}]"
    Path("conflict.toml").write_text(conflict)
    done = cli(*words, *NARROW, "--scenario", "conflict.toml")
    assert done.code == (3 if words[0] == "loop" else 1) and "infeasible" in done.err
    assert "caps and floors conflict" in done.err and ("lower --sinr-db" in done.err) == advised


def test_either_waveform_takes_the_others_calibration(cli, no_plot):
    single = (*NARROW, "--waveform", "single-carrier")
    for first, second, version in ((single, NARROW, 1), (NARROW, single, 2)):
        made = cli("calibrate", *first, "--radar-ports", "none", "--json")
        done = cli("loop", *second, "--rounds", 1, "--radar-ports", "none", "--json")
        assert made.json["format_version"] == version and done.json["calibrated"]
        assert ("has no delays" in done.err) == (version == 1)


def recorded_grid(name, blocks, rate_hz):
    channels = sigmf.fromfile(name).read_samples().T
    return np.array(
        [nrOFDMDemodulate(None, x, blocks, 30, 0, SampleRate=rate_hz) for x in channels]
    ).T


@pytest.mark.parametrize("rate_hz", [3.84e6, 30.72e6])
def test_py3gpp_finds_the_grid_that_we_meant_in_a_recording(rate_hz, cli):
    numerology = at_rate(rate_hz)
    channels = complex_noise(np.random.default_rng(0), numerology.blocks, 2, 4)
    channels[1] *= 1e-3
    batch = dfrc.Precoder(FOUR).design(channels, 12, 1e-3)
    save_design("batch.npz", batch, FOUR, {"channel": channels})
    stored = ("--design", "batch.npz", "--record", "sent", "--duration", 0.01, "--rate", rate_hz)
    done = cli("transmit", "--uri", "sim:", "--freq", 2.4e9, *OFDM, *stored)
    assert done.code == 0 and f"1 of {len(batch)} resource blocks carry the radar" in done.err

    w_comm, w_radar = np.nan_to_num(batch.w_comm), batch.w_radar
    w_radar[1] = dfrc.Precoder(FOUR).design(method="radar").w_radar
    maker = frames.FrameMaker(numerology, 4)
    meant = np.concatenate([maker.make(w_comm, w_radar).symbols for _ in range(4)])
    found = recorded_grid("sent", numerology.blocks, rate_hz)
    found *= np.linalg.norm(meant) / np.linalg.norm(found)
    np.testing.assert_allclose(found, meant, atol=3e-3)
    # And, without our frame maker: a user hears QPSK on its block's elements.
    heard = found[1:14, :12] @ channels[0, 0] / (channels[0] @ w_comm[0])[0, 0]
    assert np.var(np.abs([heard.real, heard.imag])) < 0.5 / 10


def test_one_design_serves_all_blocks_and_a_batch_must_fit(cli):
    save_design("one.npz", dfrc.Precoder(FOUR).design(method="radar"), FOUR)
    five = np.ones((5, 1, 4))
    save_design("five.npz", dfrc.Precoder(FOUR).design(five, 0, 1e-3), FOUR, {"channel": five})
    words = ("transmit", "--uri", "sim:", "--freq", 2.4e9, *OFDM, "--duration", "4ms")
    done = cli(*words, "--design", "one.npz", "--stream", "--json")
    assert done.code == 0 and done.json["frames"] == 8 and done.json["dac_clipped"] == 0
    done = cli(*words, "--design", "five.npz")
    assert done.code == 1 and "batch of 5" in done.err and "51 resource blocks" in done.err


def test_a_batch_without_a_precoder_is_refused_and_does_not_end_a_stream(cli, monkeypatch):
    channels = complex_noise(np.random.default_rng(0), 11, 1, 4)

    def store(sinr_db):
        batch = dfrc.Precoder(FOUR).design(channels, sinr_db, 1e-3)
        save_design("batch.npz", batch, FOUR, {"channel": channels})

    make = frames.FrameMaker.make

    def spoiling(maker, *precoder):
        monkeypatch.setattr(frames.FrameMaker, "make", make)
        store(90)
        return make(maker, *precoder)

    store(10)
    monkeypatch.setattr(frames.FrameMaker, "make", spoiling)
    words = ("transmit", "--uri", "sim:", "--freq", 2.4e9, *OFDM, "--rate", 7.68e6, "--json")
    words += ("--design", "batch.npz", "--stream", "--duration", "4ms")
    done = cli(*words)
    assert done.code == 0 and (done.json["frames"], done.json["precoder_changes"]) == (8, 0)
    assert "Keeping the last good precoder" in done.err
    done = cli(*words)
    assert done.code == 1 and "batch.npz has no precoder; its status is infeasible" in done.err


def test_transmit_sounds_a_users_radio_or_says_why_it_cannot_serve_it(cli):
    words = ("transmit", *NARROW, "--user-uri", "sim:user0", "--duration", 0.01, "--json")
    assert cli(*words).json["frames"] == 4
    done = cli(*words, "--sinr-db", 60)
    assert done.code == 1 and "Within reach" in done.err


def test_a_file_of_ours_in_another_format_is_not_replaced(cli):
    Path("kept.json").write_bytes(kept := (SAMPLES / "calibration-v2.json").read_bytes())
    done = cli("loop", *NARROW, "--out", "kept.json")
    assert "is not a dfrc-loop file" in done.err and Path("kept.json").read_bytes() == kept


def test_the_sample_results_have_todays_keys_and_may_be_replaced(cli, no_plot):
    Path("old.json").write_bytes((SAMPLES / "loop-v2.json").read_bytes())
    old = results.FORMAT.read("old.json")
    words = ("--rounds", 1, "--radar-ports", "none", "--out", "old.json")
    assert cli("loop", *NARROW, *words).code == 0
    new = json.loads(Path("old.json").read_text())
    assert set(old) <= set(new) and set(old["rounds"][0]) <= set(new["rounds"][0])
    assert set(old["band"]) <= set(new["band"]) and len(new["rounds"]) == 1
