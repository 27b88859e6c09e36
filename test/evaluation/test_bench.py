"""The benches."""

from dataclasses import replace

from coupled_dob.evaluation import fleet
from coupled_dob.evaluation.bench import run_bench
from coupled_dob.sim.fleet import tasks


def test_the_bench_meets_its_targets():
    results = run_bench(seeds=1, rivals=("ndo",), extras=False)  # the best of the four
    for scenario, over_baseline, over_rival in (
        ("hover_wind", 0.11, 0.45),  # gusts are left to the feedback, which the margin slows
        ("circle_payload", 0.06, 0.3),
        ("circle_payload_wind", 0.08, 0.35),
    ):
        errors = results["tracking_mae_m"][scenario]
        assert errors["learned"] <= over_baseline * errors["baseline"]
        assert errors["learned"] <= over_rival * errors["ndo"]


def test_the_fleet_bench_on_one_vehicle(monkeypatch):
    """With shorter flights and fewer of them."""

    def two_tasks(vehicle):
        return {
            n: replace(tasks(vehicle)[n], duration_s=10.0)
            for n in ("hover_gusts", "circle_payload")
        }

    monkeypatch.setattr(fleet, "tasks", two_tasks)
    monkeypatch.setattr(fleet, "_TUNING_TASKS", ("hover_gusts",))
    monkeypatch.setattr(fleet, "_PREDICTED_TASKS", ("circle_payload",))
    summary = fleet.summarise([fleet.fly_vehicle(102)[1]])
    for ratios in summary["ratios"].values():
        assert ratios["eso"] < 0.65
        assert ratios["baseline"] < ratios["retuned_px4"]
    assert summary["guard_events"] == summary["worse_than_baseline"] == []
    assert summary["expected_cuts"]["within_15_points"] == 2
