# %% [markdown]
# # The global minimum
#
# The stages of Algorithm 1 [lower the nonconvex objective](1_nonconvex.py)
#
# $$ F(\Psi) = \langle C, \Psi \rangle - \log\det\Psi + \sum_{i \ne j} p(|\Psi_{ij}|), $$
#
# where $C$ is the sample correlation matrix and $p$ is the SCAD penalty. They can stop at a local
# minimum that is not the lowest point of $F$. This lesson shows such a case, and then shows how to
# find the **global minimum** and prove that nothing is lower.
#
# ## A case where the stages stop short
#
# Take two variables with correlation $\rho = 0.9$, and the penalty $\lambda = 0.7$. We write the
# matrix as
#
# $$ \Psi = \begin{pmatrix} a & -t \\ -t & a \end{pmatrix},
#    \qquad \text{so that} \quad F = 2a - 2\rho t - \log(a^2 - t^2) + 2p(t). $$
#
# The derivative with respect to $a$ is zero where $a^2 - t^2 = a$. Solving that for $a$ leaves $F$
# as a function of the size $t$ of the edge alone, which we can draw.

# %%
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import gnc_cvx as gnc

rho, alpha, gamma = 0.9, 0.7, 2.1
C = np.array([[1, rho], [rho, 1]])


def p(t):
    """The SCAD penalty, which is constant from t = γλ on."""
    t = np.minimum(t, gamma * alpha)
    return alpha * t - np.maximum(t - alpha, 0) ** 2 / (2 * (gamma - 1))


def negative_log_likelihood(t):
    a = (1 + np.sqrt(1 + 4 * t**2)) / 2
    return 2 * a - 2 * rho * t - np.log(a**2 - t**2)


def F(t):
    return negative_log_likelihood(t) + 2 * p(t)


t_stages = -gnc.fit_covariance(C, alpha).inverse_correlation[0, 1]

# %%
t, t_lowest = np.linspace(0, 7, 701), rho / (1 - rho**2)
_, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.plot(t, F(t), color="black")
ax.plot(t_stages, F(t_stages), "o", ms=8, label="where the stages stop")
ax.plot(t_lowest, F(t_lowest), "s", ms=8, label="the global minimum")
ax.set(xlabel="size $t$ of the edge", ylabel="$F$")
ax.legend(frameon=False)
plt.show()

# %% [markdown]
# The first stage is the lasso, which gives $t = 0.21$. That is below $\lambda$, so the edge keeps
# its full weight, and every later stage gives the same answer. Each of those stages is solved
# exactly, and has a valid certificate. Yet $F$ is lower at $t = 4.74$, on the other side of a hill.

# %%
assert round(t_stages, 2) == 0.21 and round(t_lowest, 2) == 4.74 and F(t_lowest) < F(t_stages)
assert gnc.fit_covariance(C, alpha).certified
assert np.isclose(F(t_stages), gnc.fit_covariance(C, alpha).objective)

# %% [markdown]
# ## Secants give lower bounds
#
# With many variables we cannot draw $F$. To prove that a point is the global minimum, we need lower
# bounds on $F$.
#
# Algorithm 1 uses tangents, which lie *above* a concave function. A **secant** is the straight line
# through two points of the function, and between those points it lies *below* the function. So for
# every $t$ in an interval from $l$ to $u$,
#
# $$ p(t) \ge p(l) + w \, (t - l), \qquad \text{where } w = \frac{p(u) - p(l)}{u - l}. $$
#
# The right side is a constant plus a lasso penalty with the weight $w$. Putting it in place of $p$
# gives an ordinary convex stage, which we can solve and certify. The minimum of that stage is a
# lower bound on $F$ over the interval.
#
# We do not need to confine $t$ to the interval when we solve the stage. A minimum over more
# matrices can only be lower, so it is still a valid bound.


# %%
def lower_bound(low, high):
    """A lower bound on F for low ≤ t ≤ high, and the t at which the stage attains it."""
    w = (p(high) - p(low)) / (high - low)  # this is 0 if high is infinite
    stage = gnc.solve_stage(C, w)
    proved = stage.certificate.objective - stage.certificate.gap
    return proved + 2 * (p(low) - w * low), -stage.solution[0, 1]


# %% [markdown]
# ## Branch and bound
#
# On a shorter interval the secant is closer to the penalty, so the bound is tighter. **Branch and
# bound** makes use of that. It remembers the best point found so far, and repeats these steps:
#
# 1. Take an interval that is still open, and compute its lower bound.
# 2. Evaluate $F$ at the stage's answer, in case that improves the best point.
# 3. If the bound is not below the best value, the interval holds nothing better, so close it.
# 4. Otherwise split the interval in two. We split first at $\gamma\lambda$, where SCAD becomes
#    constant, and after that at the stage's answer.
#
# When every interval is closed, the best point is the global minimum.

