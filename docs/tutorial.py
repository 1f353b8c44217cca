# %% [markdown]
# # A first tour
#
# This course teaches the method of the paper *Graphical Nonconvex Optimization for Optimal
# Estimation in Gaussian Graphical Models*, by Qiang Sun, Kean Ming Tan, Han Liu and Tong Zhang.
# It assumes some linear algebra and basic statistics, but you do not need the paper at hand.
#
# The tour explains what the graphical lasso estimates, why that estimate is biased, and how the
# paper removes the bias. It then shows how to check that a computed answer is correct.
#
# ## Direct dependence
#
# Suppose that we measure $d$ variables on $n$ independent subjects. Two variables can be correlated
# merely because both depend on a third. We want a graph that has a node for each variable, and an
# edge only between variables that depend on each other *directly*.
#
# The **partial correlation** measures direct dependence. It is the correlation that remains between
# two variables after both have been regressed on all the others. It can be read from the inverse of
# the correlation matrix, which we call $\Psi$:
#
# $$ \text{partial correlation of } i \text{ and } j
#    = -\frac{\Psi_{ij}}{\sqrt{\Psi_{ii} \Psi_{jj}}} $$
#
# For Gaussian variables, a partial correlation of zero means that the two variables are independent
# given all the others. So the edges of the graph are the nonzero entries of $\Psi$, and learning
# the graph means estimating an inverse correlation matrix in which many entries are zero. This is
# called a sparse **Gaussian graphical model**. Note the minus sign: a negative entry of $\Psi$ is a
# positive partial correlation.
#
# ## The graphical lasso
#
# Let $C$ be the correlation matrix of the sample. If the standardised rows are Gaussian with
# inverse correlation matrix $\Psi$, then their **negative log-likelihood** is, apart from a
# constant and a factor of $n/2$,
#
# $$ \langle C, \Psi \rangle - \log\det\Psi,
#    \qquad \text{where } \langle C, \Psi \rangle = \sum_{ij} C_{ij} \Psi_{ij}. $$
#
# With more rows than variables, its minimiser is $C^{-1}$. Because of sampling noise, no entry of
# that matrix is exactly zero, so it joins every pair of variables. The **graphical lasso**, or *the
# lasso* for short, obtains zeros by adding a penalty on the absolute value of each entry. Over
# positive definite matrices $\Psi$, it minimises
#
# $$ f(\Psi) = \langle C, \Psi \rangle - \log\det\Psi + \sum_{ij} L_{ij} |\Psi_{ij}|. $$
#
# We call $L_{ij}$ the **weight** of an entry. The lasso gives the diagonal a weight of zero, and
# every other entry the same weight $\lambda$. A larger $\lambda$ gives fewer edges. In the code,
# $\lambda$ is called `alpha`.
#
# ## Why the lasso is biased
#
# To see what the penalty does, we set the derivative of $f$ to zero. Write $W = \Psi^{-1}$ for the
# fitted correlation matrix. The derivative of the negative log-likelihood with respect to
# $\Psi_{ij}$ is $C_{ij} - W_{ij}$.
#
# The derivative of $|\Psi_{ij}|$ is the sign of $\Psi_{ij}$, except at zero. There the absolute
# value has a corner, and any slope between $-1$ and $1$ can take the place of the derivative. Such
# a slope is called a **subgradient**. So $\Psi$ minimises $f$ if and only if every entry satisfies
# one of these two **optimality conditions**:
#
# $$ W_{ij} = C_{ij} + L_{ij} \operatorname{sign}(\Psi_{ij}) \qquad \text{if } \Psi_{ij} \ne 0, $$
#
# $$ |W_{ij} - C_{ij}| \le L_{ij} \qquad \text{if } \Psi_{ij} = 0. $$
#
# The second condition is the useful one. An entry can stay at zero as long as the pair's fitted
# correlation is within $\lambda$ of its observed correlation. The first condition is the price. On
# every edge that is kept, the fitted correlation misses the observed one by exactly $\lambda$, in
# the direction that weakens the edge. That systematic error is the bias.
#
# ### An example by hand
#
# Take three variables in a chain, $x_0 - x_1 - x_2$. Neighbours have correlation $\rho$, and the
# two ends are related only through $x_1$, so their correlation is $\rho^2$. We give the lasso these
# exact correlations, with no sampling noise. We guess that its answer is also a chain, and then
# check the guess against the conditions.
#
# 1. Neighbours have a positive partial correlation, so $\Psi_{01} < 0$. By the first condition,
#    their fitted correlation is $r = \rho - \lambda$.
# 2. If the ends have no edge, they are related only through $x_1$. Their fitted correlation is then
#    the product of the two correlations along the chain, which is $r^2$.
# 3. By the second condition, the lasso puts no edge between the ends as long as $r^2$ is within
#    $\lambda$ of the observed $\rho^2$. With $\rho = 0.55$ and $\lambda = 0.15$, the difference is
#    0.1425, so the guess is right.
# 4. Inverting the fitted correlation matrix gives $\Psi_{01} = -r / (1 - r^2)$. The true entry is
#    the same expression with $\rho$ in place of $r$.
#
# The library's function `solve_stage` minimises $f$, and agrees with this calculation.

