# %% [markdown]
# # Exercises
#
# Try these before you read the answers below. The optimality conditions in
# [the tour](../tutorial.py) and the box in [the lesson on duality](3_dual.py) are all that you need
# for the first four.
#
# 1. What is the smallest $\lambda$ at which the lasso's graph has no edges?
# 2. Two variables have correlation $\rho$. Find the lasso's answer on paper. With SCAD and
#    $\lambda = 0.2$, for which $\rho$ does stage 2 give exactly $C^{-1}$?
# 3. Take the tour's chain of three variables, with $\rho = 0.8$ and $\lambda = 0.15$. Why does the
#    lasso now join the two ends, although there is no noise? Does stage 2 remove that edge?
# 4. Show that the lasso has a solution even with fewer rows than variables. Then find data for
#    which stage 2 has none.
# 5. Replace every value $x$ in a table by $e^x$. What happens to the graph, and what is the remedy?
# 6. Write the minimax concave penalty (MCP) as a weight function of your own, and compare it with
#    the library's. Its slope is $\max(\lambda - t/3, 0)$.
#
# ## 1. The empty graph
#
# With no edges, $\Psi$ and its inverse $W$ are both the identity matrix. The optimality condition
# for a zero entry is $|W_{ij} - C_{ij}| \le \lambda$, which becomes $|C_{ij}| \le \lambda$. So the
# answer is the largest absolute correlation.

# %%
import warnings

import numpy as np

import gnc_cvx as gnc

model = gnc.simulate.graph("band", 15)
X = model.sample(300, random_state=0)
C = np.corrcoef(X.T)
largest = np.abs(np.triu(C, 1)).max()

just_above = gnc.solve_stage(C, 1.001 * largest).n_edges
just_below = gnc.solve_stage(C, 0.999 * largest).n_edges
print(f"edges just above that λ: {just_above}; just below it: {just_below}")

# %%
assert (just_above, just_below) == (0, 1)

# %% [markdown]
# ## 2. Two variables
#
# The fitted correlation is the point of the box that is nearest to zero, so its absolute value is
# $r = \max(|\rho| - \lambda, 0)$. Inverting the 2 × 2 matrix gives an entry of size
# $t = r / (1 - r^2)$.
#
# Stage 2 gives $C^{-1}$ if the edge is unpenalised, and that happens if $t \ge \gamma\lambda$. With
# $\gamma\lambda = 0.42$, the quadratic equation $0.42 \, (1 - r^2) = r$ has the positive root
# $r = 0.364$. So the condition is $|\rho| \ge 0.564$.

# %%
is_unbiased = {}
for rho in (0.56, 0.57):
    C = np.array([[1, rho], [rho, 1]])
    second = gnc.fit_covariance(C, 0.2, n_stages=2).inverse_correlation
    is_unbiased[rho] = np.allclose(second, np.linalg.inv(C), atol=1e-4)
print(is_unbiased)

# %%
assert round(np.roots([-0.42, -1, 0.42]).max(), 3) == 0.364
assert is_unbiased == {0.56: False, 0.57: True}

# %% [markdown]
# ## 3. A false edge without noise
#
# If the answer were a chain, neighbours would have the fitted correlation $r = \rho - \lambda$, and
# the ends would have $r^2$. The ends can have no edge only if $\rho^2 - r^2 \le \lambda$. But here
# $\rho^2 - r^2 = 0.2175$, so the lasso must add an edge to supply the missing correlation.
#
# In stage 2 the two true edges are unpenalised, so they are not shrunk. They then explain the
# correlation of the ends completely, and the false edge disappears.

# %%
rho, alpha = 0.8, 0.15
C = np.array([[1, rho, rho**2], [rho, 1, rho], [rho**2, rho, 1]])
first, second = gnc.fit_covariance(C, alpha, n_stages=2).stages
print(f"the entry of the ends: {first.solution[0, 2]:.3f}, and then {second.solution[0, 2]:.3f}")

# %%
assert np.isclose(rho**2 - (rho - alpha) ** 2, 0.2175) and first.solution[0, 2] != 0
assert second.solution[0, 2] == 0 and np.allclose(second.solution, np.linalg.inv(C), atol=1e-4)

# %% [markdown]
# ## 4. A stage with no solution
#
# A stage has a solution if its box contains a positive definite matrix. For $0 < \lambda \le 1$,
# the lasso's box contains $Z = (1 - \lambda) C + \lambda I$, whose entries differ from those of $C$
# by at most $\lambda$. All the eigenvalues of $Z$ are at least $\lambda$, even if $C$ is singular.
#
# In stage 2, a strong edge has a weight of zero, so $Z_{ij}$ must equal $C_{ij}$. Suppose that this
# happens to all the pairs in some linearly dependent set of columns. Then every $Z$ in the box has
# a singular submatrix, and none is positive definite.
#
# With only three rows, any three centred columns are linearly dependent. A small $\lambda$ then
# makes their edges so strong that stage 2 does not penalise them.

# %%
few, alpha = X[:3, :4], 0.02
try:
    gnc.fit(few, alpha)
except gnc.NoSolutionError as error:
    failed_stage = error.stage
    print(error)

# %%
C = np.corrcoef(few.T)
Z = (1 - alpha) * C + alpha * np.eye(4)
assert np.linalg.matrix_rank(C) == 2 and np.linalg.eigvalsh(Z)[0] > 0
assert np.abs(Z - C).max() <= alpha and failed_stage == 2

# %% [markdown]
# ## 5. Skewed columns
#
# Pearson's correlation measures linear dependence, so the transformation changes it, and the graph
# gets worse. The ranks within each column do not change. Kendall's tau depends only on the ranks,
# so it gives exactly the same fit as on the original data. This is the method of the paper's
# Section 4.
#
# We score each graph by F1, which is 1 for the true graph, and falls with every false or missed
# edge.

# %%
skewed = np.exp(X)
with warnings.catch_warnings(action="ignore"):  # fit warns about the outliers
    pearson = gnc.fit(skewed, 0.25)
kendall = gnc.fit(skewed, 0.25, correlation="kendall")

f1_pearson = gnc.scores.score(pearson.precision, model.precision).f1
f1_kendall = gnc.scores.score(kendall.precision, model.precision).f1
print(f"F1 with Pearson {f1_pearson:.2f}, with Kendall {f1_kendall:.2f}")

# %%
assert f1_pearson < f1_kendall - 0.1
assert np.array_equal(kendall.precision, gnc.fit(X, 0.25, correlation="kendall").precision)

# %% [markdown]
# ## 6. A penalty of your own
#
# The option `penalty` accepts a weight function $w$. It is the slope of the penalty divided by
# $\lambda$, so it starts at 1 and never increases.


# %%
def w(t, alpha):
    return np.maximum(1 - t / (3 * alpha), 0)


mine = gnc.fit(X, 0.25, penalty=w)
built_in = gnc.fit(X, 0.25, penalty="mcp")
print("the same fit:", np.allclose(mine.precision, built_in.precision, atol=1e-5))

# %%
assert np.allclose(mine.precision, built_in.precision, atol=1e-5)
assert not np.allclose(mine.precision, gnc.fit(X, 0.25, penalty="l1").precision, atol=0.1)
