# %% [markdown]
# # The nonconvex problem
#
# The stages serve one goal, the paper's problem (1.1). We put it on the correlation scale, where
# the paper has the covariance. Over positive definite matrices, minimise
#
# $$ F(\Psi) = \langle C, \Psi \rangle - \log\det\Psi + \sum_{i \ne j} p(|\Psi_{ij}|) $$
#
# The lasso has p(t) = λt, which pulls on an entry however large it is. SCAD starts the same way
# and then levels off, so a large entry pays a fixed fee and feels no pull. That removes the bias,
# and it also makes F nonconvex.
#
# ## A tangent lies above the penalty
#
# SCAD is concave in t = |Ψ_ij|, so its tangent at any point t₀ lies above it:
#
# $$ p(t) \le p(t_0) + p'(t_0) (t - t_0) $$
#
# The right side is a lasso penalty with the weight p′(t₀), plus a constant.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gnc_cvx as gnc


def scad(t, alpha, gamma=2.1):
    t = np.minimum(t, gamma * alpha)
    return alpha * t - np.maximum(t - alpha, 0) ** 2 / (2 * (gamma - 1))


alpha, t0, t = 0.2, 0.32, np.linspace(0, 0.7, 200)
tangent = scad(t0, alpha) + gnc.penalty_weights(t0, alpha) * (t - t0)
assert np.all(tangent >= scad(t, alpha))

_, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.plot(t, alpha * t, ":", color="grey", label="lasso")
ax.plot(t, scad(t, alpha), lw=2.5, label="SCAD")
ax.plot(t, tangent, "--", label="tangent at t₀")
ax.plot(t0, scad(t0, alpha), "ko")
ax.set(xlabel="size t of an entry", ylabel="penalty", xticks=[0, 0.2, t0, 0.42])
ax.set_xticklabels(["0", "λ", "t₀", "γλ"])
ax.legend(frameon=False)
plt.show()

# %% [markdown]
# ## So each stage goes downhill
#
# Put the tangents at the last answer in the place of the penalty. The result is convex, it is
# nowhere below F, and it equals F at the last answer. It is the next stage, up to a constant. So
#
#     F(new) ≤ bound(new) ≤ bound(last) = F(last)
#
# where the middle step holds because the stage minimises the bound. `stationarity` gives F for any
# matrix, and the residual `kkt` of F's own first-order conditions.

# %%
X = gnc.simulate.graph("band", 30).sample(100, random_state=0)
fit = gnc.fit(X, 0.3, n_stages=14, tol=1e-10)
C = fit.correlation_matrix
judged = [gnc.stationarity(C, 0.3, stage.solution) for stage in fit.stages]
F, residual = np.array([(each.objective, each.kkt) for each in judged]).T

# Each stage's bound, at that stage's answer.
bound = []
for last, stage in zip(fit.stages, fit.stages[1:], strict=False):
    t0 = np.abs(last.solution) * (1 - np.eye(30))
    bound.append(stage.certificate.objective + np.sum(scad(t0, 0.3) - stage.weights * t0))
assert np.all(F[1:] <= np.add(bound, 1e-9)) and np.all(bound <= F[:-1] + 1e-9)

numbers = np.arange(1, len(F) + 1)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(numbers, F, "o-", label="F")
left.plot(numbers[1:], bound, "_", ms=14, mew=2, label="the least of the stage's bound")
left.set(xlabel="stage", ylabel="objective", xticks=numbers)
left.legend(frameon=False)
right.semilogy(numbers, np.maximum(residual, 1e-10), "o-")
right.set(xlabel="stage", ylabel="residual, cut off at 1e-10", xticks=numbers)
plt.show()

# %% [markdown]
# F never rises, but its residual stays up while any entry is on its way through SCAD's bend. Four
# stages, the default, take most of the fall and are not yet at rest. By stage 14 they have reached
# a local minimum.

# %%
assert F[0] - F[3] > 0.5 * (F[0] - F[-1]) and residual[3] > 1e-3
assert judged[-1].is_local_minimum
print(judged[-1].explanation)

# %% [markdown]
# ## Downhill need not lead to the lowest point
#
# Take two variables with correlation ρ, and call the edge Ψ₁₂ = −t. For each t the best diagonal
# entry is (1 + √(1 + 4t²))/2, which leaves F a function of t alone.

# %%
rho, alpha = 0.9, 0.7
C = np.array([[1, rho], [rho, 1]])


def with_edge(t):
    a = (1 + np.sqrt(1 + 4 * t**2)) / 2
    return np.array([[a, -t], [-t, a]])


ours = gnc.fit_covariance(C, alpha).inverse_correlation
unpenalised = np.linalg.inv(C)
near, far = (gnc.stationarity(C, alpha, psi) for psi in (ours, unpenalised))
assert near.is_local_minimum and far.is_local_minimum and far.objective < near.objective

t = np.linspace(0, 7, 141)
_, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.plot(t, [gnc.stationarity(C, alpha, with_edge(each)).objective for each in t], color="grey")
ax.plot(-ours[0, 1], near.objective, "o", ms=8, label="where the stages end")
ax.plot(-unpenalised[0, 1], far.objective, "s", ms=8, label="C⁻¹, which is lower")
ax.set(xlabel="size t of the edge", ylabel="F")
ax.legend(frameon=False)
plt.show()

# %% [markdown]
# There are two local minima, and the stages stay in the higher one, since they start from zero.
# So a certificate says that each *stage* is solved, and never that (1.1) is. For a few
# variables, [a branch and bound](../exact.md) can find the lowest point and prove it:

# %%
lowest = gnc.global_minimum(C, alpha)
assert abs(lowest.objective - far.objective) < 1e-6
print(lowest)

# %% [markdown]
# The paper does not claim the lowest point. It claims that the point reached is close to the
# truth, which is [the next lesson](2_contraction.py).
