# %% [markdown]
# # Exercises
#
# Try these before you read the answers below them.
#
# 1. What is the smallest λ at which the graph is empty?
# 2. Two variables have correlation ρ. Find the lasso's answer on paper. For which ρ does stage 2 of
#    SCAD, at λ = 0.2, give C⁻¹ exactly?
# 3. Give the lasso the exact C of a chain of three with ρ = 0.8, at λ = 0.15. Why does it join the
#    ends, and do the later stages undo that?
# 4. With fewer rows than variables, why does the lasso always have an answer? Make stage 2 fail.
# 5. Take the exponential of every column. What does that do to the graph, and what is the remedy?
# 6. Write MCP as a weight function of your own, and check it.
#
# ## 1. The empty graph
#
# With no edges Ψ = I, so W = I must lie in the box: λ ≥ |C_ij| for every pair.

# %%
import warnings

import numpy as np

import gnc_cvx as gnc

model = gnc.simulate.graph("band", 15)
X = model.sample(300, random_state=0)
C = np.corrcoef(X.T)
largest = np.abs(np.triu(C, 1)).max()
assert gnc.solve_stage(C, 1.001 * largest).n_edges == 0
assert gnc.solve_stage(C, 0.999 * largest).n_edges == 1

# %% [markdown]
# ## 2. Two variables
#
# The best point of the box has the size r = max(|ρ| − λ, 0), and the entry t = r / (1 − r²).
# Stage 2 gives it no weight if t ≥ γλ. Solving that quadratic for r gives |ρ| ≥ 0.564.

# %%
alpha, t = 0.2, 2.1 * 0.2
least = alpha + (np.sqrt(1 + 4 * t**2) - 1) / (2 * t)
assert round(least, 3) == 0.564
for rho in (least - 0.01, least + 0.01):
    C = np.array([[1, rho], [rho, 1]])
    second = gnc.fit_covariance(C, alpha, n_stages=2).inverse_correlation
    assert np.allclose(second, np.linalg.inv(C), atol=1e-4) == (rho > least)

# %% [markdown]
# ## 3. A false edge with no noise
#
# The lasso shrinks both links to r = ρ − λ, which leaves the ends correlated by r². That is too far
# from their true ρ² to stay in the box, since ρ² − r² = λ(2ρ − λ) > λ. A false edge makes up the
# rest. Stage 2 removes the weights on the links, so nothing is left to make up.

# %%
rho, alpha = 0.8, 0.15
C = np.array([[1, rho, rho**2], [rho, 1, rho], [rho**2, rho, 1]])
first, second = gnc.fit_covariance(C, alpha, n_stages=2).stages
assert rho**2 - (rho - alpha) ** 2 > alpha and first.solution[0, 2] != 0
assert second.solution[0, 2] == 0 and np.allclose(second.solution, np.linalg.inv(C), atol=1e-4)

# %% [markdown]
# ## 4. No answer
#
# The lasso's box holds (1 − λ)C + λI, which is definite even if C is singular. Reweighting shrinks
# the box to a point along each strong edge. If those edges join a set of dependent columns, every
# matrix in the box is singular. Three rows make any three columns dependent, and a small λ does
# the rest.

# %%
few, alpha = X[:3, :4], 0.02
C = np.corrcoef(few.T)
Z = (1 - alpha) * C + alpha * np.eye(4)
assert np.linalg.matrix_rank(C) == 2 and np.linalg.eigvalsh(Z)[0] > 0
assert np.abs(Z - C).max() <= alpha

failed = None
try:
    gnc.fit(few, alpha)
except gnc.NoSolutionError as error:
    print(error)
    failed = error.stage
assert failed == 2

# %% [markdown]
# ## 5. Skewed columns
#
# Pearson's correlation changes under exp, and the graph gets worse. Ranks do not change, so
# Kendall's tau (the paper's Section 4) gives the very same matrix as before.

# %%
skewed = np.exp(X)
with warnings.catch_warnings(action="ignore"):  # it names the far-out values
    pearson = gnc.fit(skewed, 0.25)
kendall = gnc.fit(skewed, 0.25, correlation="kendall")

f1 = [gnc.scores.score(fit.precision, model.precision).f1 for fit in (pearson, kendall)]
print("F1 by Pearson {:.2f}, by Kendall {:.2f}".format(*f1))
assert f1[0] < f1[1] - 0.1
assert np.array_equal(kendall.precision, gnc.fit(X, 0.25, correlation="kendall").precision)

# %% [markdown]
# ## 6. A penalty of your own
#
# MCP's slope is λ − t/γ, with γ = 3, until that reaches zero.
# The weight function w is the slope over λ.


# %%
def w(t, alpha):
    return np.maximum(1 - t / (3 * alpha), 0)


mine, built_in = (gnc.fit(X, 0.25, penalty=penalty) for penalty in (w, "mcp"))
assert np.allclose(mine.precision, built_in.precision, atol=1e-5)
assert not np.allclose(mine.precision, gnc.fit(X, 0.25, penalty="l1").precision, atol=0.1)
