# %% [markdown]
# # Duality: how an answer can be proved
#
# How can we know that a matrix is close to the minimum of an objective, when we do not know the
# minimum? The answer is to find a *lower bound* on the objective. If the matrix's objective is
# close to the bound, then nothing else can be much better. This lesson derives the bound that every
# certificate in the library uses.
#
# One stage takes a $d \times d$ correlation matrix $C$ and weights $L_{ij} \ge 0$. Over positive
# definite matrices $\Psi$, it minimises
#
# $$ f(\Psi) = \langle C, \Psi \rangle - \log\det\Psi + \sum_{ij} L_{ij} |\Psi_{ij}|, $$
#
# where $\langle C, \Psi \rangle$ is the sum of the products $C_{ij} \Psi_{ij}$.
#
# ## The lower bound
#
# Consider the symmetric matrices $Z$ that are close to $C$, in the sense that
#
# $$ |Z_{ij} - C_{ij}| \le L_{ij} \quad \text{for all } i, j. $$
#
# We call this set of matrices **the box**, since it confines each entry to an interval. Any
# positive definite $Z$ in the box gives a lower bound on $f$, in three steps.
#
# 1. For each entry, $L_{ij} |\Psi_{ij}| \ge (Z_{ij} - C_{ij}) \, \Psi_{ij}$. So the whole penalty
#    is at least $\langle Z - C, \Psi \rangle$.
# 2. Substituting that into $f$ cancels $C$, and leaves
#    $f(\Psi) \ge \langle Z, \Psi \rangle - \log\det\Psi$.
# 3. The right side is convex in $\Psi$, and its gradient $Z - \Psi^{-1}$ is zero at
#    $\Psi = Z^{-1}$. Its value there is $d + \log\det Z$.
#
# Therefore, for every positive definite $\Psi$,
#
# $$ f(\Psi) \ge \log\det Z + d. $$
#
# Finding the $Z$ that gives the highest bound is called the **dual problem**. For any $\Psi$
# and any such $Z$, the difference between $f(\Psi)$ and the bound is called the **duality gap**.
# The minimum of $f$ lies between those two numbers, so $f(\Psi)$ exceeds the minimum by at most the
# gap.
#
# ## Two variables
#
# Take two variables with correlation $\rho$, and put the weight $\lambda$ on their edge. The
# diagonal is unpenalised, so $Z$ has ones on its diagonal. Its other entry $z$ must lie between
# $\rho - \lambda$ and $\rho + \lambda$. For $Z$ to be positive definite, we also need $|z| < 1$.
#
# The determinant of $Z$ is $1 - z^2$. So the best $z$ is the allowed value that is nearest to zero,
# and the stage's answer is the inverse of that $Z$. In the interactive picture, the blue curve is
# the lower bound that each $z$ gives. The orange curve is $f(Z^{-1})$, the objective that we get by
# using the inverse of $Z$ as our answer. Try two things:
#
# - Move $z$ to the highest point of the blue curve. The two curves meet there, so the gap is zero.
# - Increase $\lambda$ until the box contains zero. The best $Z$ is then the identity matrix, and so
#   is its inverse. This is how the lasso produces entries that are exactly zero.
#
# <iframe src="../_static/box.html" title="The dual of a problem with two variables"
#   style="width: 100%; height: 570px; border: 0"></iframe>
#
# The sliders are also available as <a href="../_static/box.html">a page of their own</a>. The
# pictures below show the same two situations, and then the edge as a function of $\lambda$.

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


_, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
for ax, alpha in zip(axes, (0.2, 0.7), strict=False):
    z = np.linspace(rho - alpha, rho + alpha, 261).clip(-0.99, 0.99)
    upper, lower = np.array([both_sides(each, alpha) for each in z]).T
    best = np.clip(0, rho - alpha, rho + alpha)
    assert np.all(upper >= lower.max() - 1e-12) and np.isclose(*both_sides(best, alpha))

    ax.axvspan(rho - alpha, rho + alpha, color="0.92", label="the box")
    ax.plot(z, upper, color="C1", label="$f(Z^{-1})$")
    ax.plot(z, lower, color="C0", label="lower bound")
    ax.plot(best, both_sides(best, alpha)[1], "ko", label="the gap is 0")
    ax.set(title=f"ρ = {rho}, λ = {alpha}", xlabel="$z$", xlim=(-1, 1), ylim=(0.8, 3.2))
    ax.set_xticks([-1, -0.5, 0, 0.5, 1])
