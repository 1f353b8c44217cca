import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from tests.problems import sample
from validation.statistics.learning import held_out_gain, netsim_f1

from .result.test_saved import assert_same

PRESET = {"search": True, "criterion": "quick", "remedies": True}
quiet = pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")


def test_it_is_fit_with_a_preset_and_the_estimator_can_do_the_same(frame):
    fit = gnc.learn(frame)
    assert sorted(fit.edges.source + fit.edges.target) == ["ab", "bc", "cd", "de"]
    assert_array_equal(fit.precision, gnc.fit(frame, **PRESET).precision)
    assert_allclose(gnc.GraphicalNonconvex(**PRESET).fit(frame).precision_, fit.precision)
    assert gnc.learn(frame, alpha=0.3).alpha == 0.3
    assert gnc.learn(frame, search=False).selection.criterion == "ebic"


def test_a_covariance_matrix_gives_what_its_table_gives(frame):
    S, expected = frame.cov(ddof=0), gnc.learn(frame).precision
    assert_allclose(gnc.learn(S, n_samples=120).precision, expected, rtol=1e-6)
    model = gnc.GraphicalNonconvex(covariance="precomputed", n_samples=120, **PRESET)
    assert_allclose(model.fit(S).precision_, expected, rtol=1e-6)
    with pytest.raises(gnc.InputError, match="n_samples"):
        gnc.learn(S)


@quiet
def test_the_estimators_location_leaves_codes_out(frame):
    coded = frame.assign(a=frame.a.where(frame.index >= 6, -999))
    assert_allclose(gnc.GraphicalNonconvex(**PRESET).fit(coded).location_[0], frame.a[6:].mean())


@pytest.mark.parametrize(("kind", "f1"), [("random", 0.85), ("hub", 0.98), ("cluster", 0.93)])
@pytest.mark.slow
def test_it_is_close_to_the_fit_on_the_true_graph(kind, f1):
    model = gnc.simulate.graph(kind, 100, random_state=0)
    fit = gnc.learn(model.sample(200, random_state=0))
    assert gnc.scores.score(fit.precision, model.precision).f1 >= f1


def test_ten_rows_of_many_columns():
    assert gnc.learn(sample(500, 10)).certified


@pytest.mark.slow
def test_real_data(shared):
    assert netsim_f1("learn") >= 0.81
    (ours, _), (refit, _) = held_out_gain(shared("bfi.csv"), 0)
    assert ours >= 0.9 * refit > 0


def test_fits_note_on_shrinkage_points_to_learn():
    assert "gnc.learn" in gnc.fit(sample(40, 80, kind="cluster")).notes[0]


def test_bad_options_are_named(frame):
    with pytest.raises(gnc.InputError, match=r"Unknown remedy 'wild'.*'wild_values'"):
        gnc.learn(frame, without="wild")
    with pytest.raises(gnc.InputError, match="Unknown option 'serch'"):
        gnc.learn(frame, serch=False)


def test_progress(frame, capsys):
    gnc.learn(frame, progress=True)
    assert "Searching the graphs" in capsys.readouterr().err


@quiet
def test_it_is_saved_whole(frame, tmp_path):
    X = frame.assign(sum=frame.a + frame.c).mask(np.eye(120, 6, dtype=bool))
    fit = gnc.learn(X, without=["wild_values"], n_resamples=3)
    fit.save(tmp_path / "fit.json")
    assert_same(fit, loaded := gnc.load(tmp_path / "fit.json"))
    assert loaded.notes == fit.notes and loaded.options == fit.options


def test_the_command(command, frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.assign(sum=frame.a + frame.c).to_csv("data.csv", index=False)
    code, out, err = command("learn", "data.csv", "--out", "out", "--check")
    assert code == 0 and "4 edges among 6" in out and "--without dependent_columns" in err
    assert (
        len(json.loads(command("learn", "data.csv", "--check", "--json")[1])["check"]["distances"])
        == 5
    )
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "beyond the paper" in report and "set aside" in report
    assert "proved to be edges" not in report
    err = command("learn", "data.csv", "--without", "dependent_columns")[2]
    assert "Leave out 'sum'" in err
    frame.cov().to_csv("S.csv")
    code, out, _ = command("learn", "S.csv", "--covariance", "--n-samples", 120, "--json")
    assert code == 0 and len(json.loads(out)["edges"]) == 4
    for flags in ([], ["--covariance"]):
        code, _, err = command("learn", "S.csv", *flags)
        assert code == 2 and "--n-samples" in err
    assert (
        "search added" in command("fit", "data.csv", "--exclude", "sum", "--search", "--verbose")[1]
    )


def test_the_option_that_a_code_is_named_with_works(command, frame, tmp_path):
    frame.mask(np.eye(120, 5, dtype=bool), -99).to_csv(file := tmp_path / "data.csv", index=False)
    assert "-99.0" in file.read_text() and "--na -99 " in command("fit", file)[2]
    code, out, err = command("fit", file, "--na", "-99")
    assert code == 0 and "4 edges" in out and "5 missing values" in out and "code" not in err
