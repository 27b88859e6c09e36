import json
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from support.logs import csv_table, csv_text

import coupled_dob
from coupled_dob import load_model, replay

ROOT = Path(__file__).parents[2]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_demo_and_a_report_on_its_flights(cli, tmp_path):
    code, out, _ = cli("demo", "-o", tmp_path, "--json")
    errors = json.loads(out)["tracking_mae_m"]
    assert code == 0
    assert errors["learned"] < 0.3 * errors["baseline"]
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")

    hostile = shutil.move(tmp_path / "baseline", tmp_path / "<script>alert(1)&$x^$")
    report = tmp_path / "report.html"
    options = "--model", tmp_path / "model.yaml", "--report", report, "--json"
    code, out, _ = cli("replay", tmp_path / "learned", "--baseline", hostile, *options)
    summary, page = json.loads(out), Page(report.read_text())
    assert summary["tracking_mae_m"] < 0.02  # with the climb it would be several times that
    assert summary["baseline_tracking_mae_m"] == pytest.approx(errors["baseline"], rel=0.15)
    assert summary["verdict"] == "Fit to fly"
    assert summary["verdict"] in page.text
    assert "<script>alert(1)&$x^$" in page.text
    assert "script" not in page.tags
    assert [link[:5] for link in page.links] == ["data:"] * 7
    for word in (
        "ndo",
        "eso",
        "l1",
        "evolver",
        "Stability margin",
        "hover in gusts",
        "(measured: ",
    ):
        assert word in page.text


def test_inspect(cli, bag):
    code, out, _ = cli("inspect", bag)
    assert code == 0
    for fact in (
        "/fmu/out/vehicle_odometry",
        "100.0 Hz",
        "hover thrust: 0.65",
        "can train:    yes",
    ):
        assert fact in out


def test_the_trainer_script_on_a_csv_in_newtons(outcome, tmp_path):
    (tmp_path / "log.csv").write_text(csv_text(csv_table(outcome) * [1, 1, 1, 1, 1, 1, 1, 1, 20]))
    command = [
        sys.executable,
        ROOT / "scripts/train.py",
        "log.csv",
        "-o",
        "m.yaml",
        "--mass",
        "1.35",
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    vehicle = load_model(tmp_path / "m.yaml").vehicle
    assert (vehicle.controller, vehicle.mass_kg) == ("force_vector", 1.35)
    assert vehicle.hover_thrust == pytest.approx(13.1, abs=0.1)
    assert "fitting" in result.stderr


def test_the_csv_holds_what_the_score_is_made_of(cli, bag, model_path, tmp_path):
    _, out, _ = cli("replay", bag, "--model", model_path, "--csv", tmp_path / "out.csv", "--json")
    assert (tmp_path / "out.csv").read_text().startswith("t,vx,vy,vz,ux,uy,uz,dx,dy,dz,valid\n")
    rows = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    assert not rows[rows[:, 10] == 0, 7:10].any()
    rows = rows[rows[:, 10] == 1]
    v, u, d = rows[:, 1:4], rows[:, 4:7], rows[:, 7:10]
    coming = [(v[k + 20] - v[k]) / 0.2 - u[k : k + 21].mean(axis=0) for k in range(len(rows) - 20)]
    error = np.linalg.norm(d[:-20] - coming, axis=1).mean()
    assert error == pytest.approx(json.loads(out)["forecast_error"], rel=0.01)


def test_replay_is_causal(outcome, model, tmp_path):
    table, estimates = csv_table(outcome), []
    for rows in (table, table[:2000]):
        (tmp_path / "log.csv").write_text(csv_text(rows))
        log = coupled_dob.read_flight(
            tmp_path / "log.csv", coupled_dob.LogOptions(controller="px4")
        )
        estimates.append(replay(log, model).disturbance[:2000])
    assert estimates[0].any()
    assert np.array_equal(*estimates)


@pytest.mark.parametrize("method", ["ndo", "eso", "l1", "evolver"])
def test_rivals_replay_without_a_model(cli, bag, method):
    _, out, _ = cli("replay", bag, "--method", method, "--bandwidth", 20, "--json")
    assert json.loads(out)["forecast_error"] < json.loads(out)["ndo_at_0.6_rad_s"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("inspect missing.ulg", "No such file"),
        ("inspect .", "no .mcap"),
        ("train BAG", "--output"),
        ("train BAG -o nowhere/m.yaml", "cannot write"),
        ("train BAG -o model.npz", "ends in .yaml"),
        ("train BAG BAG -o m.yaml", "named twice"),
        ("train BAG -o BAG/metadata.yaml", "would overwrite"),
        ("train BAG -o m.yaml --mass -1", "mass_kg"),
        ("train BAG -o m.yaml --hover-thrust 20", "check its unit"),
        ("replay BAG", "--model"),
        ("replay BAG --model MODEL --csv MODEL", "would overwrite"),
        (
            "replay BAG --model MODEL --controller force_vector --csv out.csv",
            "is for a px4 controller",
        ),
        ("demo -o BAG", "holds other files"),
        ("bench --seeds 0", "not from 1"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(
    cli, bag, model_path, tmp_path, monkeypatch, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    code, _, err = cli(
        *arguments.replace("BAG", str(bag)).replace("MODEL", str(model_path)).split()
    )
    assert code != 0
    assert err.count("\n") == 1
    assert cause in err
    assert not list(tmp_path.iterdir())


def test_the_paper_s_studies(cli, tmp_path):
    result = json.loads(cli("paper", "--json", "-o", tmp_path)[1])
    study = result["second_order"]
    assert (
        np.linalg.norm(np.subtract(study["theta"], [49.75, 0, -0.5, -10, 0, 0, 0.25, 0, 0]))
        <= 1.2e-3
    )
    ranked = sorted(study["tracking_mae"], key=study["tracking_mae"].get)
    assert (ranked[0], ranked[-1], len(ranked)) == ("learned", "baseline", 6)
    assert list(study["eigenvalues"].values()) == pytest.approx([-0.4, -0.4], abs=1e-2)
    for errors in result["learning"]["test_mae"].values():
        assert min(errors[0]) < 0.01 < errors[0][0]
    assert all(Path(figure).stat().st_size for figure in result["figures"])


def test_every_public_name_exists():
    assert all(getattr(coupled_dob, name).__name__ == name for name in coupled_dob.__all__)