# %%
best = F(t_stages)
open_intervals, bounds = [(0.0, np.inf)], {}
while open_intervals:
    low, high = open_intervals.pop()
    bound, answer = lower_bound(low, high)
    bounds[low, high] = bound
    best = min(best, F(answer))

    is_closed = bound >= best - 1e-6
    if not is_closed:
        middle = gamma * alpha if high == np.inf else answer
        open_intervals += [(low, middle), (middle, high)]
    verdict = "closed" if is_closed else "split"
    print(f"t from {low:.2f} to {high:4.2f}:  bound {bound:.3f}, best {best:.3f}, {verdict}")

# %% [markdown]
# Five convex problems were enough. The pictures show the search after no split, one split and two.
# In the top row, the secants approach the penalty. In the bottom row, the lower bounds rise until
# none is below the best value.

# %%
_, (top, bottom) = plt.subplots(2, 3, figsize=(9.5, 6), sharey="row", layout="constrained")
cuts = list(dict.fromkeys(low for low, _ in bounds))  # in the order in which they were made
for k, title in enumerate(("No split", "One split", "Two splits")):
    ends = [*sorted(cuts[: k + 1]), np.inf]
    top[k].plot(t, p(t), color="black", label="SCAD")
    bottom[k].plot(t, F(t), color="black", label="$F$")
    bottom[k].axhline(best, color="grey", ls=":", label="best value")
    for low, high in pairwise(ends):
        span = np.array([low, min(high, 7)])
        secant = p(low) + (p(high) - p(low)) / (high - low) * (span - low)
        top[k].plot(span, secant, "o--", color="C1", lw=2, label="secant")
        bottom[k].plot(span, [bounds[low, high]] * 2, color="C1", lw=2, label="lower bound")
    top[k].set(title=title, xlim=(-0.1, 2.5), xlabel="$t$")
    bottom[k].set(xlim=(-0.2, 6), ylim=(1.8, 2.2), xlabel="$t$")
bottom[0].annotate(
    f"the bound is {bounds[0, np.inf]:.2f}",
    xy=(2, 1.8),
    xytext=(2, 1.83),
    color="C1",
    ha="center",
    arrowprops={"arrowstyle": "->", "color": "C1"},
)
top[0].set(ylabel="penalty")
bottom[0].set(ylabel="objective")
top[0].legend(frameon=False, loc="center right")
bottom[0].legend(frameon=False, loc="upper right")
plt.show()

# %%
assert len(bounds) == 5 and np.isclose(best, F(t_lowest))
assert np.isclose(best, gnc.global_minimum(C, alpha).objective)
for (low, high), bound in bounds.items():
    assert np.all(F(t[(low <= t) & (t <= high)]) >= bound - 1e-9)

# %% [markdown]
# ## More variables
#
# With more variables, every pair has an interval of its own, and each split divides the interval of
# one pair. The function `global_minimum` does this, with further rules that shorten the intervals.
# Here it is applied to eight measurements of wine, beside Algorithm 1.

# %%
C = np.corrcoef(load_wine().data[:, :8].T)
alpha = 0.15
four = gnc.fit_covariance(C, alpha)
converged = gnc.fit_covariance(C, alpha, n_stages="converge")
lowest = gnc.global_minimum(C, alpha)

print(f"four stages        F = {four.objective:.4f}, {four.n_edges} edges")
print(f"converged stages   F = {converged.objective:.4f}, {converged.n_edges} edges")
print(f"global minimum     F = {lowest.objective:.4f}, {lowest.n_edges} edges")
print(f"proved lower bound     {lowest.lower_bound:.4f}")

# %%
assert lowest.status == "optimal" and lowest.objective < converged.objective - 1e-3
assert lowest.n_edges != converged.n_edges

# %% [markdown]
# Here too the stages stop short, even when they are run until they converge, and their graph is not
# that of the global minimum.
#
# The number of intervals can grow exponentially with the number of pairs, so this search is
# practical only up to about a dozen variables. And a lower objective does not mean a better graph:
# in simulations, the global minimum is no closer to the true graph than the answer of four stages.
# Its use is to check other solvers, and to see what Algorithm 1 leaves undone.
# [Exact fits](../exact.md) has the details.
#
# Next: [write a solver of your own](6_your_own_solver.py).
