# %% [markdown]
# # Why a few stages are enough
#
# Take n rows of d variables. Let Ψ\* be the truth, with s nonzero entries off its diagonal, and let
# λ be of the order of √(log d / n). The lasso's error is then at most of the order of
# √(s log d / n). The *oracle estimator*, which is told the true graph and uses no penalty, has
# √(s / n). Theorem 3.5 says that the stages close that distance.
# With high probability, the error after stage ℓ obeys
#
# $$ \| \Psi^{(\ell)} - \Psi^* \|_F \le 8 \| \Psi^* \|_2^2 \, \| G \|_F
#    + \frac{1}{2} \| \Psi^{(\ell - 1)} - \Psi^* \|_F $$
#
# where G is the sampling error of C on the true edges. The first term has the oracle's rate.
# Applied again and again, the inequality bounds the error by twice that term, plus the lasso's
# error halved once for each stage. So about log log d stages reach the oracle's rate.
#
# The theorem needs n of the order of s log d, and it needs **every true edge to be well above λ**
# (Assumption 3.3). Then stage 1 gets each edge far enough for stage 2 to lower its weight.
#
# ## Strong edges

# %%
import matplotlib.pyplot as plt
import numpy as np

import gnc_cvx as gnc

d, n, n_stages = 50, 300, 6
alpha = 2 * np.sqrt(np.log(d) / n)
numbers = np.arange(1, n_stages + 1)


def errors(model, X, alpha):
    """Of each stage, and of the oracle estimator."""
    stages = gnc.fit(X, alpha, n_stages=n_stages).stages
    oracle = gnc.fit(X, alpha, penalty_factor=model.penalty_factor).stages[-1]
    each = [np.linalg.norm(stage.solution - model.precision) for stage in (*stages, oracle)]
    return np.array(each[:-1]), each[-1]


model = gnc.simulate.graph("band", d)  # its variances are 1, so its precision is Ψ*
X = model.sample(n, random_state=0)
error, oracle_error = errors(model, X, alpha)

G = (np.corrcoef(X.T) - model.covariance)[model.adjacency]
first_term = 8 * np.linalg.norm(model.precision, 2) ** 2 * np.linalg.norm(G)
bound = first_term + error[:-1] / 2

weakest = np.abs(model.precision[model.adjacency]).min()
print(f"λ = {alpha:.2f}, and the weakest edge is {weakest:.2f}")
assert weakest > 2.1 * alpha  # SCAD gives it no weight
assert error[0] > 3 * oracle_error and error[3] < 1.05 * oracle_error
assert np.all(10 * error[1:] < bound)

_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.semilogy(numbers[1:], bound, "v:", color="grey", label="the theorem's bound")
ax.semilogy(numbers, error, "o-", label="Algorithm 1; stage 1 is the lasso")
ax.axhline(oracle_error, color="black", ls="--", lw=1, label="the oracle estimator")
ax.set(xlabel="stage", ylabel="Frobenius error")
ax.minorticks_off()
ax.set_yticks([2, 5, 10, 20, 50], ["2", "5", "10", "20", "50"])
ax.legend(frameon=False, loc="center right")
plt.show()

# %% [markdown]
# The lasso's error is over three times the oracle's, and by stage 4 the two are within 5 %. The
# bound holds with more than a factor of ten to spare. Its constant 8 was made for a proof, and the
# first term is so large that it hides the fall.
#
# ## Weak edges
#
# Now break Assumption 3.3, with edges of 0.25 where the theorem's λ is 0.40. To be fair to both
# methods, try each at every λ, and average over ten data sets.

# %%
weak = gnc.simulate.graph("band", d, margin=1)
alphas, n = np.geomspace(0.035, 0.5, 14), 100
assert np.abs(weak.precision[weak.adjacency]).max() < 0.25 < 0.39 < 2 * np.sqrt(np.log(d) / n)

_, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
least = {}
for ax, name, truth in zip(axes, ("Strong", "Weak"), (model, weak), strict=True):
    samples = [truth.sample(n, random_state=seed) for seed in range(10)]
    mean = np.array([np.mean([errors(truth, X, a)[0] for X in samples], axis=0) for a in alphas])
    lasso, last = mean[:, 0], mean[:, -1]
    least[name] = lasso.min(), last.min()
    assert last[0] > lasso[0]
    ax.loglog(alphas, lasso, "s-", color="C1", label=f"lasso: at best {lasso.min():.2f}")
    ax.loglog(alphas, last, "o-", color="C0", label=f"six stages: at best {last.min():.2f}")
    ax.set(title=f"{name} edges, n = {n}", xlabel="λ", ylabel="Frobenius error")
    ax.minorticks_off()
    ax.set_xticks([0.05, 0.1, 0.2, 0.4], ["0.05", "0.1", "0.2", "0.4"])
    ax.set_yticks([2, 4, 8, 16], ["2", "4", "8", "16"])
    ax.legend(frameon=False)
plt.show()

assert least["Strong"][1] < 0.8 * least["Strong"][0]
assert least["Weak"][0] < least["Weak"][1] and np.all(lasso <= last + 1e-6)

# %% [markdown]
# At a small λ the stages lose in both pictures, since they take the weight off false edges too.
# With strong edges there is a range of λ in which they win, and at its best by over a fifth. With
# weak ones there is none: the lasso is at least as good at every λ.
#
# [The paper's claims](../paper.md) measures this theorem and the others on many more data sets.
