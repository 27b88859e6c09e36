"""Real flights, where COUPLED_DOB_FLIGHTS names their folder."""

from statistics import geometric_mean

import numpy as np
import pytest
from pairs import DESIGNED_ON, recorded

from coupled_dob import LogError, read_flight, replay, train


def test_forecasts_on_unseen_flights(recordings):
    results = dict(recorded(recordings, DESIGNED_ON)).values()
    for rival, mean, worst in (("ndo_0.6", 0.65, 1.0), ("tuned", 0.78, 1.0)):
        ratios = [errors["learned"] / errors[rival] for errors in results]
        assert geometric_mean(ratios) <= mean
        assert max(ratios) <= worst


def test_real_clock_jumps_leave_no_spike(recordings):
    flight = read_flight(recordings / "bags/sih_clock_jumps")
    result = replay(flight, train([flight]))
    assert result.reasons.count("gap or clock jump") == 4
    assert np.nanmax(np.abs(result.target)) < 4
    assert np.abs(result.to_cancel).max() < 4


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("never_airborne.ulg", "never airborne"),
        ("vtol_on_ground.ulg", "velocity is invalid"),
        ("velocity_invalid.ulg", "velocity is invalid"),
        ("on_ground_no_thrust.mcap", "no commanded thrust"),
    ],
)
def test_unusable_files_name_their_cause(recordings, name, cause):
    with pytest.raises(LogError, match=cause):
        read_flight(recordings / "unusable" / name)


@pytest.mark.parametrize(
    ("name", "is_dull"), [("v1.12_mission", False), ("v1.13_indoor", True), ("v1.16_hover", True)]
)
def test_other_vehicles_train_and_are_never_far_behind(recordings, name, is_dull):
    notes = train([read_flight(recordings / f"ulog/quad_{name}.ulg")]).notes
    assert any("too little excitation" in warning for warning in notes["warnings"]) == is_dull
    assert notes["held_out"]["forecast_error"] <= notes["held_out"]["tuned_classical"]