axes[0].set(ylabel="objective")
axes[0].legend(frameon=False, loc="upper left")

alphas = np.linspace(0, 0.9, 46)
edges = np.array([gnc.solve_stage(C, alpha).solution[0, 1] for alpha in alphas])
z = np.clip(0, rho - alphas, rho + alphas)
assert np.allclose(edges, -z / (1 - z**2), atol=1e-5) and np.all(edges[alphas > abs(rho)] == 0)
axes[2].plot(alphas, edges, color="black")
axes[2].set(title="The edge vanishes at λ = ρ", xlabel="λ", ylabel=r"$\Psi_{01}$")
plt.show()

# %% [markdown]
# ## Many variables
#
# In general, the best $Z$ is $W = \Psi^{-1}$, the inverse of the stage's answer. The optimality
# conditions from [the tour](../tutorial.py) say where $W$ lies in the box. If a pair has an edge,
# then $W_{ij}$ is at one end of its interval. If $W_{ij}$ is strictly inside its interval, then
# the pair has no edge.
#
# We check this on a sample of 12 variables, and compute the gap by hand. A solver's $W$ can lie
# slightly outside the box, so we first clip each entry into its interval.

# %%
X = gnc.simulate.graph("band", 12).sample(100, random_state=0)
C, alpha = np.corrcoef(X.T), 0.2
L = alpha * (1 - np.eye(12))
psi = gnc.solve_stage(C, L).solution

W = np.linalg.inv(psi)
Z = np.clip(W, C - L, C + L)
f = np.sum(C * psi) - np.log(np.linalg.det(psi)) + np.sum(L * np.abs(psi))
bound = np.log(np.linalg.det(Z)) + 12
print(f"objective {f:.8f}, lower bound {bound:.8f}")

# %%
pairs = np.triu_indices(12, 1)
entry, offset = psi[pairs], (W - C)[pairs]

_, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.axvspan(-alpha, alpha, color="0.92")
ax.plot(offset, entry, "o", alpha=0.6)
ax.set(xlabel="$W_{ij} - C_{ij}$; the box is shaded", ylabel=r"$\Psi_{ij}$")
ax.set(title="Each point is a pair of variables")
plt.show()

# %% [markdown]
# A pair with no edge has $\Psi_{ij} = 0$, and lies anywhere within the shaded box. A positive entry
# lies on the right side of the box, and a negative entry on the left side. In an inexact answer,
# some points would be off those places. The certificate's `kkt` is the largest horizontal distance
# by which any point is off.

# %%
assert np.linalg.eigvalsh(Z)[0] > 0 and -1e-12 < f - bound < 1e-5
assert np.allclose(offset[entry != 0], alpha * np.sign(entry[entry != 0]), atol=1e-6)
assert np.all(np.abs(offset[entry == 0]) < alpha)

# %% [markdown]
# ## A stage with no solution
#
# Our bound needs a positive definite matrix in the box. It can be shown that if there is none, then
# $f$ can be made as negative as we like, so the stage has no solution. For example, take two
# identical variables ($\rho = 1$) and a weight of zero. The box is then the single matrix $C$,
# which is singular.
#
# The library raises an error for such a stage, and the error contains a proof. The proof is a
# matrix $V$ such that $f(I + tV)$ keeps falling as $t$ grows.

# %%
C = np.ones((2, 2))
try:
    gnc.solve_stage(C, 0)
except gnc.NoSolutionError as error:
    V = error.direction
print(V)

objectives = []
for t in (1, 100, 10_000, 1_000_000):
    objectives.append(gnc.certify(C, 0, np.eye(2) + t * V).objective)
    print(f"t = {t:>9,}   f = {objectives[-1]:.1f}")

# %%
assert np.all(np.diff(objectives) < -3)

# %% [markdown]
# The gap bounds the error in the objective. [The method](../method.md#the-certificate) shows how
# the library computes very small gaps without subtracting two nearly equal numbers, and how it also
# bounds the error in each entry of $\Psi$.
#
# Next: [the whole method in plain NumPy](4_textbook.py).
