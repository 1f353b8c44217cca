# %% [markdown]
# # A first tour
#
# This and the six lessons after it are scripts: run this one with `python docs/tutorial.py`, and
# close each picture to go on. For a notebook, run `pip install jupytext jupyterlab` and then
# `jupytext --to ipynb docs/tutorial.py`. What the text claims, the code beside it asserts. Some
# claims hold only for these numbers, so an assertion may fail when you change them.
#
# For Gaussian variables with correlation matrix C, two variables are independent given all the
# others exactly where Ψ = C⁻¹ has a zero. So a graph of direct dependencies is a sparse inverse.
# The graphical lasso finds one by minimising
#
# $$ \langle C, \Psi \rangle - \log\det\Psi + \sum_{ij} L_{ij} |\Psi_{ij}| $$
#
# where ⟨C, Ψ⟩ sums the products of their entries ([the symbols](method.md#notation) are listed),
# with every weight L_ij off the diagonal equal to one number, λ, which the code calls `alpha`.
#
# ## 1. Why the lasso is biased
#
# Take a chain x₀ – x₁ – x₂ with neighbours correlated by ρ, so that the ends are correlated by ρ².
# Give the lasso the exact C, with no sampling noise at all.
#
# Setting the gradient to zero says that W = Ψ⁻¹ has W_ij = C_ij − λ where the partial
# correlation is positive, which is where Ψ_ij < 0. So the lasso fits a chain with correlation
# r = ρ − λ. The ends stay apart if |ρ² − r²| ≤ λ, which holds when 2ρ − λ ≤ 1. A
# chain's inverse has −r / (1 − r²) between neighbours.

# %%
from importlib.util import find_spec

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import gnc_cvx as gnc

rho, alpha = 0.55, 0.15
C = np.array([[1, rho, rho**2], [rho, 1, rho], [rho**2, rho, 1]])
r = rho - alpha
lasso = gnc.solve_stage(C, alpha).solution

print(f"true entry {-rho / (1 - rho**2):.4f}")
print(f"by hand    {-r / (1 - r**2):.4f}")
print(f"lasso      {lasso[0, 1]:.4f}")
assert np.isclose(lasso[0, 1], -r / (1 - r**2)) and lasso[0, 2] == 0
assert round(1 - lasso[0, 1] / np.linalg.inv(C)[0, 1], 2) == 0.4

# %% [markdown]
# The graph is right, and the edge is 40 % too weak. The penalty that removes false edges pulls
# just as hard on true ones, and more data cannot help while λ stays large enough to do its job.
#
# ## 2. One stage in CVXPY
#
# The remedy is to solve again with less weight on the entries that came out large. Equation (2.1)
# of the paper is one such stage. Its weights are a `Parameter`, so it is stated only once.

# %%
Psi = cp.Variable((3, 3), symmetric=True)
L = cp.Parameter((3, 3), nonneg=True)
objective = cp.trace(C @ Psi) - cp.log_det(Psi) + cp.sum(cp.multiply(L, cp.abs(Psi)))
stage = cp.Problem(cp.Minimize(objective))

# %% [markdown]
# Algorithm 1 is a loop round it. SCAD (smoothly clipped absolute deviation) keeps the full weight λ
# for entries up to λ, gives no weight past γλ, and falls in a straight line between; γ is 2.1.
# The picture has the library's other penalties too.

# %%
gamma, previous = 2.1, np.zeros((3, 3))
for number in (1, 2, 3):
    L.value = np.clip((gamma * alpha - abs(previous)) / (gamma - 1), 0, alpha) * (1 - np.eye(3))
    stage.solve(solver="CLARABEL")
    previous = Psi.value
    print(f"stage {number}: weight {L.value[0, 1]:.2f} on the edge, entry {previous[0, 1]:.4f}")
assert np.allclose(previous, np.linalg.inv(C), atol=1e-3)

gnc.plots.weight_functions(alpha)
plt.show()

# %% [markdown]
# ## 3. The weights, stage by stage
#
# Now with noise: a chain of 12 variables and 400 rows. The top row shows the weights going into
# two stages. The bottom row shows what came out, with a ring round each false edge. The lasso
# shrinks the true edges, and false ones make up for that. Once the true edges lose their weight
# they grow to full size, and the false ones vanish.

# %%
model = gnc.simulate.graph("band", 12)
X = model.sample(400, random_state=0)
fit = gnc.fit(X, alpha=0.2)

