# %% [markdown]
# # Returns, with the market hidden
#
# All stocks tend to move with the market, so they all seem to depend on each other. This example
# finds the direct dependencies when the market itself is not in the table.
#
# We simulate the prices of 40 stocks over 1,000 days. Successive prices are far from independent,
# so we analyse the daily returns instead.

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
# If the market is ignored, most of the edges are false. With `hidden="auto"`, `learn` looks for
# hidden factors. It finds one, and returns the graph given that factor.

# %%
plain = gnc.learn(returns, hidden=0)
fit = gnc.learn(returns, hidden="auto")

before = gnc.scores.score(plain.partial_correlation, model.precision)
after = gnc.scores.score(fit.partial_correlation, model.precision)
print(f"false edges: {before.false_positives} without a factor, {after.false_positives} with one")

# %% [markdown]
# The first two pictures show the partial correlations. The third shows that the factor is the
# market. A stock's *loading* is its estimated correlation with the factor, and it is close to the
# stock's true correlation with the market.

# %%
loadings, true = fit.factors.iloc[:, 0].abs(), beta / np.hypot(beta, 1)

_, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
gnc.plots.heatmap(plain, left).set(title="Without a factor", xticks=[], yticks=[])
gnc.plots.heatmap(fit, middle).set(title="Given the factor", xticks=[], yticks=[])
right.axline((0.5, 0.5), slope=1, color="grey", lw=1)
right.plot(true, loadings, "o")
right.set(xlabel="true correlation with the market", ylabel="loading")
plt.show()

# %% [markdown]
# To choose a portfolio, we need an accurate precision matrix more than a readable graph. That is
# what `goal="prediction"` gives. We fit it on the first 120 days, form the portfolio with the least
# variance, and measure its risk on the remaining days. The risk is lower than if we had used the
# inverse of the sample covariance matrix.

# %%
past, future = returns[:120], returns[120:]
with warnings.catch_warnings(action="ignore"):
    precision = gnc.learn(past, goal="prediction").precision


def risk(precision):
    """The standard deviation of the future returns of the minimum-variance portfolio."""
    shares = precision.sum(axis=1) / precision.sum()
    return (future @ shares).std()


ours, sample = risk(precision), risk(np.linalg.inv(past.cov()))
print(f"daily risk: {ours:.3%} with our matrix, {sample:.3%} with the sample's")

# %%
assert before.false_positives > plain.n_edges / 2 and after.f1 > 0.95 and fit.factors.shape[1] == 1
assert np.abs(loadings - true).max() < 0.06 and ours < sample
