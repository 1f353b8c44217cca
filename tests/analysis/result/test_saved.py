import dataclasses
import json
import pickle
import random
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc
from tests.problems import sample
from validation.datasets import SHARED

STORED = Path(__file__).parents[2] / "data" / "fit-format-1.json"

# Of the records of what was done, a file keeps the words.
NOT_SAVED = {("Fit", "rows"), ("Fit", "remarks"), ("Moments", "notes"), ("Moments", "correlation")}


def assert_same(a, b):
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            if (type(a).__name__, field.name) not in NOT_SAVED and field.name != "work":
                assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, tuple):
        assert isinstance(b, tuple)
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(a, b)


@pytest.mark.filterwarnings("ignore::gnc_cvx.ConvergenceWarning", "ignore::gnc_cvx.DataWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.2, "solver": "cvxpy", "max_oracle_size": np.inf},
        {"alpha": 2, "n_resamples": 2},
        {"alpha": 0.2, "max_seconds": 1e-9, "n_resamples": 2},
        {"alpha": 0.1, "penalty": lambda t: np.exp(-t), "n_stages": np.int64(2)},
        {
            "alpha": 0.1,
            "penalty_factor": np.where(np.eye(9)[::-1], np.inf, 1),
            "min_eigenvalue": 0.1,
        },
        {"refit": True, "n_resamples": 5, "criterion": "cv", "correlation": "kendall"},
    ],
)
def test_round_trip_is_exact(tmp_path, options):
    fit = gnc.fit(sample(9, 12), **options)
    fit.save(tmp_path / "fit.json")
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    loaded = gnc.load(tmp_path / "fit.json")
    assert_same(fit, loaded)
    assert loaded.edges.equals(fit.edges) and loaded.notes == fit.notes
    assert np.array_equal(loaded.covariance, fit.covariance)


@pytest.mark.filterwarnings("ignore:This fit was saved without")
@pytest.mark.parametrize("version", ["1", "1-learnt", "2", "3", "4", "4-learnt"])
def test_a_file_of_each_released_format_opens_whole(tmp_path, version):
    """Never regenerate the stored files: they stand for what users have saved."""
    file = STORED.with_name(f"fit-format-{version}.json")
    fit, record = gnc.load(file), json.loads(file.read_text())
    assert record["format_version"] == int(version[0])
    assert fit.names[:4] == ("a", "größe", "c", "d") and fit.certified
    assert set(record["notes"]) <= set(fit.notes)
    # These follow from the stored matrix by a power, whose last bit depends on the processor.
    edges, last_bit = pd.DataFrame(record["edges"]), {"rtol": 1e-15, "atol": 0}
    pd.testing.assert_frame_equal(fit.edges, edges, check_dtype=False, **last_bit)
    fit.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    pd.testing.assert_frame_equal(pd.DataFrame(again["edges"]), edges, **last_bit)
    # The loadings are not read from the file. LAPACK computes them anew from the stored matrices.
    loadings = (pd.DataFrame(each.get("factors")) for each in (again, record))
    pd.testing.assert_frame_equal(*loadings, rtol=0, atol=1e-14)
    for key in record.keys() - {"library_version", "notes", "edges", "factors"}:
        assert again[key] == record[key]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda r: r.update(format_version=99), "Upgrade"),
        (lambda r: r.pop("format"), "not a saved fit"),
        (lambda r: r.pop("scale"), "damaged"),
        (lambda r: r["stages"][0]["solution"]["cols"].__setitem__(0, 99), "outside"),
        (lambda r: r["stages"][0]["solution"]["values"].__setitem__(0, 0.01), "bear out"),
        (lambda r: r["stages"][-1].update(proved_present=[[0], [3]]), "bear out"),
        (lambda r: r["stages"][-1].update(objective=0.0), "bear out"),
        (lambda r: r.update(alpha=0.01), "follow from alpha"),
        (lambda r: r["options"].update(gamma=30.0), "stage 2 do not follow"),
        (lambda r: r.update(stages=[]) or r["options"].update(n_stages=0), "n_stages"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, cause):
    record = json.loads(STORED.read_text())
    damage(record)
    (tmp_path / "fit.json").write_text(json.dumps(record))
    with pytest.raises(gnc.InputError, match=cause):
        gnc.load(tmp_path / "fit.json")


def test_a_bound_that_claims_too_much_is_worked_out_again(tmp_path, frame):
    gnc.fit(frame, 0.05, tol=1e-3).save(tmp_path / "fit.json")
    record = json.loads((tmp_path / "fit.json").read_text())
    honest, record["stages"][0]["error_bound"] = record["stages"][0]["error_bound"], 0.0
    (tmp_path / "fit.json").write_text(json.dumps(record))
    bound = gnc.load(tmp_path / "fit.json").stages[0].certificate.error_bound
    assert bound == pytest.approx(honest, rel=0.5, abs=0)


def test_the_shared_edited_files_are_refused(shared):
    files = list((SHARED / "cases" / "saved").iterdir())
    assert len(files) == 6
    for file in files:
        with pytest.raises(gnc.InputError, match="damaged"):
            gnc.load(file)


ODD = [None, True, -1, 0, 1, 3, 10**30, 10**400, 0.5, -1e308, 1e-320, "nan", "inf", "", "<f>"]
ODD += [[], [[]], [1], {}, "\ud800"]


def damaged(text, rng):
    parent = record = json.loads(text)
    while True:
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not (parent[key] and isinstance(parent[key], list | dict)) or rng.random() < 0.15:
            break
        parent = parent[key]
    if rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = rng.choice(ODD)
    return json.dumps(record)


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@pytest.mark.slow
def test_whatever_loads_can_be_used(tmp_path, frame, monkeypatch):
    path, rng, texts = tmp_path / "fit.json", random.Random(0), [STORED.read_text()]
    for fit in (
        gnc.learn(frame, n_resamples=2),
        gnc.fit(frame, 2.0, penalty_factor=np.ones((5, 5)), min_eigenvalue=0.5),
        gnc.fit(frame, 0.2, n_stages=2, solver="cvxpy", constraints=lambda P: [P << 3 * np.eye(5)]),
    ):
        fit.save(path)
        texts.append(path.read_text())
    with monkeypatch.context() as patch:
        patch.setattr("gnc_cvx.core.linalg.matrices.LARGE", 3)
        gnc.load(STORED).save(path)
    outcomes = []
    for text in [*texts, path.read_text()] * 100:
        path.write_text(damaged(text, rng))
        try:
            fit = gnc.load(path)
        except gnc.InputError:
            outcomes.append(False)
            continue
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            assert np.isfinite([fit.precision, fit.covariance, fit.partial_correlation]).all()
            assert str(fit).encode() and len(fit.nodes) == len(fit.to_networkx())
            assert fit.selection is None or len(fit.selection.table) == len(fit.selection.alphas)
            pickle.loads(pickle.dumps(fit)).save(path)
        outcomes.append(gnc.load(path).n_edges == fit.n_edges == len(fit.edges))
    assert 0.1 < np.mean(outcomes) < 0.7


def test_deep_nesting_is_refused(tmp_path):
    (tmp_path / "fit.json").write_text("[" * 10**5)
    with pytest.raises(gnc.InputError, match="not JSON"):
        gnc.load(tmp_path / "fit.json")
