"""The files of `--out`, and the report as a browser shows it."""

import xml.etree.ElementTree as ElementTree
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc

HOSTILE = "<img src=x onerror=alert(1)>"


def test_the_tables_are_the_librarys(command, file, frame):
    assert command("learn", file, "--out", "out")[0] == 0
    fit = gnc.learn(frame)
    pd.testing.assert_frame_equal(pd.read_csv("out/tests.csv"), gnc.infer(fit))
    assert pd.read_csv("out/nodes.csv", index_col=0).to_numpy() == pytest.approx(fit.nodes.values)
    marks = [element.get("class") for element in ElementTree.parse("out/network.svg").iter()]
    assert (marks.count("node"), marks.count("edge")) == (5, 4)

    assert command("learn", file, "--out", "out", "--force", "--no-tests")[0] == 0
    assert not Path("out/tests.csv").exists()
    assert "q-value" not in Path("out/report.html").read_text("utf-8")


def test_a_refusal_to_test_does_not_withhold_the_fit(command, file):
    walk = np.random.default_rng(0).normal(size=(400, 5)).cumsum(axis=0)
    pd.DataFrame(walk, columns=list("abcde")).to_csv(file, index=False)
    code, _, err = command("fit", file, "--out", "out")
    assert code == 0 and "after their dependence" in err and "--resamples 200" in err
    assert "No p-values" in Path("out/report.html").read_text("utf-8")
    assert not Path("out/tests.csv").exists()


def test_groups_colour_the_picture(command, file):
    Path("groups.csv").write_text("trait;item\n=warm;a\n=warm;b\ncold;c\ncold;d\ncold;z\n")
    code, _, err = command("learn", file, "--groups", "groups.csv", "--out", "out")
    assert code == 0 and "no group to 'e'" in err
    assert list(pd.read_csv("out/nodes.csv").group) == [*["'=warm"] * 2, *["cold"] * 2, "no group"]
    nodes = [g for g in ElementTree.parse("out/network.svg").iter() if g.get("class") == "node"]
    fill = {node[0].text: node[1].get("fill") for node in nodes}
    assert fill["a"] == fill["b"] != fill["c"] == fill["d"] != fill["e"]

    codebook = "a,I worry,x\nb,I fret,x\nc,I sleep,y\nd,I eat,y\ne,I run,y\n"
    Path("groups.csv").write_text(codebook)
    assert "column 3" in command("learn", file, "--groups", "groups.csv", "--out", "book")[2]
    assert "".join(pd.read_csv("book/nodes.csv").group) == "xxyyy"

    for text, words in (("a,one\na,two\n", "two groups"), ("x,one\ny,two\n", "no group to any")):
        Path("groups.csv").write_text(text)
        code, _, err = command("learn", file, "--groups", "groups.csv", "--out", "new")
        assert code == 2 and words in err and not Path("new").exists()


@pytest.fixture
def visit(open_page):
    return partial(open_page, "out/report.html")


def shown(page, selector):
    script = "all => all.filter(e => getComputedStyle(e).display !== 'none').length"
    return page.eval_on_selector_all(selector, script)


@pytest.mark.slow
def test_exploring_the_report(command, file, frame, visit):
    frame.rename(columns={"c": HOSTILE}).to_csv(file, index=False)
    assert command("learn", file, "--out", "out")[0] == 0
    sizes, page = sorted(gnc.load("out/fit.json").edges.partial_correlation.abs()), visit()

    page.hover(".node[data-k='0'] path")
    assert page.locator(".edge.near").count() == 1 and "a — b" in page.inner_text("#about")
    page.mouse.move(0, 0)
    page.fill("#search", "IMG")
    assert page.locator(".edge.near").count() == shown(page, "#edges tbody tr") == 2
    assert page.inner_text("#about").startswith(HOSTILE) and not page.locator("img[src=x]").count()
    page.fill("#search", "")

    bar = np.floor(100 * sizes[-1]) / 100
    page.fill("#slider", f"{bar:g}")
    strong = sum(size >= bar for size in sizes)
    assert 0 < shown(page, ".edge") == shown(page, "#edges tbody tr") == strong < 4
    page.fill("#slider", "0")

    for table, heading, column in (("#nodes", "Strength", 2), ("#edges", "q-value", 5)):
        for descending in (False, True):
            page.click(f"{table} th button:text-is('{heading}')")
            cells = page.locator(f"{table} td:nth-child({column})").all()
            keys = [float(cell.get_attribute("data-key")) for cell in cells]
            assert keys == sorted(set(keys), reverse=descending)
    assert "5 variables from 120 observations" in page.inner_text("#methods")

    plain = visit(scripts=False)
    assert plain.is_hidden("#controls") and plain.is_visible("svg.network")
    assert plain.locator("#edges tbody tr:visible").count() == 4
    assert HOSTILE in plain.inner_text("#nodes")


def test_exploring_a_comparison(command, file, frame, visit):
    frame.assign(arm=np.resize([HOSTILE, "sham"], len(frame))).to_csv(file, index=False)
    assert command("compare", file, "--by", "arm", "--permutations", 3, "--out", "out")[0] == 0
    page = visit()
    places = [node.get_attribute("transform") for node in page.locator(".node[data-k='1']").all()]
    assert len(places) == 3 and len(set(places)) == 1
    page.fill("#search", "b")
    assert page.locator("svg.focused").count() == 3 and shown(page, "#edges tbody tr") == 4
    assert HOSTILE in page.inner_text("h1")


@pytest.mark.slow
@pytest.mark.parametrize("length", [20, 30])
def test_long_names_do_not_overprint(command, tmp_path, open_page, length):
    X = pd.DataFrame(
        gnc.simulate.graph("random", 28, probability=0.1, random_state=0).sample(
            600, random_state=0
        )
    )
    X = X.rename(columns=lambda j: f"{j} mean concave points of the worst"[:length])
    X.assign(half=np.arange(600) % 2).to_csv(file := tmp_path / "data.csv", index=False)
    command("compare", file, "--by", "half", "--permutations", 1, "--out", tmp_path / "out")
    page = open_page(tmp_path / "out" / "report.html")
    script = (
        "items => items.map(e => e.getBoundingClientRect()).map(r => [r.x, r.y, r.right, r.bottom])"
    )
    boxes = np.array(page.eval_on_selector_all(".node text", script))
    shared = np.minimum(boxes[:, None, 2:], boxes[:, 2:]) - np.maximum(
        boxes[:, None, :2], boxes[:, :2]
    )
    assert len(boxes) == 84 and (shared > 3).all(axis=2).sum() == 84  # each with itself
    assert np.ptp(np.array(page.eval_on_selector_all("svg.network", script))[:, 1]) < 30
    assert page.get_by_text(X.columns[27]).count() > 0
