"""Other people's programs against the simulator, and the hardware's faults as they meet them."""

import errno
import subprocess
from contextlib import contextmanager

import adi
import iio
import numpy as np
import pytest

from radios import PORTS, as_complex, radiated_db, random_words, simulated
from serving import until

CLASSES = {
    "pluto": adi.Pluto,
    "pluto-2r2t": adi.ad9361,
    "fmcomms4": adi.ad9364,
    "ad9361": adi.ad9361,
    "fmcomms5": adi.FMComms5,
}
STATUS = 0x80000088
COUNT = 1024


def tool(*words, **options):
    return subprocess.run(words, capture_output=True, timeout=60, check=True, **options)


def tone(cycles):
    return 2**13 * np.exp(2j * np.pi * cycles * np.arange(COUNT) / COUNT)


def strongest(samples):
    return int(np.abs(np.fft.fft(samples)).argmax())


@contextmanager
def opened(board, **scene):
    """Buffers must go before their context, which the garbage collector does not see to."""
    with simulated(board, **scene) as simulator:
        sdr = CLASSES[board](simulator.uri)
        try:
            yield simulator, sdr
        finally:
            sdr.tx_destroy_buffer()
            sdr.rx_destroy_buffer()


@contextmanager
def manual_pluto():
    with opened("pluto") as (simulator, sdr):
        sdr.tx_cyclic_buffer, sdr.rx_buffer_size = True, COUNT
        sdr.gain_control_mode_chan0, sdr.rx_hardwaregain_chan0 = "manual", 10.0
        yield simulator, sdr


@pytest.mark.parametrize("board", PORTS)
def test_iio_info_reads_every_attribute(board):
    with simulated(board) as simulator:
        done = tool("iio_info", "-u", simulator.uri, text=True)
    assert "ERROR" not in done.stdout + done.stderr and "Backend version: 0.24" in done.stdout
    assert done.stdout.count("format: le:S16/16>>0") == 2 * PORTS[board]
    assert done.stdout.count("format: le:S12/16>>0") == 2 * PORTS[board]
    assert ("ad9361-phy-B" in done.stdout) == (board == "fmcomms5")


def test_the_other_libiio_tools():
    with simulated("pluto") as simulator:
        named = ("-u", simulator.uri)
        tool("iio_attr", *named, "-c", "ad9361-phy", "RX_LO", "frequency", "2400000000")
        assert simulator.truth.chips[0].rx.lo.value == 2.4e9
        data = tool("iio_readdev", *named, "-b", "256", "-s", "1000", "cf-ad9361-lpc").stdout
    words = np.frombuffer(data, "<i2")
    assert len(words) == 2000 and words.min() >= -2048 and 0 < words.max() <= 2047


@pytest.mark.parametrize("board", PORTS)
def test_a_plain_pyadi_script_hears_its_own_tones(board):
    ports = list(range(PORTS[board]))
    with opened(board, fading="cables") as (_simulator, sdr):
        sdr.sample_rate = 1_000_000
        sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = 1_000_000
        sdr.tx_lo = sdr.rx_lo = 915_000_000
        sdr.tx_hardwaregain_chan0 = -20.0
        sdr.tx_enabled_channels = sdr.rx_enabled_channels = ports
        sdr.tx_cyclic_buffer, sdr.rx_buffer_size = True, COUNT
        sdr.tx([tone(10 + port) for port in ports] if len(ports) > 1 else tone(10))
        assert [strongest(row) for row in np.atleast_2d(sdr.rx())] == [10 + p for p in ports]
        assert (sdr.sample_rate, sdr.tx_lo, sdr.tx_hardwaregain_chan0) == (1e6, 915e6, -20)
        if board == "pluto":
            assert "915.0" in repr(sdr)
        if board == "fmcomms5":
            assert sdr.tx_lo_chip_b == 2.45e9


def test_a_tone_from_the_dds():
    with manual_pluto() as (_simulator, sdr):
        sdr.dds_single_tone(int(sdr.sample_rate / 8), 0.5)
        assert strongest(sdr.rx()) == COUNT / 8


