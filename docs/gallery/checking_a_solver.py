# %% [markdown]
# # Checking a published solver
#
# A solver that reports convergence may still be far from the minimum. In this example we check how
# accurately scikit-learn's `graphical_lasso` solves six problems. They are made from the
# correlation matrices of two of its data sets, with three values of alpha each.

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
# This solver takes one number, `alpha`, instead of a matrix of weights. We tell the verifier so
# with `scalar_alpha=True`. With a loose tolerance the solver fails. The verifier's diagnosis is
# that it works on the right problem, but stops too early.


# %%
def loose(C, alpha):
    _, precision = graphical_lasso(C, alpha, tol=1e-2, enet_tol=1e-4)
    return precision


failed = gnc.verify_solver(loose, problems=problems, scalar_alpha=True)
print(*failed.diagnoses, sep="\n")
failed.table[["name", "verdict", "distance", "wrong_edges"]]

# %% [markdown]
# With a tight tolerance, it passes.


# %%
def tight(C, alpha):
    _, precision = graphical_lasso(C, alpha, tol=1e-10, enet_tol=1e-10, max_iter=1000)
    return precision


report = gnc.verify_solver(tight, problems=problems, scalar_alpha=True)
print(report)

# %%
assert not failed.passed and "stopped early" in failed.diagnoses[0]
assert report.passed

# %% [markdown]
# [Verifying a solver](../verifying.md) describes the verifier's own, harder problems, and how to
# check a solver that is not written in Python.
