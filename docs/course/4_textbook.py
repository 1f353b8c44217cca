# %% [markdown]
# # Reading the code beside the paper
#
# The library's own solver is compiled and tuned for speed, which makes it hard to learn from. The
# module `gnc_cvx.textbook` computes the same estimate in about 200 lines of plain NumPy. This
# lesson reads it in the order of the paper, and runs each part on 13 measurements of 178 wines.
#
# Algorithm 1 in the paper has three steps. The module adds a solver and a certificate, which the
# paper leaves to other software.
#
# | In the paper | In `textbook.py` |
# |---|---|
# | Step 1: form the correlation matrix | `correlation` |
# | Section 5: the derivative of SCAD | `scad_weights` |
# | Step 2: solve equation (2.1) repeatedly | `algorithm_1` |
# | Step 3: return to the units of the data | `precision` |
# | Not in the paper: how to solve (2.1) | `solve_stage`, `update_column` |
# | Not in the paper: how to check the answer | `certify`, `kkt_residual` |
#
# The helper `show` prints a function's real source code, without its docstring.

# %%
import inspect
import re

import numpy as np
from sklearn.datasets import load_wine

import gnc_cvx as gnc
from gnc_cvx import textbook


def show(function):
    print(re.sub(r'(?s) *""".*?"""\n', "", inspect.getsource(function)))


X, alpha = load_wine().data, 0.25

# %% [markdown]
# ## Step 1: the correlation matrix
#
# One penalty $\lambda$ can suit every pair only if all the variables are on the same scale. So the
# paper divides each entry of the sample covariance matrix $\Sigma$ by the two standard deviations:
# $C_{ij} = \Sigma_{ij} / (\sigma_i \sigma_j)$. The paper writes $\hat{C}$ for our $C$.

# %%
show(textbook.correlation)
C, sigma = textbook.correlation(X)

# %% [markdown]
# ## Step 2: the stages
#
# Each stage solves the paper's equation (2.1). It minimises the Gaussian negative log-likelihood
# plus a weighted penalty, over positive definite matrices $\Psi$:
#
# $$ f(\Psi) = \langle C, \Psi \rangle - \log\det\Psi + \sum_{ij} L_{ij} |\Psi_{ij}|. $$
#
# The weights $L_{ij}$, which the paper calls $\lambda_{ij}$, come from the previous estimate. The
# paper gives SCAD's derivative as three cases: $\lambda$, then a falling straight line, then zero.
# Clipping the line to the range from 0 to $\lambda$ covers all three.

# %%
show(textbook.scad_weights)

# %% [markdown]
# The loop starts from a matrix of zeros. All the first weights are then $\lambda$, so the first
# stage is the graphical lasso.

# %%
show(textbook.algorithm_1)

# %%
stages = textbook.algorithm_1(C, alpha)
for number, psi in enumerate(stages, 1):
    entries = np.triu(psi, 1)
    n_edges, largest = np.count_nonzero(entries), np.abs(entries).max()
    print(f"stage {number}: {n_edges} edges, the largest of size {largest:.2f}")

# %% [markdown]
# The later stages have fewer edges than the lasso, and the strong edges are larger.
#
# ## Step 3: the precision matrix
#
# The **precision matrix** $\Theta$ is the inverse of the covariance matrix. It has the same zeros
# as $\Psi$, but it is in the units of the data: $\Theta_{ij} = \Psi_{ij} / (\sigma_i \sigma_j)$.

# %%
show(textbook.precision)
theta = textbook.precision(stages[-1], sigma)

# %% [markdown]
# ## Solving one stage
#
# The module uses **block coordinate descent**. It improves one column of $\Psi$, together with the
# matching row, while the rest of the matrix stays fixed. Here is how the update for column $j$ is
# derived.
#
# Let $b$ be column $j$ without its diagonal entry. Let $A$ be the fixed part, which is $\Psi$
# without row and column $j$, and let $Q = A^{-1}$. The determinant of a partitioned matrix is
#
# $$ \det\Psi = u \, \det A, \qquad \text{where } u = \Psi_{jj} - b^T Q b. $$
#
# The number $u$ is called the Schur complement. We use it as a variable in place of $\Psi_{jj}$.
# With $s = C_{jj} + L_{jj}$, the terms of $f$ that depend on $u$ and $b$ are
#
# $$ (s u - \log u) + \left( s \, b^T Q b + 2 \sum_k C_{kj} b_k + 2 \sum_k L_{kj} |b_k| \right). $$
#
# The factors of 2 appear because each $b_k$ stands in both the row and the column. The two brackets
# can be minimised separately.
#
# 1. The first bracket is smallest at $u = 1/s$. This is positive, so $\Psi$ stays positive
#    definite.
# 2. The second bracket is a lasso problem in $b$. As a function of one entry $b_k$, it is a
#    parabola plus an absolute value. To minimise that, take the minimiser of the parabola and move
#    it towards zero by a fixed amount, stopping at zero. This operation is called **soft
#    thresholding**, and it is the source of the exact zeros.

# %%
show(textbook.update_column)

# %% [markdown]
# The solver sweeps over the columns until the certificate shows that it is finished. It does not
# stop merely because the steps have become small, which can happen far from the minimum.

# %%
show(textbook.solve_stage)

# %% [markdown]
# ## The certificate
#
# With $W = \Psi^{-1}$, the gradient of the negative log-likelihood is $G = C - W$. At the minimum,
# a subgradient of the penalty cancels $G$ exactly. The **KKT residual** $R$ is the part of $G$ that
# no subgradient can cancel.

# %%
show(textbook.kkt_residual)

# %% [markdown]
# [The lesson on duality](3_dual.py) showed that $\log\det Z + d$ is a lower bound on $f$, for any
# positive definite $Z$ with $|Z_{ij} - C_{ij}| \le L_{ij}$. The matrix $Z = W + R$ meets that
# condition on its entries, because $Z - C = R - G$ is the subgradient that we chose. If it is not
# positive definite, `log_det` returns $-\infty$, and the gap is infinite.

# %%
show(textbook.certify)

# %% [markdown]
# This certificate does not depend on how the matrix was found. So we can use it to check the
# library's fast solver, without having to trust any compiled code.

# %%
fit = gnc.fit(X, alpha, tol=1e-9)
last = fit.stages[-1]
certificate = textbook.certify(C, last.weights, last.solution)
difference = np.abs(last.solution - stages[-1]).max()

print(f"The fast solver's last stage has a KKT residual of {certificate.kkt:.0e}.")
print(f"It differs from the textbook's last stage by at most {difference:.0e}.")

# %%
assert certificate.kkt < 1e-8 and abs(certificate.gap) < 1e-10 and difference < 1e-4
assert np.allclose(theta, fit.precision, rtol=1e-3)
assert np.count_nonzero(stages[-1]) < np.count_nonzero(stages[0])
assert np.abs(np.triu(stages[-1], 1)).max() > np.abs(np.triu(stages[0], 1)).max()

# %% [markdown]
# [The method](../method.md#where-we-depart-from-the-paper) lists the few places where the library
# departs from the paper. Next: [the global minimum](5_global_minimum.py).
