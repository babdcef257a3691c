import inspect
from dataclasses import fields

import numpy as np
import pytest

import dfrc
from dfrc.core.request import OPTIONS, check_request

H = np.ones((3, 4), complex)


@pytest.mark.parametrize("design", [dfrc.Precoder.design, dfrc.Client.design])
def test_every_front_door_takes_each_option_with_its_default(design):
    parameters = inspect.signature(design).parameters
    assert {name: parameters[name].default for name in OPTIONS} == OPTIONS


def test_an_item_of_a_batch_keeps_every_field():
    rows = np.arange(1.0, 7.0).reshape(2, 3)
    batch = check_request([H, 2 * H], rows, 2 * rows, "zf", "reduce", 5, 3 * rows, 0.1, 7.0)
    alone = check_request(2 * H, rows[1], 2 * rows[1], "zf", "reduce", 5, 3 * rows[1], 0.1, 7.0)
    for field in fields(alone):
        assert np.array_equal(getattr(batch.item(1), field.name), getattr(alone, field.name))


@pytest.mark.parametrize("form", [list, np.array])
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        *[(name, x) for name in ("sinr_db", "noise_power") for x in (np.nan, np.inf, -np.inf)],
        *[("sinr_db", 100.5), ("sinr_db", -100.5), ("noise_power", 0.0)],
        *[("channel_error_power", -1e-9), ("channel_error_power", np.nan)],
    ],
)
def test_one_wrong_value_among_the_users_is_named(form, place, name, wrong):
    values = [1.0, 1.0, 1.0]
    values[place] = wrong
    with pytest.raises(dfrc.InputError, match=name):
        check_request(H, **{"sinr_db": 1, "noise_power": 1, name: form(values)})


def test_values_are_copied_and_an_error_of_zero_is_an_exact_channel():
    error = np.array([0.0, 0.0, 1e-3])
    request = check_request(H, 1, [1e308, 1e308, 1.0], channel_error_power=error)
    error[:] = 0
    assert request.channel_error_power.tolist() == [0, 0, 1e-3]
    assert request.noise_power.tolist() == [1e308, 1e308, 1]
    assert check_request(H, 1, 1, channel_error_power=error).channel_error_power is None
