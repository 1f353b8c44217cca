# %% [markdown]
# # Returns, with the market hidden
#
# Forty simulated stocks have a few direct ties, and all of them follow a market that is not in the
# table. The table has prices, as a download would.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gnc_cvx as gnc

model = gnc.simulate.graph("random", 40, probability=0.04, random_state=0)
random = np.random.default_rng(0)
market, beta = random.standard_normal(1000), random.uniform(0.5, 1.3, 40)
daily = 0.01 * (model.sample(1000, random_state=1) + np.outer(market, beta))
prices = pd.DataFrame(100 * np.exp(daily.cumsum(axis=0))).add_prefix("s")

returns = np.log(prices).diff().dropna()

# %% [markdown]
# Without the market most edges are false. `hidden="auto"` finds one factor, and the graph given it.

# %%
plain, fit = gnc.learn(returns, hidden=0), gnc.learn(returns, hidden="auto")
before, after = (gnc.scores.score(f.partial_correlation, model.precision) for f in (plain, fit))
print(f"false edges: {before.false_positives} without a factor, {after.false_positives} with one")
assert before.false_positives > plain.n_edges / 2 and after.f1 > 0.95 and fit.factors.shape[1] == 1

# %% [markdown]
# The factor is the market: its loadings are the stocks' correlations with it.

# %%
loadings, true = fit.factors.iloc[:, 0].abs(), beta / np.hypot(beta, 1)
assert np.abs(loadings - true).max() < 0.06

_, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
gnc.plots.heatmap(plain, left).set(title="Without a factor", xticks=[], yticks=[])
gnc.plots.heatmap(fit, middle).set(title="Given the factor", xticks=[], yticks=[])
right.axline((0.5, 0.5), slope=1, color="grey", lw=1)
right.plot(true, loadings, "o")
right.set(xlabel="true correlation with the market", ylabel="loading")
plt.show()

# %% [markdown]
# A portfolio needs a matrix rather than a graph. Fitted on 120 days, `goal="prediction"` gives a
# portfolio of least variance that is calmer on the other days than the sample covariance's.

# %%
past, future = returns[:120], returns[120:]
with warnings.catch_warnings(action="ignore"):
    precision = gnc.learn(past, goal="prediction").precision


def risk(precision):
    return (future @ (precision.sum(axis=1) / precision.sum())).std()


ours, sample = risk(precision), risk(np.linalg.inv(past.cov()))
print(f"daily deviation: {ours:.3%}, against {sample:.3%}")
assert ours < sample
