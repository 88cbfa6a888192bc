"""The tutorials, followed as written. Their excerpts of output must appear, with … for anything."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from fem_rd.cli import app

ROOT = Path(__file__).parents[2]


def blocks_of(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def follow(session):
    for command in re.split(r"\n(?=\$ )", session):
        follow_one(*command.splitlines())


def follow_one(typed, *excerpts):
    typed, _, target = typed.partition(" > ")
    prompt, program, *arguments = shlex.split(typed)
    assert (prompt, program) == ("$", "fem-rd")
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0
    if target:
        Path(target).write_text(done.stdout, encoding="utf-8")
    lines = [" ".join(line.replace("\\", "/").split()) for line in done.stdout.splitlines()]
    for excerpt in excerpts:
        pattern = ".*".join(map(re.escape, " ".join(excerpt.split()).split("…")))
        assert any(re.fullmatch(pattern, line) for line in lines), f"{excerpt}\nis not in\n{done.stdout}"


@pytest.mark.long
def test_the_tutorial_leads_from_equations_to_its_verdicts():
    steps = {
        "yaml": Path("activator.yaml").write_text,
        "console": follow,
        "python": lambda code: exec(code, {}),
    }
    blocks = blocks_of("tutorial.md")
    assert {language for language, _ in blocks} == set(steps)
    for language, text in blocks:
        steps[language](text)


@pytest.mark.long
def test_the_second_tutorial_leads_from_a_map_to_a_map():
    def is_shipped(text):
        assert text == (ROOT / "scenarios" / "lake-invasion.yaml").read_text("utf-8")

    for language, text in blocks_of("invasion.md"):
        {"yaml": is_shipped, "console": follow, "python": lambda code: exec(code, {})}[language](text)
