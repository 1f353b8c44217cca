"""What is written, drawn and loaded past the size at which dense matrices are left out."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import mmread

import gnc_cvx as gnc
from gnc_cvx.core.linalg import matrices
from gnc_cvx.plots import drawing


@pytest.fixture(autouse=True)
def large(monkeypatch):
    monkeypatch.setattr(matrices, "LARGE", 4)


def test_a_saved_fit_leaves_c_out_and_says_so_when_loaded(frame, tmp_path):
    for alpha in (0.2, 0.99):
        (fit := gnc.fit(frame, alpha, refit=True, n_resamples=2)).save(path := tmp_path / "f.json")
        record = json.loads(path.read_text())
        assert record["format_version"] == 2 and "correlation" not in record
        for _ in range(2):
            with pytest.warns(gnc.DataWarning, match="could not be certified again"):
                loaded = gnc.load(path)
            assert loaded.notes[:-1] == fit.notes and "certified again" in loaded.notes[-1]
            assert loaded.edges.equals(fit.edges)
            assert_array_equal(loaded.covariance, fit.covariance)
            loaded.save(path)
    with pytest.raises(gnc.InputError, match="without its correlation matrix"):
        gnc.verify.compare_with_oracle(loaded)


def test_an_impossible_matrix_is_still_refused(frame, tmp_path):
    gnc.fit(frame, 0.2).save(path := tmp_path / "fit.json")
    record = json.loads(path.read_text())
    record["stages"][-1]["solution"]["values"][0] = 50.0
    path.write_text(json.dumps(record))
    with pytest.raises(gnc.InputError, match="damaged"):
        gnc.load(path)


def test_out_writes_matrix_market_and_never_leaves_the_other_form(command, frame, tmp_path):
    frame.rename(columns={"a": "=1+1"}).to_csv(file := tmp_path / "data.csv", index=False)
    out = tmp_path / "out"

    def run(*flags):
        assert command("fit", file, "--alpha", 0.2, "--out", out, "--force", *flags)[0] == 0
        return {path.name for path in out.iterdir()}

    small, large = run("--exclude", "e"), run()
    assert small - large == {"precision.csv", "partial_correlation.csv"}
    assert large - small == {"precision.mtx", "partial_correlation.mtx", "variables.csv"}
    fit = gnc.fit(frame, 0.2)
    assert_array_equal(mmread(out / "precision.mtx").toarray(), fit.precision)
    assert_array_equal(mmread(out / "partial_correlation.mtx").toarray(), fit.partial_correlation)
    assert pd.read_csv(out / "variables.csv").name.tolist() == ["'=1+1", *"bcde"]
    assert run("--exclude", "e") == small


def test_the_network_shows_the_strongest_edges_and_says_so(frame, monkeypatch):
    monkeypatch.setattr(drawing, "_MOST_EDGES", 1)
    fit = gnc.fit(frame, 0.2)
    ax = gnc.plots.network(fit, groups=dict(zip("abcde", "xxyyy", strict=True)))
    assert ax.get_title() == (
        f"The strongest ties around the strongest variable: 1 of {fit.n_edges} edges, "
        "on 2 of 5 variables"
    )
    assert {text.get_text() for text in ax.texts} == set(np.ravel(fit.edges.iloc[0, :2]))


def test_components_that_fit_are_drawn_whole(monkeypatch):
    monkeypatch.setattr(drawing, "_MOST_EDGES", 2)
    C = np.eye(5)
    C[[0, 1, 3], [1, 2, 4]] = C[[1, 2, 4], [0, 1, 3]] = 0.3, 0.3, 0.8
    title = gnc.plots.network(gnc.fit_covariance(C, 0.2)).get_title()
    assert title == "The largest components: 2 of 3 edges, on 3 of 5 variables"
    assert gnc.plots.network(gnc.fit_covariance(C, 0.9)).get_title() == "No edges among 5 variables"
