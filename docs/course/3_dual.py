# %% [markdown]
# # The dual, and why an answer can be proved
#
# One stage minimises
#
# $$ f(\Psi) = \langle C, \Psi \rangle - \log\det\Psi + \sum_{ij} L_{ij} |\Psi_{ij}| $$
#
# Take any definite Z in the *box* |Z_ij − C_ij| ≤ L_ij. Then the penalty is at least ⟨Z − C, Ψ⟩,
# and ⟨Z, Ψ⟩ − log det Ψ is least at Ψ = Z⁻¹. So with d variables, for every Ψ
#
# $$ f(\Psi) \ge \log\det Z + d $$
#
# The *dual problem* makes that lower bound as high as the box allows. The *gap* between f(Ψ) and
# the bound says how far Ψ can be from the minimum, with no need to know the minimum.
#
# ## Two variables
#
# With correlation ρ and the weight λ on the edge, Z has a unit diagonal and one free entry z,
# between ρ − λ and ρ + λ. Its determinant is 1 − z², so the best z is the one nearest to zero.
#
# - Widen the box with λ, or move it with ρ, until it covers zero. The edge then is exactly zero.
# - Move z to the highest point of the lower curve. The gap closes there.
#
# <iframe src="../_static/box.html" title="The dual of a problem with two variables"
#   style="width: 100%; height: 570px; border: 0"></iframe>
#
# The sliders are also <a href="../_static/box.html">a page of their own</a>, which needs no server.
# Here is the same in code.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gnc_cvx as gnc

rho = 0.6
C = np.array([[1, rho], [rho, 1]])


def both_sides(z, alpha):
    """f at Z⁻¹, and the lower bound from Z."""
    psi = np.linalg.inv([[1, z], [z, 1]])
    return gnc.certify(C, alpha, psi).objective, np.log(1 - z**2) + 2


_, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
for ax, alpha in zip(axes, (0.2, 0.7), strict=False):
    z = np.linspace(rho - alpha, rho + alpha, 261).clip(-0.99, 0.99)
    upper, lower = np.array([both_sides(each, alpha) for each in z]).T
    best = np.clip(0, rho - alpha, rho + alpha)
    assert np.all(upper >= lower.max() - 1e-12) and np.isclose(*both_sides(best, alpha))

    ax.axvspan(rho - alpha, rho + alpha, color="0.92", label="the box")
    ax.plot(z, upper, color="C1", label="f(Z⁻¹)")
    ax.plot(z, lower, color="C0", label="log det Z + 2")
    ax.plot(best, both_sides(best, alpha)[1], "ko", label="no gap")
    ax.set(title=f"ρ = {rho}, λ = {alpha}", xlabel="z", xlim=(-1, 1), ylim=(0.8, 3.2))
    ax.set_xticks([-1, -0.5, 0, 0.5, 1])
axes[0].legend(frameon=False, loc="upper left")

alphas = np.linspace(0, 0.9, 46)
edges = np.array([gnc.solve_stage(C, alpha).solution[0, 1] for alpha in alphas])
z = np.clip(0, rho - alphas, rho + alphas)
assert np.allclose(edges, -z / (1 - z**2), atol=1e-5) and np.all(edges[alphas > abs(rho)] == 0)
axes[2].plot(alphas, edges, color="black")
axes[2].set(title="The edge reaches zero at λ = ρ", xlabel="λ", ylabel="Ψ₁₂")
plt.show()

# %% [markdown]
# ## Many variables
#
# At the answer, W = Ψ⁻¹ is the best point of the box. It touches a wall wherever there is an edge,
# on the side of Ψ_ij's sign. A pair that is strictly inside the box has no edge.

# %%
X = gnc.simulate.graph("band", 12).sample(100, random_state=0)
C, alpha = np.corrcoef(X.T), 0.2
stage = gnc.solve_stage(C, alpha, tol=1e-10)
pairs = np.triu_indices(12, 1)
entry, offset = stage.solution[pairs], (np.linalg.inv(stage.solution) - C)[pairs]

assert np.allclose(offset[entry != 0], alpha * np.sign(entry[entry != 0]))
assert np.all(np.abs(offset[entry == 0]) < alpha)

_, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.axvspan(-alpha, alpha, color="0.92")
ax.plot(offset, entry, "o", alpha=0.6)
ax.set(xlabel="W_ij − C_ij; the box is shaded", ylabel="Ψ_ij", title="Each point is a pair")
plt.show()

# %% [markdown]
# That picture is the certificate: its `kkt` is the most by which a pair misses its place there.
#
# ## An empty box
#
# If the box holds no definite matrix, there is no lower bound, and f falls without limit. With
# ρ = 1 and no weight, the box is one singular matrix. The error carries the proof, a direction V.

# %%
C, V = np.ones((2, 2)), None
try:
    gnc.solve_stage(C, 0)
except gnc.NoSolutionError as error:
    V = error.direction
f = [gnc.certify(C, 0, np.eye(2) + t * V).objective for t in (1, 1e2, 1e4, 1e6)]
print(V, np.round(f, 1), sep="\n")
assert np.all(np.diff(f) < -3)

# %% [markdown]
# [The method](../method.md#the-certificate) goes on from the gap to a bound on each entry.
