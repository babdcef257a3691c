"""Made-up rounds, whose every figure is known, and a page to show them on."""

from contextlib import closing
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from dfrc import Scenario
from dfrc_hil.link.hooks import Report, Sensed
from dfrc_hil.link.rounds import Round
from dfrc_hil.view import Page


@dataclass
class Track:
    """A class that the server cannot import, as a script's own radar would have."""

    id: int
    angle_deg: float
    range_m: float
    speed_mps: float


def line(angles_deg):
    """The steering vectors of eight antennas, half a wavelength apart."""
    return np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles_deg)), np.arange(8)))


def show(page, number, uri="sim:", **changes):
    """All power goes to 20 degrees. Users stand at -35 and 50, and block 1 has faded."""
    snr_db = np.zeros((4, 5))
    snr_db[1, 3] = 30
    found = SimpleNamespace(
        ranges_m=np.arange(4) * 3.0, speeds_mps=np.arange(-2.0, 3), snr_db=snr_db, threshold_db=14.0
    )
    fields = {
        "status": "optimal",
        "calibrated": True,
        "measured_sinr_db": [12 + number / 10, 9.0],
        "predicted_sinr_db": [12.5, 15.5],
        "payload_intact": [True, False],
        "tracks": [Track(7, 10.0 + number, 3.0, 1.0)],
    }
    result = Round(number, **fields | changes)
    channel = np.array([line([-35, 50]).conj() * turn for turn in (1, 1j, -1)])
    report = Report(result, "ofdm", Scenario(8, [20.0]), channel, np.array([-360e3, 0, 360e3]))
    if result.measured_sinr_db is not None:
        report.covariance = line([20]).T @ line([20]).conj() / 8
        report.measured_sinr_db = np.array([[11, np.nan, 13], [8, np.nan, 10]])
        report.predicted_sinr_db = report.measured_sinr_db + 0.5
        report.constellation = np.array([[1 + 0.5j, -1], [0.25j, -0.75]])
        report.sensed = Sensed(map=found)
    radio = {"uri": uri, "board": "simulator", "freq_hz": 2.4e9, "rate_hz": 30.72e6}
    page.show(report, {"radio": radio, "underflows": 0, "overflows": 0}, [12, 15])


@pytest.fixture(name="show")
def show_fixture():
    return show


@pytest.fixture
def page():
    with closing(Page("127.0.0.1:0")) as opened:
        yield opened
