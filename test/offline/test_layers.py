"""Which folder may import which."""

import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "coupled_dob"
ONBOARD = {"core", "storage", "vehicle"}


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("core", set()),
        ("storage", {"core"}),
        ("vehicle", ONBOARD),
        ("ros/onboard", ONBOARD),
        ("logs", ONBOARD),
        ("training", {*ONBOARD, "logs"}),
    ],
)
def test_a_layer_imports_only_those_below_it(folder, allowed):
    source = "".join(file.read_text() for file in (PACKAGE / folder).glob("*.py"))
    imported = set(re.findall(r"(?:from|import) coupled_dob\.(ros\.\w+|\w+)", source))
    assert imported
    assert imported <= {*allowed, folder.replace("/", "."), "arrays", "errors", "files"}
