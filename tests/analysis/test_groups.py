"""`learn_groups`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from gnc_cvx.analysis.groups.sharing import estimate_sharing
from gnc_cvx.files.writing import methods
from validation import datasets
from validation.statistics import borrowing, diaries, studies

TABLE = studies.frame(datasets.chain(5, 240), site=np.tile(["b", "c", "a"], 80))


def test_related_groups_gain_and_unrelated_ones_do_not_lose():
    alone, pooled, together = studies.quiet(borrowing.ours, "band", 4, 50, 30, 0.15, 0)
    assert together > max(alone, pooled) + 0.03
    alone, _, together = studies.quiet(borrowing.ours, "band", 4, 100, 30, 1.0, 0)
    assert together > alone - 0.02


def test_an_edge_of_the_others_is_cheaper_and_one_that_they_lack_is_dearer():
    z = np.random.default_rng(0).standard_normal((6, 200))
    z[:, :20] += 4
    z[0, [0, 100]] = 2.0
    sharing = estimate_sharing(z, np.full(z.shape, 100.0))
    assert sharing.factors[0, 0] < 0.2 and sharing.factors[0, 100] > 1.2
    assert sharing.n_common == pytest.approx(20, abs=1) and sharing.kept > 0.9


def test_each_fit_is_an_ordinary_one_whose_tests_use_its_own_rows(tmp_path):
    fits = gnc.learn_groups(TABLE, by="site")
    assert list(fits) == ["a", "b", "c"] and all(fit.certified for fit in fits.values())
    rows = TABLE[TABLE.site == "a"].drop(columns="site")
    again = gnc.learn(rows, penalty_factor=fits["a"].options["penalty_factor"])
    assert_allclose(fits["a"].precision, again.precision)
    pd.testing.assert_frame_equal(gnc.infer(fits["a"]), gnc.infer(gnc.learn(rows)))
    fits["a"].save(tmp_path / "fit.json")
    assert "3 groups have an estimated" in gnc.load(tmp_path / "fit.json").notes[0]


def test_a_graph_for_each_subject():
    table = studies.diary(6, 60, 0.3)(np.random.default_rng(0))[0].iloc[:, 6:]
    fits = gnc.learn_groups(table, "person", subject="person", time="beep", lags=1)
    assert list(fits) == [*range(6)] and {fit.n_samples for fit in fits.values()} == {59}
    assert len(fits[0].temporal) == 16


def test_an_awkward_group_costs_only_itself():
    table = pd.concat((TABLE, TABLE[:2].assign(site="tiny")), ignore_index=True)
    table.loc[table.site == "b", "v4"] = 1.0
    with pytest.warns(gnc.DataWarning) as caught:
        fits = gnc.learn_groups(table, "site")
    assert [len(fit.names) for fit in fits.values()] == [5, 4, 5]
    assert "Left out 1 of the 4 groups, which could not be fitted: 'tiny'" in str(caught[1].message)
    assert "We left out 1 of the 4 groups" in methods.of_groups(fits)


def test_many_tiny_groups_missing_labels_and_a_penalty_factor():
    table = TABLE.assign(wave=[0.0] * 237 + [np.nan, 1, 2], site=[*TABLE.site[:234], *"defghi"])
    table.loc[table.site == "b", "v0"] = 1.0
    factors = np.ones((5, 5))
    factors[3, 4] = factors[4, 3] = np.inf
    with pytest.warns(gnc.DataWarning) as caught:
        fits = gnc.learn_groups(table, ["site", "wave"], penalty_factor=factors)
    assert list(fits) == [("a", 0), ("b", 0), ("c", 0)]
    assert any("1 row with no group" in str(each.message) for each in caught)
    assert all(fit.precision[-1, -2] == 0 for fit in fits.values())


def test_the_graph_between_subjects_borrows_nothing():
    table = diaries.diary(0, 120, 12).table.assign(arm=lambda t: t.person % 2)
    study = {"subject": "person", "time": "beep"}
    fits = studies.quiet(lambda: gnc.learn_groups(table, "arm", **study))
    alone = studies.quiet(lambda: gnc.learn(table[table.arm == 0].drop(columns="arm"), **study))
    assert_allclose(fits[0].between_fit.precision, alone.between_fit.precision)


def test_the_methods_give_each_step_once_with_ranges():
    fits = gnc.learn_groups(TABLE, np.repeat([*"abc"], [60, 80, 100]), time=range(240), lags=1,
                            covariates="site")  # fmt: skip
    text = methods.of_groups(fits)
    assert "which left 59 to 99 of the 60 to 100 rows." in text
    assert text.count("No lag crossed") == text.count("effective sample size was") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "place"}, "Unknown by column"),
        ({"by": np.zeros(240), "covariates": "site"}, "1 value"),
        ({"by": "v0", "covariates": "site"}, "240 values"),
        ({"by": "site", "alpha": 0.1}, "Leave out alpha"),
        ({"by": "site", "search": False}, "Leave the search on"),
        ({"by": "site", "lags": 30}, "Fewer than two groups.*lags=30"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(gnc.InputError, match=message):
        gnc.learn_groups(TABLE, **options)