# %%
from importlib.util import find_spec

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm
from sklearn.datasets import load_wine

import gnc_cvx as gnc

rho, alpha = 0.55, 0.15
C = np.array([[1, rho, rho**2], [rho, 1, rho], [rho**2, rho, 1]])
r = rho - alpha
true_entry = -rho / (1 - rho**2)
lasso = gnc.solve_stage(C, alpha).solution

print(f"true entry        {true_entry:.4f}")
print(f"lasso, by hand    {-r / (1 - r**2):.4f}")
print(f"lasso, computed   {lasso[0, 1]:.4f}")

# %% [markdown]
# The lasso finds the right graph, but its edges are 40 % too weak.
#
# ### Does more data help?
#
# Yes, because more data allows a smaller $\lambda$. A sample correlation has an error of about
# $1/\sqrt{n}$. To keep out chance edges, $\lambda$ must exceed the largest such error among all the
# pairs, and that is of the order of $\sqrt{\log(d) / n}$. Here is the bias in our chain when
# $\lambda = 2\sqrt{\log(d) / n}$:

# %%
biases = []
for n in (200, 2_000, 20_000, 200_000):
    alpha_n = 2 * np.sqrt(np.log(3) / n)
    entry = gnc.solve_stage(C, alpha_n).solution[0, 1]
    biases.append(1 - entry / true_entry)
    print(f"n = {n:>7,}   λ = {alpha_n:.3f}   the edge is {biases[-1]:.0%} too weak")

# %%
assert np.isclose(lasso[0, 1], -r / (1 - r**2)) and lasso[0, 2] == 0
assert np.isclose(rho**2 - r**2, 0.1425) and np.isclose(true_entry, np.linalg.inv(C)[0, 1])
assert round(1 - lasso[0, 1] / true_entry, 2) == 0.4
assert gnc.solve_stage(C, 0.099).n_edges == 3 and gnc.solve_stage(C, 0.101).n_edges == 2
assert round(biases[0], 2) == 0.39 and round(biases[-1], 2) == 0.02

