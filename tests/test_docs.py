"""Every example in the README and docs/ runs, and every link and name in them exists."""

import pkgutil
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot
from sklearn.datasets import load_wine

import gnc_cvx as gnc

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("validation/**/*.md")),
]
each_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)


@pytest.mark.slow
@each_page
def test_examples(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_wine(as_frame=True).data.to_csv("data.csv", index=False)
    namespace = {"__name__": "example"}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(code, namespace)
        for line in code.splitlines() if language == "sh" else ():
            if line.lstrip().startswith("gnc-cvx "):
                exit_code, _, err = command(*shlex.split(line, comments=True)[1:])
                assert exit_code == ("# exits 1" in line), err
    pyplot.close("all")


@each_page
def test_links_names_and_tables(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
    for name in re.findall(r"`(gnc_cvx(?:\.\w+)+)`", text):
        assert pkgutil.resolve_name(name)
    assert not re.search(r"-->\n<!-- end", text)


def test_the_reference_covers_the_public_names_and_flags(command):
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    commands = "demo learn fit compare check stationarity global-minimum verify"
    helps = "".join(command(name, "--help")[1] for name in commands.split())
    flags = set(re.findall(r"--[a-z][a-z-]+", helps))
    names = [
        name
        for m in (gnc, gnc.textbook, gnc.verify, gnc.plots, gnc.simulate, gnc.scores)
        for name in m.__all__
    ]
    assert [name for name in (*names, *flags) if name not in reference] == []


def test_ci_runs_the_readmes_test_command():
    (line,) = re.findall(r"^python3 .*pytest$", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert line in (ROOT / ".ci" / "run").read_text()


def test_the_readme_shows_what_learn_prints(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_wine(as_frame=True).data.to_csv("wine.csv", index=False)
    (shown,) = re.findall(
        r"```console\n\$ gnc-cvx (.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL
    )
    arguments, printed = shown.split("\n", 1)
    residual = re.compile(r"\de-\d\d")  # its digits depend on the processor
    assert residual.sub("", printed) in residual.sub("", command(*arguments.split())[1])


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_tutorial_goes_on_without_its_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "flint", None)
    assert runpy.run_path(str(ROOT / "docs" / "tutorial.py"))["wine"].certified
    pyplot.close("all")
    assert "needs an extra" in capsys.readouterr().out