def test_a_kept_rx_buffer_is_four_blocks_behind():
    with manual_pluto() as (_simulator, sdr):
        sdr.tx(tone(10))
        sdr.rx()
        sdr.tx_destroy_buffer()
        sdr.tx(tone(20))
        assert [strongest(sdr.rx()) for _ in range(6)] == [10] * 4 + [20] * 2


def test_a_careless_script_sends_a_burst_and_leaves_tones_on():
    with manual_pluto() as (simulator, sdr):
        sdr.tx(tone(10))
        assert simulator.truth.loudest_db["burst"] == -10
        sdr.tx_destroy_buffer()
        assert simulator.truth.snapshot().source.kind == "tone" and radiated_db(simulator) > -20


def test_gains_matter_and_the_converters_have_twelve_bits():
    def level_db(sdr):
        sdr.rx_destroy_buffer()
        return 20 * np.log10(np.abs(np.fft.fft(sdr.rx())[10]))

    with manual_pluto() as (simulator, sdr):
        sdr.tx(tone(10))
        first = level_db(sdr)
        sdr.tx_hardwaregain_chan0 = -16.25
        assert level_db(sdr) - first == pytest.approx(-6.25, abs=0.05)
        sdr.rx_hardwaregain_chan0 = 25.0
        assert level_db(sdr) - first == pytest.approx(8.75, abs=0.05)
        sdr.rx_hardwaregain_chan0 = 70.0
        level_db(sdr)
        assert (sdr.rx().real.min(), sdr.rx().real.max()) == (-2048, 2047)
        sdr.tx_destroy_buffer()
        sdr.tx(np.arange(16) * (1 + 1j))
        assert len(np.unique(simulator.truth.radiated(16))) == 1


def test_the_phase_between_chips_differs_at_each_tuning():
    with simulated() as simulator:
        sdr, within, between = adi.FMComms5(simulator.uri), [], []
        for _ in range(5):
            sdr.tx_lo = sdr.tx_lo_chip_b = 2_400_000_000
            gains = simulator.truth.snapshot().tx_gains
            within.append(gains[1] / gains[0])
            between.append(gains[2] / gains[0])
    assert np.std(within) < 1e-9 and np.std(between) > 0.3


def test_a_pause_raises_the_flags_and_a_write_clears_them():
    with opened("pluto") as (simulator, sdr):
        cores = [sdr.ctx.find_device(f"cf-ad9361-{name}") for name in ("dds-core-lpc", "lpc")]
        for pause_s, flags in ((0, [0, 0]), (1, [1, 4])):
            simulator.truth.clock.time += pause_s
            sdr.tx(tone(10))
            sdr.rx()
            assert [core.reg_read(STATUS) for core in cores] == flags
        for core, bit in zip(cores, flags, strict=True):
            core.reg_write(STATUS, bit)
            assert core.reg_read(STATUS) == 0


def test_the_buffers_refusals_and_its_release_when_a_connection_drops():
    def buffer(channels, samples=16):
        core = iio.Context(simulator.uri).find_device("cf-ad9361-dds-core-lpc")
        for rail in range(2 * channels):
            core.find_channel(f"voltage{rail}", True).enabled = True
        return iio.Buffer(core, samples, True)

    with simulated() as simulator:
        held = buffer(2)
        held.write(bytearray((words := random_words(16, 2)).tobytes()))
        held.push()
        assert (as_complex(simulator.truth.playing.words)[:2] == as_complex(words)).all()
        for asked, code in (
            ((3,), errno.EINVAL),
            ((4, 2**20 + 1), errno.ENOMEM),
            ((4,), errno.EBUSY),
        ):
            with pytest.raises(OSError) as refusal:
                buffer(*asked)
            assert refusal.value.errno == code
        simulator.drop_connections()
        until(lambda: not simulator.truth.busy)
        del held
        assert len(buffer(4)) == 16 * 16
