"""The benchmark still runs. Its speeds are not judged here."""

import dfrc
from benchmarks import radio
from dfrc.net.service import Service
from dfrc_hil.link.station import Wiring


def test_it_times_the_frames_and_each_step_of_a_round():
    assert radio.frame_rate_msps("qpsk", 0.01) > 0
    times = radio.step_times_ms("sim:", 2, Wiring([0], 20), rounds=1)
    assert list(times) == ["sound", "estimate", "design", "transmit", "capture", "measure", "round"]


def test_one_scene_of_the_sweep():
    with Service(workers=1) as service, dfrc.Client(service.endpoint) as client:
        lowest, gap, on_targets, _ = radio.try_scene(client, 11, calibrated=True, rounds=1)
    assert lowest >= 11 and gap <= 1 and on_targets <= 0.5