# %% [markdown]
# The bias falls from 39 % to 2 %, and it vanishes as $n$ grows. The paper's concern is how the bias
# compares with the sampling error, which no method can avoid. The bias on each edge is of the order
# of $\sqrt{\log(d) / n}$, and the sampling error is of the order of $\sqrt{1/n}$. Both shrink, but
# the bias remains about $\sqrt{\log d}$ times as large as the sampling error, however large $n$ is.
# The paper's method aims to leave only the sampling error.
#
# The bias can also change the graph. For $\lambda < 0.1$, the test in step 3 above fails, so the
# lasso adds a weak false edge between the two ends, even with no noise at all.
#
# ## Removing the bias by reweighting
#
# The first optimality condition also shows the cure. On an edge, the fitted correlation misses the
# observed one by that edge's weight $L_{ij}$. So if all the true edges have a weight of zero, all
# their correlations are fitted exactly, and the bias is gone. We would therefore like to put no
# weight on the true edges, and the full weight $\lambda$ on all the other pairs.
#
# We do not know the true edges, but the lasso gives a good hint: an entry that is large in spite of
# the penalty is probably a true edge. So the paper's **Algorithm 1** proceeds in **stages**:
#
# 1. The first stage is the lasso.
# 2. Each later stage minimises $f$ again, with new weights. The larger an entry was in the previous
#    stage, the less weight it gets.
#
# The weight of an entry that had absolute value $t$ is
#
# $$ L(t) = \begin{cases}
#    \lambda & \text{if } t \le \lambda, \\
#    (\gamma\lambda - t) / (\gamma - 1) & \text{if } \lambda < t < \gamma\lambda, \\
#    0 & \text{if } t \ge \gamma\lambda,
#    \end{cases} $$
#
# where $\gamma$ is a constant, which the paper sets to 2.1. This rule is called SCAD (smoothly
# clipped absolute deviation). The picture compares it with the lasso, whose weight never changes.
# It also shows a common alternative, MCP (the minimax concave penalty), whose weight reaches zero
# at $3\lambda$.

# %%
ax = gnc.plots.weight_functions(alpha, penalties=["scad", "mcp", "l1"])
ax.legend(ax.lines, ["SCAD", "MCP", "lasso"], frameon=False, loc="center right")
ax.set(xlabel="absolute value $t$ of the entry", ylabel="its next weight, for λ = 0.15")
plt.show()

# %% [markdown]
# This rule is more than a heuristic. [The next lesson](course/1_nonconvex.py) shows that all the
# stages lower one fixed objective: the negative log-likelihood plus the *SCAD penalty*, which is
# the function whose slope is $L(t)$. That lesson also explains the standard names for this scheme,
# **local linear approximation** and **majorisation–minimisation**.
#
# ### Algorithm 1 in CVXPY
#
# CVXPY is a library in which you write down a convex problem, and a general solver solves it. The
# weights are a `Parameter`, which means that we can change them without stating the problem again.
# Here is the whole algorithm, applied to the chain of three variables.

# %%
Psi = cp.Variable((3, 3), symmetric=True)
L = cp.Parameter((3, 3), nonneg=True)
objective = cp.trace(C @ Psi) - cp.log_det(Psi) + cp.sum(cp.multiply(L, cp.abs(Psi)))
problem = cp.Problem(cp.Minimize(objective))

gamma, off_diagonal = 2.1, 1 - np.eye(3)
estimate = np.zeros((3, 3))  # so that the first weights are all λ
for number in (1, 2, 3):
    L.value = np.clip((gamma * alpha - abs(estimate)) / (gamma - 1), 0, alpha) * off_diagonal
    problem.solve(solver="CLARABEL")
    estimate = Psi.value
    print(f"stage {number}: the edge has weight {L.value[0, 1]:.2f} and entry {estimate[0, 1]:.4f}")

# %%
assert np.allclose(estimate, np.linalg.inv(C), atol=1e-3)
assert round(gamma * alpha, 3) == 0.315 and round(abs(lasso[0, 1]), 2) == 0.48

# %% [markdown]
# Stage 1 repeats the lasso's answer, to within the general solver's accuracy. The edge then has
# absolute value 0.48, which is more than $\gamma\lambda = 0.315$. So stage 2 does not penalise it,
# and it takes its true value.
#
# ### With sampling noise
#
# Now we simulate 400 rows from a chain of 12 variables. In the paper's simulated chain, neighbours
# have a negative partial correlation, so their entries of $\Psi$ are positive. The function `fit`
# runs four stages of Algorithm 1, with a solver that is much faster than CVXPY.

# %%
model = gnc.simulate.graph("band", 12)  # the paper's name for a chain
X = model.sample(400, random_state=0)
fit = gnc.fit(X, alpha=0.2)

