# %% [markdown]
# # Genes measured in batches
#
# Laboratory samples are often processed in batches, and a batch can shift every measurement. This
# example shows what that does to a graph, and how to correct for it.
#
# We simulate 40 genes, in groups that each have one hub. The 400 samples fall into three batches,
# and each batch shifts each gene by a different amount.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gnc_cvx as gnc

model, random = gnc.simulate.graph("hub", 40), np.random.default_rng(0)
batch = random.integers(3, size=400)
shifts = random.normal(0, 0.8, (3, 40))
genes = pd.DataFrame(model.sample(400, random_state=1) + shifts[batch]).add_prefix("g")

# %% [markdown]
# If we ignore the batches, the fit is certified, and yet most of its edges are false. A certificate
# shows only that the optimisation problem was solved. `learn` notices the problem, and warns:

# %%
with warnings.catch_warnings(record=True, action="always") as caught:
    ignored = gnc.learn(genes)
print(caught[0].message)

# %% [markdown]
# The remedy is to give the batch as a covariate. Its effect is then removed from every gene before
# the graph is learnt, and the hubs appear.

# %%
adjusted = gnc.learn(genes.assign(batch=pd.Categorical(batch)), covariates=["batch"])

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(11, 5.5), layout="constrained")
places = gnc.plots.layout(adjusted)
for ax, title, fit in ((left, "Batches ignored", ignored), (right, "Given the batch", adjusted)):
    gnc.plots.network(fit, ax, positions=places, groups=dict.fromkeys(genes, "gene"))
    ax.set_title(f"{title}: {fit.n_edges} edges")
plt.show()

# %%
score = gnc.scores.score(ignored.precision, model.precision)
assert ignored.certified and score.false_positives > ignored.n_edges / 2
assert "many columns at once" in str(caught[0].message)
assert gnc.scores.score(adjusted.precision, model.precision).f1 > 0.95

# %% [markdown]
# [Shared causes](../causes.md) explains how to take the covariates from a second file, and what to
# do if the batches were not recorded.
