"""The methods paragraph says what was done, and nothing else."""

import html
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc
from gnc_cvx.files.writing.methods import of_fit

MODEL = gnc.simulate.graph("band", 6)
X = pd.DataFrame(MODEL.sample(400, random_state=1), columns=list("abcdef"))


def changed(rows, value):
    return X.assign(a=X.a.mask(X.index < rows, value))


SERIES = X.ewm(alpha=0.3).mean()

# The table, the flags of `learn`, what must be said, and what must not.
CASES = {
    "clean": (X, "", ["Pearson", "local search"], ["left", "missing", "effective", "had no edges"]),
    "skewed": (np.exp(X / 2), "--correlation pearson", ["heavy tails or skew"], ["left"]),
    "skewed, no search": (
        np.exp(X / 2),
        "--no-search",
        ["sample size of"],
        ["local search", "the search"],
    ),
    "wild": (changed(1, 500), "", ["We left 1 extreme value out", "with EM"], ["table had"]),
    "wild, kept": (changed(1, 500), "--without wild_values", [], ["left", "extreme"]),
    "codes": (changed(9, -99), "", ["In 9 cells of 'a', -99 was taken"], ["table had"]),
    "codes, dropped": (changed(9, -99), "--missing drop", ["rows were dropped", "391 obs"], ["EM"]),
    "gaps": (changed(40, np.nan), "", ["40 missing values in 40 of 400", "with EM"], ["left"]),
    "gaps, pairwise": (changed(40, np.nan), "--without blanks", ["rows that have both"], ["EM"]),
    "nothing to drop": (X, "--missing drop", [], ["dropped", "complete"]),
    "copies": (pd.concat([X, X[:50]]), "", ["We left out 50 rows that repeated"], ["difference"]),
    "series": (SERIES, "--resamples 2", ["autocorrelated", "block bootstrap"], ["difference"]),
    "series, no search": (SERIES, "--no-search --alpha 0.3", [], ["autocorrelated", "effective"]),
    "walk": (X.cumsum(), "", ["differences between successive rows"], ["autocorrelated"]),
    "repeat": (X.assign(twice=2 * X.f), "", ["'twice' had no edges", "no test for 6 pairs"], []),
    "matrix": (X.cov(), "--covariance --n-samples 400", ["a given matrix"], ["Pearson"]),
    "repaired": (X, "--min-eigenvalue 0.5", ["least eigenvalue is at least 0.5"], []),
    "no repair needed": (X, "--min-eigenvalue 0.001", [], ["eigenvalue"]),
    "lasso": (X, "--penalty l1", ["the graphical lasso"], ["nonconvex"]),
    "out of time": (X, "--max-seconds 1e-9", ["cut short by a time limit"], ["Louvain"]),
}


def methods(folder):
    page = Path(folder, "report.html").read_text("utf-8")
    return html.unescape(page.split('id="methods"')[1].split("</p>")[0])


@pytest.mark.parametrize("case", CASES)
def test_of_a_fit(command, tmp_path, case):
    table, flags, said, unsaid = CASES[case]
    table.to_csv(file := tmp_path / "data.csv", index=False)
    command("learn", file, *flags.split(), "--out", tmp_path / "out")
    text = methods(tmp_path / "out")
    assert [words for words in said if words not in text] == [], text
    assert [words for words in unsaid if words in text] == [], text


def test_each_group_has_its_own_treatment(command, tmp_path):
    changed(1, 500)[:200].to_csv(one := tmp_path / "one.csv", index=False)
    X[200:].to_csv(other := tmp_path / "other.csv", index=False)
    assert command("compare", one, other, "--permutations", 3, "--out", tmp_path / "out")[0] == 0
    text = methods(tmp_path / "out")
    assert "In 'one.csv': We left 1 extreme value" in text
    assert text.count("extreme") == text.count("We applied") == text.count("local search") == 1


def test_a_name_that_reads_like_a_remedy_changes_nothing(command, tmp_path):
    name = "it's without='wild_values'"
    X.assign(**{name: X.a + X.b}).to_csv(file := tmp_path / "data.csv", index=False)
    err = command("learn", file, "--out", tmp_path / "out")[2]
    assert name in err and "--without dependent_columns" in err
    assert "xtreme" not in methods(tmp_path / "out")