# %% [markdown]
# Each panel below is a symmetric 12 × 12 matrix, and the true edges lie next to its diagonal. The
# top row shows the weights of the first two stages. The bottom row shows their answers, with the
# diagonal left blank. The false edges are faint, so a ring marks each of them above the diagonal.

# %%
figure, (top, bottom) = plt.subplots(2, 2, figsize=(7, 5.6), layout="constrained")
scores = [gnc.scores.score(stage.solution, model.precision) for stage in fit.stages]
for k, stage in enumerate(fit.stages[:2]):
    sizes = np.abs(stage.solution) * (1 - np.eye(12))
    weights = top[k].imshow(stage.weights, cmap="Greys", vmin=0, vmax=0.3)
    entries = bottom[k].imshow(sizes, cmap="Blues", norm=PowerNorm(0.5, 0, 1.6))
    rows, columns = np.nonzero(np.triu(sizes * ~model.adjacency))
    bottom[k].plot(columns, rows, "o", color="C3", mfc="none", ms=9)
    top[k].set(title=f"Weights of stage {k + 1}", xticks=[], yticks=[])
    bottom[k].set(title=f"Answer: {scores[k].false_positives} false edges", xticks=[], yticks=[])
figure.colorbar(weights, ax=top, label="weight", ticks=[0, 0.2])
figure.colorbar(entries, ax=bottom, label="absolute value of the entry", ticks=[0, 0.1, 0.5, 1])
plt.show()

# %% [markdown]
# In stage 1 the true edges are too weak to explain the correlations between variables that are two
# or three steps apart. So the lasso adds false edges between those variables. In stage 2 the true
# edges are no longer penalised. They grow to their full size, and the false edges are not needed
# any more. By stage 4, the estimate is the one that we would compute if we were told the true
# graph.
#
# Reweighting needs true edges that are clearly larger than $\lambda$. An edge that stays below
# $\lambda$ keeps its full weight, and therefore its bias.

# %%
assert scores[0].false_positives >= 5 and scores[1].f1 == 1
rows, columns = np.nonzero(fit.stages[0].solution * ~model.adjacency * (1 - np.eye(12)))
assert np.all(np.abs(rows - columns) <= 3)
told = gnc.fit(X, alpha=0.2, penalty_factor=model.penalty_factor)
assert np.allclose(fit.stages[3].solution, told.inverse_correlation, atol=1e-4)

# %% [markdown]
# ## Checking an answer with a certificate
#
# An iterative solver can stop too early, and any solver can have a bug. We therefore check each
# answer afterwards. The check uses only $C$, the weights and the returned matrix, so it works for
# any solver. Its result is called a **certificate**, and has four parts:
#
# - `kkt` is the largest amount by which an entry violates the two optimality conditions. The name
#   refers to Karush, Kuhn and Tucker, after whom such conditions are named.
# - `gap` is an upper bound on how far $f(\Psi)$ is above the minimum of $f$.
#   [The lesson on duality](course/3_dual.py) shows how to get it without knowing the minimum.
# - `error_bound` is an upper bound on how far any entry of $\Psi$ is from its value in the exact
#   minimiser.
# - Each pair of variables is *proved present* or *proved absent* in the graph of the exact
#   minimiser, or is *undecided* if the answer is not accurate enough to tell.
#
# The last part follows from bounds on the errors in $\Psi$ and in $W$. If $|\Psi_{ij}|$ is larger
# than its possible error, the exact minimiser has that edge. If $|W_{ij} - C_{ij}|$ would still be
# below $L_{ij}$ after the largest possible error in $W$, the exact minimiser cannot have that edge,
# because an edge needs the two to be equal.
#
# A fit is called **certified** if every stage passes two tests. Its `kkt` must be at most
# $10^{-6}$, and its matrix must be proved to lie within about 1 % of the exact minimiser. Usually
# it is far closer than that. To see a certificate at work, we multiply the answer of stage 1 by
# factors that are further and further from 1. The bounds grow, and at last prove nothing.

