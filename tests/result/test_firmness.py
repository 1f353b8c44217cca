import numpy as np

import gnc_cvx as gnc


def test_the_printed_fit_tells_firm_edges_from_marginal_ones():
    """With 3 variables an edge is firm from 1.48 + 1.64 standard errors, here of 0.1 each."""
    theta = np.array([[1, -0.31, 0], [-0.31, 1, -0.29], [0, -0.29, 1]])
    fit = gnc.learn(np.linalg.inv(theta), n_samples=103)
    assert [line.split()[-1] for line in str(fit).splitlines()[-3:-1]] == ["firm", "marginal"]
    assert "Firm edges: 1." in str(fit) and "Firm edges: 1." in fit._repr_html_()
    assert list(fit.edges) == ["source", "target", "partial_correlation"]
    assert "firm" not in str(gnc.fit_covariance(np.linalg.inv(theta), 0.1))
