import os
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from coupled_dob import CoupledDobError, ModelError, Observer, load_model, replay, save_model
from coupled_dob.model.file import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def copy(model_path, tmp_path):
    for suffix in (".yaml", ".npz"):
        shutil.copy(model_path.with_suffix(suffix), tmp_path)
    return tmp_path / model_path.name


def test_a_saved_model_is_the_same_model(model, copy, flight):
    copy.write_text(copy.read_text().replace("\n", "\r\n"), "utf-16")
    loaded = load_model(copy)
    assert loaded.notes == model.notes
    assert np.allclose(replay(flight, loaded).to_cancel, replay(flight, model).to_cancel, atol=1e-9)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens_and_gives_the_same_estimates(version):
    model = load_model(FIXTURES / f"model_v{version}.yaml")
    observer = Observer(model)
    for t, *row in np.loadtxt(FIXTURES / f"model_v{version}_steps.csv", delimiter=",").tolist():
        estimate = observer.step(t, row[:3], row[3:6])
        assert [*estimate.disturbance, *estimate.to_cancel] == pytest.approx(row[6:], abs=1e-5)
    assert estimate.valid
    assert {"held_out", "settings", "provenance"} <= set(model.notes)


def edit(old, new):
    return lambda path: path.write_text(path.read_text().replace(old, new, 1))


def swell(path):
    with zipfile.ZipFile(path.with_suffix(".npz"), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("large.npy", bytes(17 << 20))


def pickled(path):
    arrays = dict(np.load(path.with_suffix(".npz")))
    np.savez(path.with_suffix(".npz"), **{**arrays, "theta": np.array([{}], object)})


DAMAGE = {
    "newer": (
        edit(f"format_version: {FORMAT_VERSION}", "format_version: 99"),
        "upgrade coupled_dob",
    ),
    "edited": (edit("hover_thrust: 0.6", "hover_thrust: 0.5"), "checksum"),
    "not a model": (lambda path: path.write_text("ridge: 1"), "not a model file"),
    "yaml cut": (lambda path: path.write_text(path.read_text()[:140]), "corrupt|checksum|YAML"),
    "huge yaml": (lambda path: path.write_text("#" * (2 << 20)), "1 MiB limit"),
    "no arrays": (lambda path: path.with_suffix(".npz").unlink(), "missing"),
    "other arrays": (
        lambda path: shutil.copy(FIXTURES / "model_v1.npz", path.with_suffix(".npz")),
        "another model's",
    ),
    "arrays cut": (lambda path: os.truncate(path.with_suffix(".npz"), 3000), "corrupt"),
    "huge arrays": (swell, "16 MiB limit"),
    "pickle": (pickled, "corrupt"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_model_is_refused(copy, damage):
    inflict, cause = DAMAGE[damage]
    inflict(copy)
    with pytest.raises(ModelError, match=cause):
        load_model(copy)


def test_a_model_that_was_written_wrong_is_refused(model, copy):
    readouts = tuple(readout._replace(theta=readout.theta * np.nan) for readout in model.readouts)
    save_model(replace(model, readouts=readouts), copy)
    with pytest.raises(ModelError, match="not finite"):
        load_model(copy)


def test_a_failed_save_leaves_the_old_model_whole(copy, monkeypatch):
    before, real = {path: path.read_bytes() for path in copy.parent.iterdir()}, os.replace

    def full_disk(source, target):
        if Path(target).suffix == ".yaml":
            raise OSError(28, "No space left on device")
        real(source, target)

    monkeypatch.setattr(os, "replace", full_disk)
    with pytest.raises(CoupledDobError, match="No space left"):
        save_model(load_model(FIXTURES / "model_v1.yaml"), copy)
    assert {path: path.read_bytes() for path in copy.parent.iterdir()} == before


KILLED_SAVE = """
import os, sys
from coupled_dob import load_model, save_model

def replace_and_count(source, target, real=os.replace, left=[int(sys.argv[3])]):
    real(source, target)
    left[0] -= 1
    if not left[0]:
        os._exit(9)

model, os.replace = load_model(sys.argv[1]), replace_and_count
save_model(model, sys.argv[2])
"""


@pytest.mark.parametrize("first", [1, 2, 3])
def test_a_save_that_is_killed_after_any_rename_leaves_a_whole_model(tmp_path, first):
    path = tmp_path / "model.yaml"
    save_model(load_model(FIXTURES / "model_v1.yaml"), path)
    for source, renames in (("model_v2.yaml", first), ("model_v1.yaml", 1)):
        command = [sys.executable, "-c", KILLED_SAVE, FIXTURES / source, path, str(renames)]
        assert subprocess.run(command, check=False).returncode == 9
        assert bool(load_model(path).feedforward) == (first > 1)


def test_saves_at_once_leave_one_of_their_models(tmp_path):
    def save_and_load(model):
        save_model(model, tmp_path / "model.yaml")
        return load_model(tmp_path / "model.yaml").vehicle

    models = [load_model(FIXTURES / f"model_v{version}.yaml") for version in (1, 2)]
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(save_and_load, models * 4)) <= {model.vehicle for model in models}
    assert {path.name for path in tmp_path.iterdir()} == {"model.yaml", "model.npz"}


@pytest.mark.parametrize("suffix", [".yml", ".YAML"])
def test_a_name_that_would_share_another_model_s_arrays_is_refused(copy, cli, suffix):
    with pytest.raises(ModelError, match="choose another name"):
        save_model(load_model(FIXTURES / "model_v1.yaml"), copy.with_suffix(suffix))
    assert "choose another name" in cli("train", "unread.ulg", "-o", copy.with_suffix(suffix))[2]
    assert load_model(copy).feedforward