# %%
first, error_bounds = fit.stages[0], []
for factor in (1, 1.0001, 1.01, 1.5):
    certificate = gnc.certify(fit.correlation_matrix, first.weights, factor * first.solution)
    error_bounds.append(certificate.error_bound)
    print(
        f"factor {factor:<6}  kkt {certificate.kkt:.0e}  gap {certificate.gap:.0e}  "
        f"error bound {certificate.error_bound:<5.0e}  undecided pairs {certificate.n_undecided}"
    )

# %% [markdown]
# ### What a certificate does not prove
#
# A certificate says that one optimisation problem was solved correctly. **It does not say that the
# graph is the true graph.** The false edges of stage 1 above are all "proved present", because they
# really are in the exact minimiser for the weights of stage 1. Whether an edge exists in the
# population is a statistical question, which [`infer`](inference.md) addresses.
#
# A certificate also says nothing about whether $\lambda$ was well chosen, or whether the data fit
# the model. And it covers each stage separately. The stages together lower the objective with the
# SCAD penalty, but they need not reach its minimum. Finding that minimum is
# [a harder problem](course/5_global_minimum.py).

# %%
assert np.all(np.diff(error_bounds) > 0) and error_bounds[-1] == np.inf
false_edges = np.triu(first.solution != 0, 1) & ~model.adjacency
assert first.certificate.proved_present[false_edges].all()
assert fit.stages[3].certificate.proved_absent[false_edges].all()

# %% [markdown]
# ### Allowing for rounding errors
#
# A certificate is itself computed in floating-point arithmetic, so it holds only up to rounding
# errors. The function `prove` removes that reservation. It repeats all four stages in *ball
# arithmetic*, in which every number carries a rigorous bound on its own error. Here it gives one
# entry of the exact answer to 40 decimal places.

# %%
if find_spec("flint"):
    proof = gnc.prove(fit, digits=40)
    print(f"fitted {fit.inverse_correlation[0, 1]:.16f}")
    print(f"exact  {proof.solution[0, 1]}")
    print("The fit has the exact graph, and its entries are within tolerance:", proof.holds)
else:
    print('This part needs an extra, and is skipped. To run it: pip install ".[proof]"')

# %% [markdown]
# ## Real data
#
# Finally we fit 13 measurements of 178 wines. If you give no `alpha`, `fit` tries a decreasing
# sequence of values. It chooses among them by the extended Bayesian information criterion (EBIC),
# which balances the likelihood against the number of edges.
#
# We also ask for 100 bootstrap resamples of the wines. The column `stability` is the share of the
# resamples in which an edge was found again.

# %%
wine = gnc.fit(load_wine(as_frame=True).data, n_resamples=100)
print(f"{wine.n_edges} edges at alpha {wine.alpha:.3f}; certified: {wine.certified}")
wine.edges[["source", "target", "partial_correlation", "stability"]].head().round(2)

# %% [markdown]
# The first picture shows how `alpha` was chosen: the lowest score wins. Its top axis counts the
# edges, which after reweighting need not fall steadily as `alpha` grows.
#
# The second picture shows the graph. A thicker line is a stronger partial correlation. The colours
# of the nodes mark *communities*, which are groups of closely connected variables.

# %%
gnc.plots.path(wine).legend(loc="upper left", framealpha=1)
plt.show()
gnc.plots.network(wine)
plt.show()

# %%
assert wine.certified and gnc.verify.compare_with_oracle(wine).first_difference is None
assert not find_spec("flint") or proof.holds

# %% [markdown]
# By default, `fit` runs the paper's method and nothing more. For your own data, use
# [`learn`](learning.md), which also checks the table for common problems and improves the graph
# further.
#
# ## Running the lessons
#
# Every lesson is a Python script. Run this one with `python docs/tutorial.py`, and close each
# picture to continue. To get a notebook instead, run `pip install jupytext jupyterlab` and then
# `jupytext --to ipynb docs/tutorial.py`.
#
# Each script has assertions that check the claims in its text. Some claims hold only for the
# numbers that we chose, so an assertion may fail when you change them.
#
# Next: [the nonconvex problem behind the stages](course/1_nonconvex.py).
