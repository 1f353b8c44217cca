import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import gnc_cvx as gnc
from gnc_cvx.result.estimate import Estimate

from ..problems import sample

STORED = Path(__file__).parents[1] / "data" / "fit-format-1.json"


def assert_same(a, b):
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            if field.name != "rows" or not isinstance(a, Estimate):  # the table is never saved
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
    assert loaded.edges.equals(fit.edges)
    assert np.array_equal(loaded.covariance, fit.covariance)


def test_a_file_of_format_1_opens_whole(tmp_path):
    """Never regenerate the stored file: it stands for what users have saved."""
    fit, record = gnc.load(STORED), json.loads(STORED.read_text())
    assert fit.names == ("a", "größe", "c", "d") and fit.certified
    assert fit.edges.to_dict("records") == record["edges"]
    fit.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    for key in record.keys() - {"library_version", "notes"}:
        assert again[key] == record[key]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda r: r.update(format_version=99), "Upgrade"),
        (lambda r: r.pop("format"), "not a saved fit"),
        (lambda r: r.pop("scale"), "damaged"),
        (lambda r: r["stages"][0]["solution"]["cols"].__setitem__(0, 99), "outside"),
        (lambda r: r["stages"][0]["solution"]["values"].__setitem__(0, 0.01), "bear out"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, cause):
    record = json.loads(STORED.read_text())
    damage(record)
    (tmp_path / "fit.json").write_text(json.dumps(record))
    with pytest.raises(gnc.InputError, match=cause):
        gnc.load(tmp_path / "fit.json")
