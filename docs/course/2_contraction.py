# %% [markdown]
# # Why a few stages are enough
#
# This lesson is about statistical accuracy: how close does Algorithm 1 come to the true inverse
# correlation matrix $\Psi^\ast$? We state the paper's main theorem, watch it at work, and then see
# what its assumptions do and do not tell us.
#
# Suppose that there are $n$ rows and $d$ variables, and that $\Psi^\ast$ has $s$ nonzero entries
# off its diagonal. We measure the error of an estimate by the Frobenius norm $\|\cdot\|_F$, which
# is the square root of the sum of the squared entries.
#
# ## The target: the oracle rate
#
# The **oracle estimator** is the maximum likelihood estimate that we could compute if we were told
# the true graph. It has $s$ entries to estimate, each with an error of about $1/\sqrt{n}$, so its
# error is of the order of $\sqrt{s/n}$. That is called the **oracle rate**.
#
# The lasso needs a penalty $\lambda$ of the order of $\sqrt{\log(d) / n}$ to keep out false edges,
# and it biases each true edge by about $\lambda$. So its error is of the order of
# $\sqrt{s \log(d) / n}$, which is larger by a factor of $\sqrt{\log d}$.
#
# ## The theorem
#
# Let $\lambda$ be of the order of $\sqrt{\log(d) / n}$, and let $e_k$ be the error after stage $k$.
# Under assumptions that we examine below, the paper's Theorem 3.5 says that, with high probability,
#
# $$ e_k \le a + \frac{1}{2} \, e_{k-1},
#    \qquad \text{where } a = 8 \, \| \Psi^\ast \|_2^2 \, \| G \|_F. $$
#
# Here $\|\Psi^\ast\|_2$ is the largest eigenvalue of $\Psi^\ast$. The matrix $G$ holds the sampling
# errors of the correlations on the true edges, and is zero elsewhere. It has $s$ entries of about
# $1/\sqrt{n}$ each, so $a$ is of the order of the oracle rate.
#
# The paper calls this a *contraction*, because each stage halves the error that it inherits.
# Applying the inequality repeatedly gives
#
# $$ e_k \le a \left(1 + \frac{1}{2} + \frac{1}{4} + \cdots\right) + \frac{e_1}{2^{k-1}}
#    \le 2a + \frac{e_1}{2^{k-1}}. $$
#
# The first stage is the lasso, so $e_1$ is about $\sqrt{\log d}$ times the oracle rate. The number
# of halvings that cancel this factor is of the order of $\log\log d$, which is small for any
# realistic $d$. That is why a few stages are enough.
#
# ## An example with strong edges
#
# We simulate a chain of 50 variables, and compare the error of each stage with the error of the
# oracle estimator.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gnc_cvx as gnc


def errors(model, X, alpha):
    """The error of each of six stages, and the error of the oracle estimator."""
    stages = gnc.fit(X, alpha, n_stages=6).stages
    of_stages = [np.linalg.norm(stage.solution - model.precision) for stage in stages]

    # This penalty factor frees the true edges, and forbids all other pairs.
    oracle = gnc.fit(X, alpha, penalty_factor=model.penalty_factor).inverse_correlation
    return np.array(of_stages), np.linalg.norm(oracle - model.precision)


d, n = 50, 300
alpha = 2 * np.sqrt(np.log(d) / n)
model = gnc.simulate.graph("band", d)  # its variances are 1, so model.precision is Ψ*
X = model.sample(n, random_state=0)
error, oracle_error = errors(model, X, alpha)

# %%
G = (np.corrcoef(X.T) - model.covariance)[model.adjacency]
a = 8 * np.linalg.norm(model.precision, 2) ** 2 * np.linalg.norm(G)
bound, numbers = a + error[:-1] / 2, np.arange(1, 7)

_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.semilogy(numbers[1:], bound, "v:", color="grey", label="the theorem's bound")
ax.semilogy(numbers, error, "o-", label="Algorithm 1 (stage 1 is the lasso)")
ax.axhline(oracle_error, color="black", ls="--", lw=1, label="the oracle estimator")
ax.set(xlabel="stage", ylabel="Frobenius error")
ax.minorticks_off()
ax.set_yticks([2, 5, 10, 20, 50], ["2", "5", "10", "20", "50"])
ax.legend(frameon=False, loc="center right")
plt.show()

# %% [markdown]
# The lasso's error is more than three times that of the oracle estimator. By stage 4, Algorithm 1
# is within 5 % of the oracle estimator. The theorem's bound is satisfied, but it is more than ten
# times the actual error. It describes how the error grows with $n$, $d$ and $s$, and is not meant
# to predict its size.

# %%
assert error[0] > 3 * oracle_error and error[3] < 1.05 * oracle_error
assert np.all(10 * error[1:] < bound)

# %% [markdown]
# ## The assumptions are sufficient, but far from necessary
#
# The theorem needs $n$ to be at least of the order of $s \log d$. It also needs every true edge to
# be strong, so that the first stage finds it and the later stages lower its weight. This is the
# paper's Assumption 3.3:
#
# $$ |\Psi^\ast_{ij}| \ge (\gamma + c) \, \lambda \quad \text{for every true edge.} $$
#
# Here $\gamma = 2.1$ is the constant in SCAD. The constant $c$ comes from equation (A.1) of the
# paper's proof. It is $64 \, \|\Psi^\ast\|_2^2 + 2 m^2$, where $m$ is the largest sum of absolute
# values in a row of the true correlation matrix. Does our example meet the assumption?

