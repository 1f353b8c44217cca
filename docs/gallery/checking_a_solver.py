# %% [markdown]
# # Checking a published solver
#
# Does scikit-learn's `graphical_lasso` solve your problems as closely as you think? Here they are
# the correlations of two tables that come with it.

# %%
import numpy as np
from sklearn.covariance import graphical_lasso
from sklearn.datasets import load_diabetes, load_wine

import gnc_cvx as gnc
from gnc_cvx.verify import Problem

problems = [
    Problem.of(np.corrcoef(load().data.T), alpha, name=f"{name}-{alpha}")
    for name, load in {"wine": load_wine, "diabetes": load_diabetes}.items()
    for alpha in (0.05, 0.1, 0.3)
]

# %% [markdown]
# It takes one number for the weights, which `scalar_alpha` tells the verifier. At a loose tolerance
# it fails, and the report finds that it stopped early on the right problem.


# %%
def loose(C, alpha):
    return graphical_lasso(C, alpha, tol=1e-2, enet_tol=1e-4)[1]


report = gnc.verify_solver(loose, problems=problems, scalar_alpha=True)
assert not report.passed and "stopped early" in report.diagnoses[0]
print(*report.diagnoses, sep="\n")
report.table

# %% [markdown]
# At a tight one it passes.


# %%
def tight(C, alpha):
    return graphical_lasso(C, alpha, tol=1e-10, enet_tol=1e-10, max_iter=1000)[1]


report = gnc.verify_solver(tight, problems=problems, scalar_alpha=True)
print(report)
assert report.passed

# %% [markdown]
# [Verifying a solver](../verifying.md) has the full catalogue, and the way for other languages.
