"""The loop on eight simulated antennas, in a room with a leak."""

from dataclasses import replace

import numpy as np

from benchmarks.sensing import CROSSER, SETTLING, TWO_WALKERS, run_loop
from channels import outside_data


def test_beams_settle_on_two_walkers_and_users_keep_their_sinr():
    rays = outside_data("room.json")
    run = run_loop(TWO_WALKERS, 4, follow=True, rays=rays and str(rays))
    assert run.beam_errors_deg[0].min() > 15 and run.beam_errors_deg[1:].max() < 2
    assert run.track_ids == {1, 2} and run.lowest_sinr_db > 11.5
    assert (run.snr_db[-1] > run.snr_db[0] + 2).all()


def test_the_rx_chains_ripple_does_not_split_a_walker():
    """Left uncorrected, these chains make two or three of each."""
    assert run_loop(TWO_WALKERS, 5, follow=True, seed=9).track_ids == {1, 2}


def test_a_beam_stays_on_a_walker_who_crosses():
    """These rounds hold the moment at which the walker has no speed towards the array."""
    walker = replace(CROSSER[0], angle_deg=-11.3, range_m=3.06, speed_mps=-0.29, sideways_mps=1.47)
    run = run_loop([walker], 7, follow=True)
    assert run.beam_errors_deg[SETTLING:].max() < 2 and not np.isnan(run.snr_db).any()
    assert run.track_ids == {1} and run.lowest_sinr_db > 11.5