# %%
m = np.abs(model.covariance).sum(axis=1).max()
c = 64 * np.linalg.norm(model.precision, 2) ** 2 + 2 * m**2
weakest = np.abs(model.precision[model.adjacency]).min()
print(f"The assumption needs edges of at least {(2.1 + c) * alpha:.0f}.")
print(f"The weakest edge is {weakest:.2f}, which is {weakest / alpha:.1f} times λ.")

# %% [markdown]
# It does not, by a factor of several hundred. So the theorem guarantees nothing about this example,
# and yet its conclusion holds there. The proof uses generous constants, because it must cover the
# worst case.
#
# The same $c$ appears in the paper's Assumption 3.2, which asks that an entry of size $c\lambda$
# keeps at least half of its weight. With this $c$, SCAD would need $\gamma \ge 2c - 1$. So, taken
# literally, the proof does not cover the paper's own choice of $\gamma = 2.1$ either.
#
# How strong must the edges really be? To find out, we keep the same chain and vary $n$. As $n$
# grows, $\lambda = 2\sqrt{\log(d) / n}$ shrinks, so the edges become stronger relative to
# $\lambda$. Each point in the picture is a mean over five data sets.

# %%
sizes = np.array([30, 60, 100, 150, 200, 300, 500, 1000, 3000, 10_000])
alphas = 2 * np.sqrt(np.log(d) / sizes)
ratios = []
for size, each in zip(sizes, alphas, strict=True):
    trials = [errors(model, model.sample(size, random_state=seed), each) for seed in range(5)]
    ratios.append(np.mean([stages / oracle for stages, oracle in trials], axis=0))
ratios, strength = np.array(ratios), weakest / alphas

_, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
ax.semilogx(strength, ratios[:, 0], "s-", color="C1", label="lasso")
ax.semilogx(strength, ratios[:, -1], "o-", color="C0", label="six stages")
ax.axhline(1, color="black", ls="--", lw=1)
ax.axvspan(2.1 + c, 5000, color="0.9")
ax.text(1.1 * (2.1 + c), 3.5, "Assumption\n3.3 holds")
ax.set(xlabel="weakest edge / λ", ylabel="error / the oracle estimator's error", xlim=(0.8, 5000))
ax.set_xticks([1, 3, 10, 100, 1000], ["1", "3", "10", "100", "1000"])
ax.legend(frameon=False, loc="center")
plt.show()

# %% [markdown]
# On this chain, the stages come within 5 % of the oracle estimator once the weakest edge is about
# three times $\lambda$. The assumption asks for more than 1,000 times $\lambda$. The lasso does not
# approach the oracle estimator at any sample size: its error falls, but so does the oracle's.

# %%
assert round((2.1 + c) * alpha) == 260 and round(weakest, 2) == 0.72 and 2.1 + c > 1000
assert np.all(ratios[strength > 3, -1] < 1.05) and np.all(ratios[strength < 2, -1] > 1.2)
assert np.all(ratios[strength > 3, 0] > 3)
assert np.isclose(gnc.penalty_weights(c * alpha, alpha, gamma=2 * c - 1), alpha / 2)

# %% [markdown]
# ## With weak edges, reweighting does not help
#
# Some condition on the strength of the edges is really needed. To show this, we take only 100 rows,
# and compare our chain with a second one whose entries are all below 0.25. So that neither method
# suffers from a poor choice of $\lambda$, we try both over a range of values. Each point is a mean
# over ten data sets.

# %%
weak = gnc.simulate.graph("band", d, margin=1)
alphas, n = np.geomspace(0.035, 0.5, 14), 100

_, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
curves = {}
for ax, name, truth in zip(axes, ("Strong", "Weak"), (model, weak), strict=True):
    samples = [truth.sample(n, random_state=seed) for seed in range(10)]
    mean = np.array([np.mean([errors(truth, X, a)[0] for X in samples], axis=0) for a in alphas])
    lasso, last = curves[name] = mean[:, 0], mean[:, -1]
    ax.loglog(alphas, lasso, "s-", color="C1", label=f"lasso: at best {lasso.min():.2f}")
    ax.loglog(alphas, last, "o-", color="C0", label=f"six stages: at best {last.min():.2f}")
    ax.set(title=f"{name} edges", xlabel="λ", ylabel="Frobenius error")
    ax.minorticks_off()
    ax.set_xticks([0.05, 0.1, 0.2, 0.4], ["0.05", "0.1", "0.2", "0.4"])
    ax.set_yticks([2, 4, 8, 16], ["2", "4", "8", "16"])
    ax.legend(frameon=False)
plt.show()

# %% [markdown]
# When $\lambda$ is too small, the stages do worse than the lasso in both pictures. False edges then
# come out so large that the later stages stop penalising them, and their noise is no longer shrunk.
#
# With strong edges there is a range of $\lambda$ in which the stages do better, and their best
# error is more than 20 % below the lasso's best. With weak edges there is no such range. Any
# $\lambda$ that keeps out the noise also keeps the true edges small, so they stay fully penalised.

# %%
assert np.abs(weak.precision[weak.adjacency]).max() < 0.25
assert all(last[0] > lasso[0] for lasso, last in curves.values())
assert curves["Strong"][1].min() < 0.8 * curves["Strong"][0].min()
assert np.all(curves["Weak"][0] <= curves["Weak"][1] + 1e-6)

# %% [markdown]
# [The paper's claims](../paper.md) tests this theorem and the paper's others on many more data
# sets. Next: [how to prove that a stage is solved](3_dual.py).
