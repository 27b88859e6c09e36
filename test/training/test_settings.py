"""The trainer's settings."""

from dataclasses import fields
from pathlib import Path

import pytest
import yaml

from coupled_dob import (
    Settings,
    SettingsError,
)
from coupled_dob.training.settings import PAPER

CONFIG = Path(__file__).parents[2] / "config"


def test_the_shipped_settings_files_are_the_code_s():
    assert Settings.load(CONFIG / "default.yaml") == Settings()
    assert set(yaml.safe_load((CONFIG / "default.yaml").read_text())) == {
        f.name for f in fields(Settings)
    }
    assert Settings.load(CONFIG / "paper.yaml") == PAPER


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_settings_as_people_save_them(tmp_path, encoding):
    path = tmp_path / "settings.yaml"
    path.write_bytes(
        "# réglages\r\n\r\nRidge:\t1e-3\r\nmin_margin: 0,3\r\nENCODER: Linear\r\n".encode(encoding)
    )
    assert Settings.load(path) == Settings(ridge=0.001, min_margin=0.3, encoder="linear")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bandwith: 2", "did you mean 'bandwidth'"),
        ("gain: ricatti", "did you mean 'riccati'"),
        ("degree: 2.5", "whole number"),
        ("ridge: .nan", "give a number"),
        ("seed: 1\nseed: 2", "given twice"),
        ("gain: pole_placement", "fit: labels"),
        ("basis: tensor\ndegree: 8\nlatent_size: 9", "limit of 2000"),
        ("", "is empty"),
        ("- a list", "name: value"),
        ("a: &a [1]\nb: *a", "aliases"),
    ],
)
def test_bad_settings_are_named(tmp_path, text, cause):
    (tmp_path / "settings.yaml").write_text(text)
    with pytest.raises(SettingsError, match=cause):
        Settings.load(tmp_path / "settings.yaml")


def test_a_number_is_read_right_or_refused(tmp_path):
    def load(text):
        (tmp_path / "settings.yaml").write_text(text)
        return Settings.load(tmp_path / "settings.yaml")

    assert (load("hover_thrust: 0,588").hover_thrust, load("seed: 010").seed) == (0.588, 10)
    for text, cause in (("58,880", "may be 58880 or 58.880"), ("1:30", "give a number")):
        with pytest.raises(SettingsError, match=cause):
            load(f"hover_thrust: {text}")
