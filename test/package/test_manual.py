"""The manual's links, and the tables that a command remakes."""

import re
from pathlib import Path

import pytest
import tables

ROOT = Path(__file__).parents[2]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_each_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_a_table_replaces_only_the_one_under_its_mark():
    table = tables.grid("Task", {"hover_gusts": {"a": 0.012, "b": 1.0}}, {"a": "Alone"}, 100, 1)
    page = "Before\n\n<!-- fleet -->\n| old |\n|---|\n\n| by hand |\n"
    assert tables.filled(page, {"fleet": table}) == (
        "Before\n\n<!-- fleet -->\n| Task | Alone |\n|---|---|\n| `hover_gusts` | 1.2 |\n"
        "\n| by hand |\n"
    )
    with pytest.raises(ValueError, match="disagree on fleet, wind"):
        tables.filled(page, {"wind": table})
