"""The AD936x boards, and the names under which their IIO drivers appear."""

from collections.abc import Collection
from dataclasses import dataclass

from dfrc.core.errors import DfrcError

CHANNELS_PER_CHIP = 2
#: Both converters have 12 bits. The DAC takes the top 12 of each int16.
FULL_SCALE = 2048
DAC_SHIFT = 4
MUTED_GAIN_DB = -89.75
#: With the FIR that pyadi-iio loads. Until it is loaded, a device reports a higher floor.
MIN_RATE_HZ = 521_000
KERNEL_BUFFERS = 4
MAX_BUFFER_BYTES = 16 << 20

#: Registers of the FPGA cores. A status bit stays set until it is written.
STATUS_REGISTER = 0x8000_0088
UNDERFLOW_BIT = 0x1
OVERFLOW_BIT = 0x4
SCRATCH_REGISTER = 0x8000_0008

#: Of the RX core's first channel, on a simulated board only. It reads as the time of the last
#: block's first sample, and the next capture starts no sooner than a time written to it.
CAPTURE_TIME = "capture_time_s"

RX_LO = "altvoltage0"
TX_LO = "altvoltage1"
#: Two tones for I, and two for Q.
TONES_PER_CHANNEL = 4


class RadioError(DfrcError):
    """The radio cannot be reached, has gone away, or refuses."""


@dataclass(frozen=True)
class Board:
    """Ranges here serve where a device does not report its own."""

    name: str
    tx_ports: int
    rx_ports: int
    #: The class in pyadi-iio.
    adi_class: str = ""
    tx_lo_hz: tuple[float, float] = (46.875e6, 6e9)
    rx_lo_hz: tuple[float, float] = (70e6, 6e9)
    max_rate_hz: float = 61.44e6

    @property
    def chips(self) -> int:
        return -(-max(self.tx_ports, self.rx_ports) // CHANNELS_PER_CHIP)

    @property
    def is_pluto(self) -> bool:
        return self.name.startswith("pluto")

    def phy(self, chip: int) -> str:
        return f"ad9361-phy-{_letter(chip)}" if chip else "ad9361-phy"

    def tx_core(self, chip: int = 0) -> str:
        """All channels stream through chip 0's core; each core has its own test tones."""
        return f"cf-ad9361-dds-core-{_letter(chip) if chip else 'lpc'}"

    def rx_core(self, chip: int = 0) -> str:
        return f"cf-ad9361-{_letter(chip) if self.chips > 1 else 'lpc'}"


def _letter(chip: int) -> str:
    return "AB"[chip] if chip < 2 else str(chip)


_PLUTO_LO_HZ = (325e6, 3.8e9)
BOARDS = {
    board.name: board
    for board in (
        Board("pluto", 1, 1, "Pluto", _PLUTO_LO_HZ, _PLUTO_LO_HZ),
        Board("pluto-2r2t", 2, 2, "ad9361", max_rate_hz=30.72e6),
        Board("fmcomms4", 1, 1, "ad9364"),
        Board("ad9361", 2, 2, "ad9361"),
        Board("fmcomms5", 4, 4, "FMComms5"),
    )
}


def recognise(devices: Collection[str], tx_ports: int, model: str) -> Board:
    """The board behind an IIO context, from its device names, TX channels and `hw_model`."""
    if BOARDS["fmcomms5"].phy(1) in devices:
        board = BOARDS["fmcomms5"]
    elif "pluto" in model.lower():
        board = BOARDS["pluto" if tx_ports == 1 else "pluto-2r2t"]
    else:
        board = BOARDS["fmcomms4" if tx_ports == 1 else "ad9361"]
    needed = [name(c) for c in range(board.chips) for name in (board.phy, board.tx_core)]
    missing = [name for name in [*needed, board.rx_core()] if name not in devices]
    if missing or tx_ports != board.tx_ports:
        cause = f"it has no {missing[0]}" if missing else f"it has {tx_ports} TX channels"
        raise RadioError(f"this is not a Pluto, FMCOMMS2/3/4 or FMCOMMS5: {cause}")
    return board
