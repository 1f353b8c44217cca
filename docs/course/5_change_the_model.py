# %% [markdown]
# # Change the model
#
# The reason to state a problem in CVXPY is to change it. We start from one stage, add a constraint,
# and then add hidden factors. Each time the library gives the same answer, with a certificate.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import gnc_cvx as gnc


def loss(C, Psi):
    return cp.trace(C @ Psi) - cp.log_det(Psi)


def penalty(alpha, Psi):
    return 2 * alpha * cp.sum(cp.abs(cp.upper_tri(Psi)))  # an edge has two entries


def minimum(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


def show(matrices):
    figure, axes = plt.subplots(1, len(matrices), figsize=(11, 3.8), layout="constrained")
    for ax, (title, A) in zip(axes, matrices.items(), strict=True):
        image = ax.imshow(A - np.diag(A.diagonal()), cmap="RdBu_r", vmin=-0.5, vmax=0.5)
        ax.set(title=title, xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="entry off the diagonal", extend="both")
    plt.show()


# %% [markdown]
# ## A constraint
#
# Suppose that no partial correlation among 13 measurements of wine is negative. A partial
# correlation has the opposite sign to its entry, so Ψ is then nowhere positive off its diagonal.

# %%
C, alpha = np.corrcoef(load_wine().data.T), 0.1
Psi = cp.Variable((13, 13), symmetric=True)


def no_negative_edge(Psi):
    return [cp.upper_tri(Psi) <= 0]


free = gnc.solve_stage(C, alpha)
signed = gnc.solve_stage(C, alpha, solver="cvxpy", constraints=no_negative_edge)
by_hand = minimum(loss(C, Psi) + penalty(alpha, Psi), no_negative_edge(Psi))

assert signed.status == "optimal" and np.allclose(Psi.value, signed.solution, atol=1e-3)
assert np.triu(free.solution, 1).max() > 0.3 and np.triu(signed.solution, 1).max() == 0
show({"Free": free.solution, "Constrained: nothing is positive": signed.solution})

# %% [markdown]
# Both minimise the same objective, with the same weights, so their minima can be compared. (Those
# of two fits' later stages cannot, since each has its own weights.) The constraint takes away a
# fifth of what the edges gain: these data do have negative edges.

# %%
least, no_edges = free.certificate.objective, 13
print(f"no edges {no_edges}, constrained {by_hand:.2f}, free {least:.2f}")
assert round((by_hand - least) / (no_edges - least), 1) == 0.2

# %% [markdown]
# ## Hidden factors
#
# Now take a chain, and add to every variable something that was not measured. Given that factor the
# graph is the chain. Without it, the inverse is the chain's matrix S less a matrix H of rank one.
# The trace does for the rank what the ℓ1 norm does for the edges, so we minimise
#
# $$ \langle C, S - H \rangle - \log\det(S - H)
#    + \lambda \sum_{i \ne j} |S_{ij}| + m \, \mathrm{tr} \, H $$
#
# over S and semidefinite H.

# %%
d, n, alpha, m = 14, 2000, 0.05, 0.15
model, random = gnc.simulate.graph("band", d, margin=1), np.random.default_rng(0)
factor = np.outer(random.standard_normal(n), np.resize([1, 1, -1, -1], d))
C = np.corrcoef((model.sample(n, random_state=1) + factor).T)

S, H = cp.Variable((d, d), symmetric=True), cp.Variable((d, d), PSD=True)
minimum(loss(C, S - H) + penalty(alpha, S) + m * cp.trace(H))

hidden = gnc.solve_stage(C, alpha, hidden_weight=m)
assert hidden.status == "optimal" and np.allclose(S.value - H.value, hidden.solution, atol=1e-3)

plain = gnc.solve_stage(C, alpha).solution
show({"No factor": plain, "S": hidden.sparse_part, "H": hidden.low_rank_part})

before, after = (gnc.scores.score(A, model.precision) for A in (plain, hidden.sparse_part))
print(f"false edges: {before.false_positives} with no factor, {after.false_positives} in S")
assert before.false_positives > 70 and after.f1 == 1 and hidden.rank == 1

# %% [markdown]
# With no factor, over 70 false edges stand in for it. With one, S is exactly the chain and H has
# rank one. We chose λ and m by eye; `learn(X, hidden="auto")` needs neither.
#
# [Constraints](../constraints.md) and [Shared causes](../causes.md) carry both models through
# all the stages.
