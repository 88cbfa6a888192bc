"""The manual's own examples."""

import re
import shlex
from pathlib import Path

import pytest
from runs import command

import fem_rd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_readme_commands_run_shortened():
    Path("prey.yaml").write_text(blocks("README.md", "yaml")[0], encoding="utf-8")
    lines = re.findall(r"^\$ fem-rd (.*)", "".join(blocks("README.md", "console")), re.MULTILINE)
    assert len(lines) == 6
    for line in lines:
        smaller = [] if line.startswith("plot") else ["--set", "domain.disc=2", "--set", "time.end=5"]
        done = command(*shlex.split(line, comments=True), *smaller)
        assert done.returncode == 0, done.stderr
    assert fem_rd.open("results/prey").time == 5


def test_the_python_page_runs():
    names = {}
    exec("\n".join(blocks("docs/python.md", "python")), names)
    assert len(names["peaks"]) == 11 and names["peaks"][0] == pytest.approx(0.1)
    assert names["result"].time == 5


def test_the_scenario_page_shows_the_shipped_example():
    Path("shown.yaml").write_text(blocks("docs/scenarios.md", "yaml")[0], encoding="utf-8")
    assert fem_rd.load("shown.yaml").document.plain() == fem_rd.load("spots").document.plain()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")([^)#"]+)', page.read_text(encoding="utf-8"))
    assert [t for t in targets if "://" not in t and not (page.parent / t).exists()] == []
