import numpy as np
import pytest

import gnc_cvx as gnc
from gnc_cvx.analysis.result.firmness import with_evidence


def test_the_printed_fit_tells_firm_edges_from_marginal_ones():
    """With 3 variables an edge is firm from 1.48 + 1.64 standard errors, here of 0.1 each."""
    theta = np.array([[1, -0.31, 0], [-0.31, 1, -0.29], [0, -0.29, 1]])
    fit = gnc.learn(np.linalg.inv(theta), n_samples=104)
    assert [line.split()[-1] for line in str(fit).splitlines()[4:6]] == ["firm", "marginal"]
    assert "Firm edges: 1." in str(fit) and "Firm edges: 1." in fit._repr_html_()
    assert list(fit.edges) == ["source", "target", "partial_correlation"]
    assert "firm" not in str(gnc.fit_covariance(np.linalg.inv(theta), 0.1))


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_an_edge_is_judged_by_the_rows_that_show_it():
    X = gnc.simulate.graph("band", 4).sample(1000, random_state=0)
    X[25:, 3] = np.nan
    edges = with_evidence(gnc.fit(X, 0.1)).set_index(["source", "target"]).evidence
    assert (edges["x0", "x1"], edges["x2", "x3"]) == ("firm", "marginal")


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_the_evidence_is_aligned_with_the_edges_and_is_saved(frame, tmp_path):
    fit = gnc.learn(frame.assign(e=frame.e[:25]))
    assert fit.evidence[fit.edges.target == "e"].tolist() == ["marginal"]
    fit.save(tmp_path / "fit.json")
    assert gnc.load(tmp_path / "fit.json").evidence.equals(fit.evidence)
    assert gnc.fit_covariance(frame.cov(), 0.2).evidence.isna().all()