figure, (top, bottom) = plt.subplots(2, 2, figsize=(7, 5.6), layout="constrained")
scores = [gnc.scores.score(solved.solution, model.precision) for solved in fit.stages]
for k, solved in enumerate(fit.stages[:2]):
    sizes = np.abs(solved.solution) * (1 - np.eye(12))
    weights = top[k].imshow(solved.weights, cmap="Greys", vmin=0, vmax=0.3)
    entries = bottom[k].imshow(sizes, cmap="Blues", vmin=0, vmax=2)
    bottom[k].plot(*np.nonzero(sizes * ~model.adjacency), "o", color="C3", mfc="none", ms=9)
    top[k].set(title=f"Weights of stage {k + 1}", xticks=[], yticks=[])
    bottom[k].set(title=f"{scores[k].false_positives} false edges", xticks=[], yticks=[])
figure.colorbar(weights, ax=top, label="weight", ticks=[0, 0.2])
figure.colorbar(entries, ax=bottom, label="size of the entry")
plt.show()

assert scores[0].false_positives >= 5 and scores[1].f1 == 1
told = gnc.fit(X, alpha=0.2, penalty_factor=model.penalty_factor)
assert np.allclose(fit.stages[3].solution, told.inverse_correlation, atol=1e-4)

# %% [markdown]
# Stage 2 has the true graph. By stage 4 the matrix too is the one that we would get if we were
# told that graph.

# %% [markdown]
# ## 4. Reading a certificate
#
# A certificate is computed from C, the weights and a matrix, so it can judge any matrix.
#
# - `kkt` is how far the optimality conditions are from holding.
# - `gap` bounds how far the objective is above its minimum.
# - `error_bound` bounds the distance to the exact minimiser.
# - Each pair is proved present in that minimiser, proved absent, or undecided.
#
# Watch the proof weaken as we spoil the answer to stage 1.

# %%
first, bounds = fit.stages[0], []
for spoil in (0, 1e-4, 1e-2, 0.5):
    proof = gnc.certify(fit.correlation_matrix, first.weights, first.solution * (1 + spoil))
    print(
        f"off by {spoil:<6} kkt {proof.kkt:.0e}  gap {proof.gap:.0e}  "
        f"error bound {proof.error_bound:.0e}  undecided {proof.n_undecided}"
    )
    bounds.append(proof.error_bound)
assert np.all(np.diff(bounds) > 0)

# %% [markdown]
# "Proved" is about one stage's optimisation problem, and not about the truth. The false edges of
# stage 1 are proved to be in the exact answer to stage 1. The same pairs are proved absent from
# the exact answer to stage 4, which has other weights.

# %%
false = np.triu(first.solution != 0, 1) & ~model.adjacency
assert first.certificate.proved_present[false].all()
assert fit.stages[3].certificate.proved_absent[false].all()

# %% [markdown]
# ## 5. A proof that includes rounding
#
# The certificate is itself computed in floating point. `prove` repeats all four stages in ball
# arithmetic, where each number carries a bound on its error. When a correlation equals λ exactly,
# no number of digits would settle whether the pair is an edge, and the proof says so.

# %%
if find_spec("flint"):
    proof = gnc.prove(fit, digits=40)
    print(f"fitted {fit.inverse_correlation[0, 1]:.16f}\nexact  {proof.solution[0, 1]}")
    tie = gnc.prove(gnc.fit_covariance([[1, 0.3], [0.3, 1]], alpha=0.3))
    assert proof.holds and tie.undecided[0, 1]
else:
    print('This part needs an extra, and is skipped. To run it: pip install ".[proof]"')

# %% [markdown]
# ## 6. Real data
#
# With no alpha, `fit` walks down a path and chooses. The bootstrap shows which edges another
# sample of wines would probably give again. The CVXPY solver agrees with the fast one.

# %%
wine = gnc.fit(load_wine(as_frame=True).data, n_resamples=100)
print(wine)
assert wine.certified and gnc.verify.compare_with_oracle(wine).first_difference is None

figure, (left, right) = plt.subplots(1, 2, figsize=(13, 5.5), layout="constrained")
gnc.plots.path(wine, left)
gnc.plots.network(wine, right)
plt.show()

# %% [markdown]
# Next: [the problem that the stages serve](course/1_nonconvex.py).
