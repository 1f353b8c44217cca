# %% [markdown]
# # Write a solver, and let the verifier find its bug
#
# A stage has two parts that are each easy alone. ADMM gives each part its own copy of the matrix,
# and makes the copies Ψ and Y agree. With a step size μ and a running sum U, it repeats:
#
# 1. **The likelihood.** Minimise ⟨C, Ψ⟩ − log det Ψ + (μ/2)‖Ψ − Y + U‖². Its gradient is zero where
#    μΨ − Ψ⁻¹ = μ(Y − U) − C, which is a quadratic equation for each eigenvalue.
# 2. **The penalty.** Minimise Σ L_ij |Y_ij| + (μ/2)‖Ψ − Y + U‖², by moving each entry towards zero.
# 3. Add Ψ − Y to U.
#
# This version has one mistake. Try to see it before you go on.

# %%
from functools import partial

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.verify import Problem


def likelihood_step(C, target, mu):
    values, vectors = np.linalg.eigh(mu * target - C)
    return vectors * (values + np.sqrt(values**2 + 4 * mu)) / (2 * mu) @ vectors.T


def penalty_step(weights, target, mu):
    return np.sign(target) * np.maximum(np.abs(target) - weights, 0)


def admm(C, weights, mu=1.0):
    Y, U = np.eye(len(C)), np.zeros_like(C)
    for _ in range(20_000):
        psi = likelihood_step(C, Y - U, mu)
        before, Y = Y, penalty_step(weights, psi + U, mu)
        U += psi - Y
        if max(np.abs(psi - Y).max(), np.abs(Y - before).max()) < 1e-10:
            break
    return (Y + Y.T) / 2


# %% [markdown]
# ## It seems to work
#
# It agrees with the library. Now we tune the step size, which should change only the number of
# steps. The answer is still sparse and definite, and it still has the whole chain.

# %%
model = gnc.simulate.graph("band", 10)
C, weights = np.corrcoef(model.sample(200, random_state=0).T), 0.2 * (1 - np.eye(10))
assert np.allclose(admm(C, weights), gnc.solve_stage(C, weights).solution, atol=1e-5)

solver = partial(admm, mu=0.5)
answer = solver(C, weights)
assert np.linalg.eigvalsh(answer)[0] > 0 and np.mean(answer == 0) >= 0.5
assert np.all(answer[model.adjacency] != 0)

# %% [markdown]
# ## The certificate says that it is wrong

# %%
certificate = gnc.certify(C, weights, answer)
print(f"kkt {certificate.kkt:.2g}, gap {certificate.gap:.2g}")
assert not certificate.is_optimal()

# %% [markdown]
# ## The verifier says why
#
# It compares each wrong answer with the exact answers to neighbouring problems. Then it shrinks a
# failure to a test that is small enough to work through on paper.

# %%
problems = [
    Problem.of(np.corrcoef(X.T), alpha, name=f"{kind}-{alpha}")
    for kind in ("band", "hub")
    for X in [gnc.simulate.graph(kind, 10).sample(100, random_state=1)]
    for alpha in (0.1, 0.3)
]
report = gnc.verify_solver(solver, problems=problems)
print(report)
assert report.diagnoses == ("the weights were halved",)

# %% [markdown]
# Halved, and μ is a half. The penalty step must move each entry by L_ij / μ, and ours moved it by
# L_ij. So it solved, exactly, the stage with the weights μL, and at μ = 1 no test could tell.


# %%
def penalty_step(weights, target, mu):
    return np.sign(target) * np.maximum(np.abs(target) - weights / mu, 0)


assert np.allclose(answer, gnc.solve_stage(C, 0.5 * weights).solution, atol=1e-5)
assert gnc.verify_solver(solver, problems=problems).passed

# %% [markdown]
# ## Use it
#
# A function `(C, weights) -> Ψ` can drive Algorithm 1, and each of its answers is certified.

# %%
fit = gnc.fit_covariance(C, 0.2, solver=solver)
assert fit.certified and fit.n_edges == gnc.fit_covariance(C, 0.2).n_edges

# %% [markdown]
# Four easy problems found this bug. Without `problems`, the verifier takes nearly 400, with
# singular matrices, odd units and up to 300 variables; see [Verifying a solver](../verifying.md).
