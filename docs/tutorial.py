# %% [markdown]
# # Graphical nonconvex optimization in an hour
#
# Run this file with `python docs/tutorial.py`, or make a notebook of it with
# `jupytext --to ipynb docs/tutorial.py`.
#
# For Gaussian variables with correlation matrix C, two variables are independent given all the
# others exactly where Ψ = C⁻¹ has a zero. So a graph of direct dependencies is a sparse inverse.
# The graphical lasso finds one by minimising
#
#     <C, Ψ> − log det Ψ + Σ_ij L_ij |Ψ_ij|
#
# with every weight L_ij off the diagonal equal to one number, α.
#
# ## 1. Why the lasso is biased
#
# Take a chain x₀ – x₁ – x₂ with neighbours correlated by ρ, so that the ends are correlated by ρ².
# Give the lasso the exact C, with no sampling noise at all.
#
# Setting the gradient to zero says that W = Ψ⁻¹ has W_ij = C_ij − α on a positive edge. So the
# lasso fits a chain with correlation r = ρ − α. The ends stay apart if |ρ² − r²| ≤ α, which
# holds when 2ρ − α ≤ 1. A chain's inverse has −r / (1 − r²) between neighbours.

# %%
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

# %% [markdown]
# The graph is right, and the edge is 40 % too weak. The penalty that removes false edges pulls
# just as hard on true ones, and more data cannot help while α stays large enough to do its job.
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
# Algorithm 1 is a loop round it. SCAD keeps the full weight α for entries up to α, gives no
# weight past γα, and falls in a straight line between.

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
# Now with noise: a chain of 15 variables and 150 rows. The top row shows the weights going into
# each stage, and the bottom row what came out. As the true edges lose their weight they grow to
# full size, and the false edges that were making up for them vanish.

# %%
model = gnc.simulate.graph("band", 15)
X = model.sample(150, random_state=0)
fit = gnc.fit(X, alpha=0.25)

figure, (top, bottom) = plt.subplots(2, 4, figsize=(13, 6), layout="constrained")
for number, (ax, solved) in enumerate(zip(top, fit.stages, strict=True), 1):
    image = ax.imshow(solved.weights, cmap="Greys", vmin=0, vmax=0.25, aspect="auto")
    ax.set(title=f"Weights of stage {number}", xticks=[], yticks=[])
    scores = gnc.scores.score(solved.solution, model.precision)
    print(f"stage {number}: error {scores.frobenius_error:.2f}, {scores.false_positives} false")
figure.colorbar(image, ax=top, shrink=0.7, label="weight")
gnc.plots.stages(fit, bottom)
plt.show()

best = gnc.fit(X, alpha=0.25, penalty_factor=model.penalty_factor).inverse_correlation
print(f"told the true graph: error {gnc.scores.score(best, model.precision).frobenius_error:.2f}")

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
# Watch the proof weaken as we spoil the answer.

# %%
first = fit.stages[0]
for spoil in (0, 1e-4, 1e-2, 0.5):
    proof = gnc.certify(fit.correlation_matrix, first.weights, first.solution * (1 + spoil))
    print(
        f"off by {spoil:<6} kkt {proof.kkt:.0e}  gap {proof.gap:.0e}  "
        f"error bound {proof.error_bound:.0e}  undecided {proof.n_undecided}"
    )

# %% [markdown]
# "Proved" is about the optimisation problem. Stage 1 had false edges, and they are proved to be
# in its exact answer.
#
# A stage can also have no answer. Repeat a column: stage 1 gives the pair a large entry, stage 2
# lifts its penalty, and then the likelihood rises for ever. The proof is a direction V.

# %%
try:
    gnc.solve_stage([[1, 1], [1, 1]], weights=0)
except gnc.NoSolutionError as error:
    print(error, error.direction, sep="\n")

# %% [markdown]
# ## 5. A proof that includes rounding
#
# The certificate is itself computed in floating point. `prove` repeats all four stages in ball
# arithmetic, where each number carries a bound on its error. (It needs python-flint.)

# %%
proof = gnc.prove(fit, digits=40)
print(proof)
print(f"fitted {fit.inverse_correlation[0, 1]:.16f}\nexact  {proof.solution[0, 1]}")

# %% [markdown]
# When a correlation equals α exactly, the pair sits on the edge of the graph, and no number of
# digits would put it safely on one side. The proof says so.

# %%
tie = gnc.prove(gnc.fit_covariance([[1, 0.3], [0.3, 1]], alpha=0.3))
assert tie.undecided[0, 1]

# %% [markdown]
# ## 6. Adding a constraint
#
# The reason to state a problem in CVXPY is to change it. Suppose we believe that no partial
# correlation among the wine's measurements is negative, so that Ψ is nowhere positive off its
# diagonal.

# %%
data = load_wine(as_frame=True).data
free = gnc.fit(data, 0.1)
signed = gnc.fit(data, 0.1, solver="cvxpy", constraints=lambda Psi: [cp.upper_tri(Psi) <= 0])
for name, each in (("free", free), ("signed", signed)):
    print(f"{name}: {each!r}, objective {each.stages[-1].certificate.objective:.3f}")
print(f"the largest multiplier is {signed.stages[-1].multipliers[0].max():.2f}")

# %% [markdown]
# The constraint costs a good deal: these data do have negative edges. A multiplier is the rate at
# which the objective would fall if one entry were let above zero. Subtracting the multipliers'
# terms from the objective gives an ordinary stage, and that is how this fit is certified.
#
# ## 7. Real data
#
# With no alpha, `fit` walks down a path and chooses. The bootstrap shows which edges another
# sample of wines would probably give again.

# %%
wine = gnc.fit(data, n_resamples=200)
print(wine)
print(gnc.verify.compare_with_oracle(wine))

figure, (left, right) = plt.subplots(1, 2, figsize=(14, 5.5), layout="constrained")
gnc.plots.path(wine, left)
gnc.plots.network(wine, right)
plt.show()

# %% [markdown]
# ## To try
#
# 1. In section 1, set ρ = 0.8. Why does the lasso join the ends? Do the later stages undo it?
# 2. In section 3, pass `margin=4` to `graph`, which makes the edges weak. Do the stages help?
# 3. Fit `model.sample(150, transform="exp")` with Pearson and with `correlation="kendall"`.
#
# [The method](method.md) derives the certificate, and [the paper's claims](paper.md) shows how
# far the theory holds.
