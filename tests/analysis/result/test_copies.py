"""A copied or reloaded fit can do what the original can."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gnc_cvx as gnc


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_the_rows_and_a_pickle_does_not(frame, duplicate):
    fit = gnc.fit(frame, 0.2, correlation="spearman")
    twin = duplicate(fit)
    assert twin is not fit and str(twin) == str(fit)
    assert_array_equal(twin.rows.values, fit.rows.values)
    assert pickle.loads(pickle.dumps(twin)).rows is None


@pytest.mark.parametrize("scale", [1e-153, 1e-150, 1e150, 1e153])
def test_extreme_scales_are_loaded(tmp_path, scale):
    fit = gnc.fit_covariance(np.array([[1, 0.5], [0.5, 1]]) * scale**2, 0.1)
    fit.save(tmp_path / "fit.json")
    assert_array_equal(gnc.load(tmp_path / "fit.json").precision, fit.precision)
