"""The sliders of the lesson on the dual, and the built manual, in a browser with no server."""

import re
from pathlib import Path

import numpy as np
import pytest

import gnc_cvx as gnc

ROOT = Path(__file__).parents[1]


@pytest.fixture
def manual():
    if not (built := ROOT / "build" / "manual").is_dir():
        pytest.skip("the manual is not built; docs/validation.md has the command")
    return built


def read(page, name):
    return float(page.locator(f"#{name}").inner_text().replace("−", "-"))


def slide(page, **values):
    for name, value in values.items():
        page.locator(f"#{name}").evaluate(
            "(e, v) => { e.value = v; e.dispatchEvent(new Event('input', {bubbles: true})) }", value
        )


def test_the_sliders_show_what_the_library_computes(open_page):
    page = open_page(ROOT / "docs" / "_static" / "box.html")
    for rho, alpha, z in ((0.5, 0.25, 0.6), (-0.7, 0.1, -0.6), (0.3, 0.5, -0.1), (0.4, 0, 0.8)):
        slide(page, rho=rho, alpha=alpha, z=z)
        z, C = np.clip(z, rho - alpha, rho + alpha), [[1, rho], [rho, 1]]
        objective = gnc.certify(C, alpha, np.linalg.inv([[1, z], [z, 1]])).objective
        shown = [read(page, name) for name in ("z-value", "edge", "objective", "gap")]
        edge = gnc.solve_stage(C, alpha).solution[0, 1]
        assert shown == pytest.approx(
            [z, edge, objective, objective - np.log1p(-z * z) - 2], abs=6e-5
        )


@pytest.mark.slow
def test_in_the_built_lesson_the_edge_reaches_zero_and_the_gap_closes(open_page, manual):
    box = open_page(manual / "course" / "3_dual.html").frame_locator("iframe")
    assert read(box, "edge") < 0 < read(box, "gap")
    box.locator("#alpha").press("End")
    assert read(box, "edge") == 0 < read(box, "gap")
    slide(box, z=0)
    assert read(box, "gap") == 0


@pytest.mark.slow
def test_the_manual_searches_and_draws_mathematics(open_page, manual):
    page = open_page(manual / "method.html")
    assert page.locator("math mfrac").first.bounding_box()["height"] > 20
    page.locator("input[name=q]").fill("stationarity")
    page.keyboard.press("Enter")
    assert page.wait_for_selector("ul.search a[href*='function-gnc_cvx.stationarity']")


@pytest.mark.slow
def test_every_picture_of_the_lessons_is_drawn_and_the_proof_is_run(manual):
    for script in (ROOT / "docs" / "tutorial.py", *ROOT.glob("docs/[cg]*/*.py")):
        built = manual / script.relative_to(ROOT / "docs").with_suffix(".html")
        page = built.read_text("utf-8")
        n_pictures = script.read_text("utf-8").count("plt.show()")
        assert len(re.findall(r'<img [^>]*src="[./]*_images/', page)) == n_pictures, script.name
        outputs = re.findall(r'class="output stream.*?</pre>', page, re.DOTALL)
        assert "needs an extra" not in "".join(outputs)


@pytest.mark.slow
def test_mathematics_is_typeset_and_needs_no_scrollbar(open_page, manual):
    raw = re.compile(r".{0,20}(?:\b\w_[ijk]{1,2}\b|\w\^[({]|\$|\\[a-z]{2}).{0,20}")
    faults = []
    for path in (*manual.glob("*.html"), *manual.glob("[cg]*/*.html")):
        page = open_page(path)
        scrolling = page.evaluate(
            """[...document.querySelectorAll('div.math, .math-wrapper')]
            .filter(e => e.scrollWidth > e.clientWidth + 1 || (e.scrollHeight > e.clientHeight
                && ['auto', 'scroll'].includes(getComputedStyle(e).overflowY)))
            .map(e => e.textContent)"""
        )
        page.evaluate("document.querySelectorAll('pre, code').forEach(e => e.remove())")
        unset = raw.findall(page.locator("article").inner_text())
        faults += [(path.name, text) for text in scrolling + unset]
    assert faults == []


@pytest.mark.slow
def test_each_public_name_has_a_page_and_no_page_needs_a_network(manual):
    pages = {page.name: page.read_text("utf-8") for page in manual.rglob("*.html")}
    for module in (gnc, gnc.textbook, gnc.oracle, gnc.verify, gnc.plots, gnc.simulate, gnc.scores):
        for name in module.__all__:
            anchor = re.compile(f'id="(module-)?{module.__name__}.{name}"')
            assert any(map(anchor.search, pages.values())), name
    fetched = re.compile(r'<(script|link|img|iframe)\b[^>]*(src|href)="(https?:)?//')
    assert [name for name, text in pages.items() if fetched.search(text)] == []