def test_codes_that_would_leave_no_complete_row_are_not_silently_kept():
    coded = X[:40].assign(a=X.a.mask(X.index % 2 == 0, -99), b=X.b.mask(X.index % 2 == 1, -99))
    with pytest.raises(gnc.InputError, match="fewer than two rows are complete"):
        gnc.learn(coded, missing="drop")


def paragraph(fit, tests=None):
    return of_fit(fit, tests)


def test_stars_does_not_call_an_unstable_graph_stable():
    fit = gnc.fit(gnc.simulate.graph("band", 4).sample(60, random_state=0), criterion="stars")
    assert fit.selection.scores[fit.selection.index] > 0.05
    assert "none gave a stable graph" in fit.selection.explanation
    assert "No λ on the path met" in paragraph(fit) and "smaller alpha gave" not in str(fit)


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@pytest.mark.filterwarnings("ignore::gnc_cvx.ConvergenceWarning")
def test_time_limits_are_told_and_an_unfinished_em_is_not_used():
    X = gnc.simulate.graph("band", 6).sample(300, random_state=0)
    assert "path of λ was cut short" in paragraph(gnc.learn(X, criterion="cv", max_seconds=1e-4))
    X[np.random.default_rng(0).random(X.shape) < 0.3] = np.nan
    fit = gnc.learn(X, max_seconds=1e-4)
    assert "EM" not in paragraph(fit) and "was not used" in fit.notes[0]
    assert fit.correlation_matrix == pytest.approx(pd.DataFrame(X).corr().to_numpy())


def test_the_tests_say_what_they_used_that_the_fit_did_not():
    X = gnc.simulate.graph("band", 6).sample(300, random_state=0)
    fit = gnc.fit(X, 0.9, correlation="kendall")
    text = paragraph(fit, gnc.infer(fit))
    assert "Pearson correlations of the normal scores" in text and "search of their own" in text
    learnt = gnc.learn(X)
    assert "The tests" not in paragraph(learnt, gnc.infer(learnt))


def test_the_ordinal_columns_are_named():
    items = (X / X.std()).round().clip(-2, 2)
    assert "as ordinal: 'a', 'c'." in of_fit(gnc.learn(X.assign(a=items.a, c=items.c)), None)
    assert "All variables were treated as ordinal." in of_fit(gnc.learn(items), None)
    assert "ordinal" not in of_fit(gnc.fit(items), None)


def test_the_penalty_factors_are_described():
    factor = np.ones((6, 6))
    for j, value in enumerate([0, np.inf, np.inf, 0.5, 2], 1):
        factor[0, j] = factor[j, 0] = value
    said = "(no edge) for 2 pairs, and 0 (no penalty) for 1 pair, and 0.5 to 2 for 2 pairs."
    assert said in of_fit(gnc.fit(X, 0.1, penalty_factor=factor), None)
    predicting = of_fit(gnc.learn(X, goal="prediction", penalty_factor=factor), None)
    assert "which was infinite (no edge) for 2 pairs." in predicting
    assert "multiplied" not in of_fit(gnc.learn(X, goal="prediction"), None)


@pytest.mark.parametrize("table", [changed(1, 500), changed(9, -99), SERIES])
def test_each_warning_is_told_without_its_advice(table):
    with pytest.warns(gnc.DataWarning) as caught:
        text = of_fit(gnc.fit(table, 0.2), None)
    for warning in caught:
        assert f"The software warned: {str(warning.message).split('. ')[0]}" in text
    assert "use learn" not in text and "warned" not in of_fit(gnc.fit(X, 0.2), None)


@pytest.mark.parametrize("name", ["Dr. Visits", "Q1. How's work?"])
def test_a_warning_is_not_cut_inside_a_name(name):
    with pytest.warns(gnc.DataWarning):
        text = of_fit(gnc.fit(changed(1, 500).rename(columns={"a": name}), 0.2), None)
    assert repr(name) in text and "use learn" not in text


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "options", [{}, {"covariates": ["a"]}, {"subject": np.arange(400) // 10}, {"lags": 1}]
)
def test_means_are_said_to_be_zero_only_where_they_were_taken_so(options):
    text = of_fit(gnc.fit(X, 0.1, assume_centered=True, **options), None)
    assert ("about zero" in text) == (not options)
