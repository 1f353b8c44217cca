# %% [markdown]
# # Write a solver, and let the verifier find its bug
#
# A wrong solver often returns a plausible matrix. In this lesson we write a solver with a typical
# mistake, and see how the library detects the mistake and helps to find it.
#
# We use the alternating direction method of multipliers (ADMM). The objective of a stage has two
# parts, the negative log-likelihood and the penalty, and each is easy to minimise alone. ADMM gives
# each part its own copy of the matrix, $\Psi$ and $Y$, and gradually forces the copies to agree. It
# has a step size $\mu$, and a matrix $U$ that accumulates their disagreement. Each iteration has
# three steps.
#
# 1. **The likelihood step** chooses $\Psi$ to minimise
#
#    $$ \langle C, \Psi \rangle - \log\det\Psi + \frac{\mu}{2} \|\Psi - Y + U\|_F^2. $$
#
#    The gradient is zero where $\mu\Psi - \Psi^{-1} = \mu (Y - U) - C$. So $\Psi$ has the same
#    eigenvectors as the right side. For each eigenvalue $v$ of the right side, the eigenvalue of
#    $\Psi$ is the positive root $x$ of $\mu x - 1/x = v$.
#
# 2. **The penalty step** chooses $Y$ to minimise
#
#    $$ \sum_{ij} L_{ij} |Y_{ij}| + \frac{\mu}{2} \|\Psi - Y + U\|_F^2. $$
#
#    The solution moves each entry of $\Psi + U$ towards zero, by soft thresholding.
#
# 3. **The update** adds $\Psi - Y$ to $U$.
#
# The code below has one mistake. Try to find it before you read on.

# %%
from functools import partial

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.verify import Problem


def likelihood_step(C, target, mu):
    v, vectors = np.linalg.eigh(mu * target - C)
    x = (v + np.sqrt(v**2 + 4 * mu)) / (2 * mu)
    return vectors @ np.diag(x) @ vectors.T


def penalty_step(weights, target, mu):
    return np.sign(target) * np.maximum(np.abs(target) - weights, 0)


def admm(C, weights, mu=1.0):
    Y, U = np.eye(len(C)), np.zeros_like(C)
    for _ in range(20_000):
        previous = Y
        psi = likelihood_step(C, Y - U, mu)
        Y = penalty_step(weights, psi + U, mu)
        U += psi - Y
        if max(np.abs(psi - Y).max(), np.abs(Y - previous).max()) < 1e-10:
            break
    return (Y + Y.T) / 2


# %% [markdown]
# ## It seems to work
#
# With the default step size, the solver agrees with the library. We then change the step size to
# 0.5, which should affect only the number of iterations. The answer still looks fine: it is sparse
# and positive definite, and it contains every true edge.

# %%
model = gnc.simulate.graph("band", 10)
C = np.corrcoef(model.sample(200, random_state=0).T)
weights = 0.2 * (1 - np.eye(10))

solver = partial(admm, mu=0.5)
answer = solver(C, weights)

# %%
assert np.allclose(admm(C, weights), gnc.solve_stage(C, weights).solution, atol=1e-5)
assert np.linalg.eigvalsh(answer)[0] > 0 and np.mean(answer == 0) >= 0.5
assert np.all(answer[model.adjacency] != 0)

# %% [markdown]
# ## The certificate shows that it is wrong
#
# For a correct answer, the KKT residual and the duality gap are both close to zero.

# %%
certificate = gnc.certify(C, weights, answer)
print(f"kkt {certificate.kkt:.2g}, gap {certificate.gap:.2g}, optimal: {certificate.is_optimal()}")

# %% [markdown]
# ## The verifier says why
#
# `verify_solver` runs the solver on problems whose answers are known. When an answer is wrong, it
# checks whether that answer would be right for a slightly different problem, such as one with other
# weights. It also shrinks a failing problem until it is small enough to work through on paper.
#
# To keep this lesson quick, we give it four problems of our own.

# %%
problems = []
for kind in ("band", "hub"):
    X = gnc.simulate.graph(kind, 10).sample(100, random_state=1)
    for alpha in (0.1, 0.3):
        problems.append(Problem.of(np.corrcoef(X.T), alpha, name=f"{kind}-{alpha}"))

report = gnc.verify_solver(solver, problems=problems)
print(report)

# %%
assert not certificate.is_optimal() and report.diagnoses == ("the weights were halved",)
assert np.allclose(answer, gnc.solve_stage(C, 0.5 * weights).solution, atol=1e-5)

# %% [markdown]
# The report says that the weights were halved, and our step size is one half. That is the clue. The
# penalty step should move each entry by $L_{ij} / \mu$, but ours moves it by $L_{ij}$. It therefore
# solves the stage with the weights $\mu L$. At $\mu = 1$ the mistake has no effect, so our first
# test could not reveal it. Here is the corrected step.


# %%
def penalty_step(weights, target, mu):
    return np.sign(target) * np.maximum(np.abs(target) - weights / mu, 0)


report = gnc.verify_solver(solver, problems=problems)
print("passed:", report.passed)

# %% [markdown]
# ## Using the solver
#
# Any function that takes `C` and `weights` and returns $\Psi$ can solve the stages of Algorithm 1.
# The library certifies each of its answers.

# %%
fit = gnc.fit_covariance(C, 0.2, solver=solver)
print(f"{fit.n_edges} edges, certified: {fit.certified}")

# %%
assert report.passed and fit.certified and fit.n_edges == gnc.fit_covariance(C, 0.2).n_edges

# %% [markdown]
# Four easy problems were enough to find this bug, but many bugs show only on hard ones. If you
# leave out `problems`, the verifier runs nearly 400 of its own. They include singular matrices,
# extreme units and up to 300 variables; see [Verifying a solver](../verifying.md).
#
# Next: [change the model](7_change_the_model.py).
