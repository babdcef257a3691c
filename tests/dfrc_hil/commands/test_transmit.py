from pathlib import Path

import numpy as np
import pytest
import sigmf

import dfrc
from channels import rayleigh
from dfrc_hil.hardware.radio import Radio
from dfrc_hil.phy import frames, receiver
from dfrc_hil.phy import modulation as mod
from dfrc_hil.simulator.buffers import TxBuffer
from radios import FREQ_HZ, PORTS, as_complex, at, radiated_db, simulated

FRAME = frames.data_layout(4).samples


@pytest.fixture
def pushed(monkeypatch):
    """Every block that reaches the simulated DAC."""
    blocks, push = [], TxBuffer.push

    def noting(buffer, words):
        blocks.append(words)
        push(buffer, words)

    monkeypatch.setattr(TxBuffer, "push", noting)
    return blocks


def store_design(cli, H, *options):
    np.save("h.npy", H)
    asked = ("--sinr-db", 25, "--noise-power", 1e-4, "--axes", "users,antennas", *options)
    assert cli("design", "h.npy", *asked, "--out", "design.npz").code == 0


def decode(words, H):
    """What each user of this channel reads in one frame of the DAC's words."""
    layout, payloads = frames.data_layout(H.shape[1]), []
    for user, samples in enumerate(H @ as_complex(words)):
        symbols = receiver.receive(samples, layout).symbols
        gain = np.vdot(frames.user_pilots(len(H), 256)[user], symbols[layout.user_pilots]) / 256
        payloads.append(mod.unpack(mod.demodulate(symbols[layout.data] / gain), user))
    return payloads


@pytest.mark.parametrize("mode", [[], ["--stream"]])
@pytest.mark.parametrize("board", PORTS)
def test_what_arrives_is_what_was_recorded(board, mode, cli, pushed):
    with simulated(board) as simulator:
        options = ("--duration", 0.07, "--record", "sent", "--json")
        done = cli("transmit", *at(simulator), *mode, *options)
        assert done.code == 0 and radiated_db(simulator) == -np.inf
    arrived = np.concatenate([block for block in pushed if block.any()])
    recorded = sigmf.fromfile("sent").read_samples().reshape(len(arrived), PORTS[board])
    assert (as_complex(arrived) == 2**15 * recorded.T).all()
    assert len(arrived) == FRAME * done.json["frames"] == FRAME * (8 if mode else 1)
    assert (done.json["underflows"], done.json["dac_clipped"]) == (0, 0)
    assert "Uncalibrated" in done.err


def test_a_stored_design_carries_the_payload_to_its_users(cli, pushed):
    H = rayleigh(2, 0, 3)
    store_design(cli, H)
    Path("note.txt").write_bytes(b"Hello, users")
    with simulated() as simulator:
        options = ("--design", "design.npz", "--payload", "note.txt", "--duration", 0.01)
        done = cli("transmit", *at(simulator), *options)
    assert "Peak-to-average ratio" in done.out and not pushed[0][:, 3].any()
    assert decode(pushed[0][:, :3], H) == [b"Hello, users"] * 2


def test_a_fresh_design_is_for_the_channel_that_it_sounds(cli, pushed, monkeypatch):
    with simulated(chain_gain_db=0, chain_phase_deg=0) as simulator:
        done = cli("transmit", *at(simulator), "--users", 2, "--sinr-db", 20, "--duration", 0.01)
        assert done.code == 0 and None not in decode(pushed[-1], simulator.truth.air.channel[:2])
        done = cli("transmit", *at(simulator), "--users", 2, "--sinr-db", 70)
        assert done.code == 1 and "infeasible" in done.err and radiated_db(simulator) == -np.inf


def test_a_stream_takes_a_new_precoder_between_frames(cli, pushed, monkeypatch):
    old, new = rayleigh(2, 0, 4), rayleigh(2, 1, 4)
    store_design(cli, new)
    replacement = Path("design.npz").read_bytes()
    store_design(cli, old)
    make, numbers = frames.FrameMaker.make, iter(range(1, 100))

    def replacing(maker, *precoder):
        # Half a file comes first, as from a program that is still writing.
        if size := {2: len(replacement) // 2, 5: len(replacement)}.get(next(numbers)):
            Path("design.npz").write_bytes(replacement[:size])
        return make(maker, *precoder)

    monkeypatch.setattr(frames.FrameMaker, "make", replacing)
    with simulated() as simulator:
        options = ("--design", "design.npz", "--stream", "--duration", 0.1, "--json")
        done = cli("transmit", *at(simulator), *options)
    sent = np.concatenate([block for block in pushed if block.any()]).reshape(-1, FRAME, 4, 2)
    assert [None not in decode(words, old) for words in sent] == [True] * 5 + [False] * 3
    assert [None not in decode(words, new) for words in sent] == [False] * 5 + [True] * 3
    assert done.json["precoder_changes"] == 1 and "Keeping the last good precoder" in done.err


def test_a_calibrated_transmission_radiates_the_radar_pattern(cli, monkeypatch):
    fields, mute = [], Radio.mute
    with simulated(seed=4, probe_deg=20) as simulator:

        def looking(radio):
            fields.append(simulator.truth.radiated(FRAME).astype(complex))
            mute(radio)

        assert cli("calibrate", *at(simulator), "--probe-deg", 20).code == 0
        monkeypatch.setattr(Radio, "mute", looking)
        assert cli("transmit", *at(simulator), "--duration", 0.01, "--json").json["calibrated"]
    designed = dfrc.Precoder(dfrc.Scenario(antennas=4)).design(method="radar").covariance
    radiated = fields[-1] @ fields[-1].conj().T
    np.testing.assert_allclose(radiated / np.trace(radiated), designed, atol=0.02)


def test_a_link_that_is_too_slow_is_foreseen_and_its_gaps_are_counted(cli):
    with simulated("pluto-2r2t", link_msps=5) as simulator:
        stream = ("transmit", *at(simulator), "--stream", "--duration", 0.05, "--json")
        slow, fast = cli(*stream, "--rate", 2e6), cli(*stream, "--rate", 4e6)
    assert slow.json["underflows"] == 0 and "gaps" not in slow.err
    assert fast.json["underflows"] > 0
    assert "need 8 MS/s" in fast.err and "ran dry" in fast.err


def test_clipping_is_reported(cli):
    radio = ("--uri", "sim:", "--freq", FREQ_HZ, "--antennas", 2, "--duration", 0.001)
    assert cli("transmit", *radio, "--headroom-db", 1, "--json").json["dac_clipped"] > 100


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--design", "design.npz"], "cannot have 10 antennas"),
        (["--design", "design.npz", "--users", 2], "cannot go with --design"),
        (["--design", "h.npy"], "h.npy"),
        (["--sinr-db", 10], "needs --users"),
        (["--users", 1, "--payload", "long.bin"], "add --stream"),
        (["--duration", 0], "--duration"),
    ],
)
def test_bad_options_send_nothing(words, cause, cli):
    store_design(cli, rayleigh(2, 0))
    Path("long.bin").write_bytes(bytes(5000))
    with simulated() as simulator:
        done = cli("transmit", *at(simulator), *words)
        assert done.code == 1 and cause in done.err and simulator.truth.loudest_db == {}
