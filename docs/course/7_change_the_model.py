# %% [markdown]
# # Change the model
#
# A problem that is stated in CVXPY is easy to change, because there is no algorithm to derive
# again. This lesson makes two changes to the graphical lasso: it adds a constraint, and then it
# allows for a variable that was not measured. The library supports both, so we can compare our
# answers with certified ones.
#
# We start with the two parts of the objective, as functions that we can combine.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import gnc_cvx as gnc


def negative_log_likelihood(C, Psi):
    return cp.trace(C @ Psi) - cp.log_det(Psi)


def penalty(alpha, Psi):
    return 2 * alpha * cp.sum(cp.abs(cp.upper_tri(Psi)))  # each edge has two entries


def minimise(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


# %% [markdown]
# ## A constraint
#
# In some fields, all direct dependencies are expected to be positive. A partial correlation has the
# opposite sign to its entry of $\Psi$, so that assumption is the constraint $\Psi_{ij} \le 0$ for
# all $i \ne j$. We impose it on 13 measurements of wine, first in CVXPY and then through the
# library.


# %%
def no_negative_edge(Psi):
    return [cp.upper_tri(Psi) <= 0]


C, alpha = np.corrcoef(load_wine().data.T), 0.1
Psi = cp.Variable((13, 13), symmetric=True)
minimise(negative_log_likelihood(C, Psi) + penalty(alpha, Psi), no_negative_edge(Psi))

constrained = gnc.solve_stage(C, alpha, solver="cvxpy", constraints=no_negative_edge)
free = gnc.solve_stage(C, alpha)
print(f"The two constrained answers differ by {np.abs(Psi.value - constrained.solution).max():.0e}")


# %%
def draw(matrices):
    figure, axes = plt.subplots(1, len(matrices), figsize=(9, 3.4), layout="constrained")
    for ax, (title, A) in zip(axes, matrices.items(), strict=True):
        image = ax.imshow(A - np.diag(A.diagonal()), cmap="RdBu_r", vmin=-0.5, vmax=0.5)
        ax.set(title=title, xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="entry off the diagonal", extend="both")


draw({"Without the constraint": free.solution, "With the constraint": constrained.solution})
plt.show()

# %% [markdown]
# The positive entries, which are red, have gone. To judge what the constraint costs, we can compare
# the two minima, since both problems have the same objective. (That would not be true of the later
# stages of two fits, because each fit then has its own weights.) For scale, the graph with no edges
# has $\Psi = I$, and an objective of 13.

# %%
print(f"with the constraint     {constrained.certificate.objective:.2f}")
print(f"without the constraint  {free.certificate.objective:.2f}")

# %% [markdown]
# The constraint gives up a fifth of the improvement over the empty graph. So it does not suit these
# data, which have real negative edges.

# %%
assert constrained.status == "optimal" and np.allclose(Psi.value, constrained.solution, atol=1e-3)
assert np.triu(free.solution, 1).max() > 0.3 and np.triu(constrained.solution, 1).max() == 0
least = free.certificate.objective
assert round((constrained.certificate.objective - least) / (13 - least), 1) == 0.2

# %% [markdown]
# ## Hidden factors
#
# A **hidden factor** is a variable that was not measured, but that affects many of the measured
# ones. It makes them all dependent on each other, so their graph is dense even if it would be
# sparse given the factor.
#
# With $k$ hidden factors, the inverse correlation matrix of the measured variables is
# $\Psi = S - H$. Here $S$ is the sparse matrix of the graph given the factors, and $H$ is a
# positive semidefinite matrix of rank $k$. To estimate both, we need a penalty that favours a low
# rank.
#
# The trace of $H$ is such a penalty. It is the sum of the eigenvalues, so it sets small eigenvalues
# to zero, just as the lasso sets small entries to zero. With a weight $m$ on the trace, we minimise
#
# $$ \langle C, S - H \rangle - \log\det(S - H)
#    + \lambda \sum_{i \ne j} |S_{ij}| + m \operatorname{tr} H. $$
#
# This model is due to Chandrasekaran, Parrilo and Willsky (2012). We try it on a chain of 14
# variables, with one hidden factor added to all of them.

# %%
d, n, alpha, m = 14, 2000, 0.05, 0.15
model = gnc.simulate.graph("band", d, margin=1)
factor = np.random.default_rng(0).standard_normal(n)
effects = np.resize([1, 1, -1, -1], d)
C = np.corrcoef((model.sample(n, random_state=1) + np.outer(factor, effects)).T)

S = cp.Variable((d, d), symmetric=True)
H = cp.Variable((d, d), PSD=True)
minimise(negative_log_likelihood(C, S - H) + penalty(alpha, S) + m * cp.trace(H))

hidden = gnc.solve_stage(C, alpha, hidden_weight=m)  # the same problem, with a certificate
plain = gnc.solve_stage(C, alpha)

# %%
draw({"The plain lasso": plain.solution, "$S$": hidden.sparse_part, "$H$": hidden.low_rank_part})
plt.show()

# %% [markdown]
# The plain lasso imitates the factor with more than 70 false edges. In the new model, $S$ has
# exactly the edges of the chain, and $H$ has rank one.

# %%
assert hidden.status == "optimal" and np.allclose(S.value - H.value, hidden.solution, atol=1e-3)
assert gnc.scores.score(plain.solution, model.precision).false_positives > 70
assert gnc.scores.score(hidden.sparse_part, model.precision).f1 == 1 and hidden.rank == 1

# %% [markdown]
# We chose $\lambda$ and $m$ by trial and error. On real data, use `learn(X, hidden="auto")`, which
# needs neither. [Constraints](../constraints.md) and [Shared causes](../causes.md) describe how to
# use both models with all the stages of Algorithm 1.
#
# Next: [exercises](8_exercises.py).
