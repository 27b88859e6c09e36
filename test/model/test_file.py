import os
import shutil
import zipfile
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
