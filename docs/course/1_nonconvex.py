# %% [markdown]
# # The nonconvex problem
#
# [The tour](../tutorial.py) presented reweighting as a sensible rule of thumb. This lesson shows
# that it is also an optimisation algorithm: every stage lowers one fixed objective.
#
# As before, $C$ is the sample correlation matrix, and $\Psi$ is the inverse correlation matrix that
# we estimate. The objective is the Gaussian negative log-likelihood, plus a penalty $p$ on the
# absolute value of each entry off the diagonal:
#
# $$ F(\Psi) = \langle C, \Psi \rangle - \log\det\Psi + \sum_{i \ne j} p(|\Psi_{ij}|). $$
#
# This is the paper's problem (1.1), stated for correlations instead of covariances.
#
# The lasso has $p(t) = \lambda t$. Its slope is $\lambda$ everywhere, so it shrinks every entry,
# however large. The SCAD penalty starts with the same slope, bends between $t = \lambda$ and
# $t = \gamma\lambda$, and is constant after that. A large entry then adds a fixed cost to $F$, and
# shrinking that entry a little saves nothing. That is why SCAD does not bias large entries.
#
# The drawback is that a penalty that levels off is concave, which makes $F$ nonconvex. Convex
# solvers cannot minimise $F$ directly.
#
# ## The local linear approximation
#
# A concave function lies below each of its tangents. So for any point $t_0$,
#
# $$ p(t) \le p(t_0) + p'(t_0) \, (t - t_0), $$
#
# with equality at $t = t_0$. As a function of $t$, the right side is a constant plus a lasso
# penalty with the weight $p'(t_0)$. Using it in place of $p$ is called the **local linear
# approximation**.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gnc_cvx as gnc


def scad(t, alpha, gamma=2.1):
    """The SCAD penalty p(t), for t ≥ 0."""
    t = np.minimum(t, gamma * alpha)
    return alpha * t - np.maximum(t - alpha, 0) ** 2 / (2 * (gamma - 1))


# %%
alpha, t0, t = 0.2, 0.32, np.linspace(0, 0.7, 200)
tangent = scad(t0, alpha) + gnc.penalty_weights(t0, alpha) * (t - t0)
assert np.all(tangent >= scad(t, alpha))

_, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.plot(t, alpha * t, ":", color="grey", label="lasso")
ax.plot(t, scad(t, alpha), lw=2.5, label="SCAD")
ax.plot(t, tangent, "--", label="tangent to SCAD at $t_0$")
ax.plot(t0, scad(t0, alpha), "ko")
ax.set(xlabel="absolute value $t$ of an entry", ylabel="penalty", xticks=[0, 0.2, t0, 0.42])
ax.set_xticklabels(["0", "λ", "$t_0$", "γλ"])
ax.legend(frameon=False)
plt.show()

# %% [markdown]
# ## Every stage lowers the objective
#
# Let $\Psi^\text{old}$ be the answer of the previous stage. Replace the penalty of each entry by
# its tangent at $t_0 = |\Psi^\text{old}_{ij}|$, and call the resulting function $Q$:
#
# $$ Q(\Psi) = \langle C, \Psi \rangle - \log\det\Psi
#    + \sum_{i \ne j} p'(|\Psi^\text{old}_{ij}|) \, |\Psi_{ij}| + \text{constant}. $$
#
# This is a graphical lasso with the weights $L_{ij} = p'(|\Psi^\text{old}_{ij}|)$, so minimising
# $Q$ is exactly the next stage of Algorithm 1. Let $\Psi^\text{new}$ be its answer. Then
#
# $$ F(\Psi^\text{new}) \le Q(\Psi^\text{new}) \le Q(\Psi^\text{old}) = F(\Psi^\text{old}). $$
#
# The three steps hold for these reasons:
#
# 1. The tangents lie above the penalty, so $F \le Q$ everywhere.
# 2. $\Psi^\text{new}$ is the minimiser of $Q$.
# 3. The tangents touch the penalty at $\Psi^\text{old}$.
#
# So $F$ never increases from one stage to the next. Repeatedly minimising an upper bound that
# touches the objective at the current point is called **majorisation–minimisation**.
#
# ## Where the stages end
#
# The stages stop changing when an answer gives back the weights that produced it. That answer then
# satisfies the tour's two optimality conditions with the weights $L_{ij} = p'(|\Psi_{ij}|)$. Those
# are the first-order conditions for $F$ itself, and a matrix that satisfies them is called a
# **stationary point**. Every local minimum of $F$ is stationary, but a stationary point need not be
# a minimum.
#
# The function `stationarity` takes any matrix. It returns $F$ as `objective`, and the largest
# violation of those conditions as `kkt`. We apply it to 14 stages on a simulated chain.

# %%
X = gnc.simulate.graph("band", 30).sample(100, random_state=0)
fit = gnc.fit(X, alpha=0.3, n_stages=14, tol=1e-10)
C = fit.correlation_matrix
results = [gnc.stationarity(C, 0.3, stage.solution) for stage in fit.stages]

F = np.array([result.objective for result in results])
violation = np.array([result.kkt for result in results])
print(results[-1].explanation)

# %%
Q = []  # of each stage after the first, at that stage's answer
for old, new in zip(fit.stages, fit.stages[1:], strict=False):
    t0 = np.abs(old.solution) * (1 - np.eye(30))
    Q.append(new.certificate.objective + np.sum(scad(t0, 0.3) - new.weights * t0))

numbers = np.arange(1, len(F) + 1)
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(numbers, F, "o-", label="$F$ at the stage's answer")
left.plot(numbers[1:], Q, "_", ms=14, mew=2, label="its upper bound $Q$")
left.set(xlabel="stage", ylabel="objective", xticks=numbers)
left.legend(frameon=False)
right.semilogy(numbers, np.maximum(violation, 1e-10), "o-")
right.set(xlabel="stage", ylabel="largest violation (kkt)", xticks=numbers)
plt.show()

# %% [markdown]
# On the left, $F$ falls at every stage until it settles. Each orange mark is the minimum of that
# stage's $Q$, which lies between the previous value of $F$ and the new one.
#
# On the right, the violation stays large for as long as some entry is still moving through the
# curved part of SCAD, where its weight changes from stage to stage. Violations below $10^{-10}$ are
# drawn at that value.
#
# The default of four stages, which is the paper's choice, achieves most of the decrease here, but
# it does not reach a stationary point. Fourteen stages do, and that point is a local minimum of
# $F$. To continue until that happens, pass `n_stages="converge"`. For statistical accuracy, a few
# stages are usually enough.

# %%
assert np.all(F[1:] <= np.add(Q, 1e-9)) and np.all(F[:-1] + 1e-9 >= Q)
assert F[0] - F[3] > 0.5 * (F[0] - F[-1]) and violation[3] > 1e-3
assert results[-1].is_local_minimum

# %% [markdown]
# A nonconvex function can have several local minima, and the stages need not find the lowest, as
# [a later lesson](5_global_minimum.py) shows. The paper does not claim to find the lowest minimum.
# Its claim is statistical: the answer of the stages is close to the true $\Psi$. That is the
# subject of [the next lesson](2_contraction.py).
