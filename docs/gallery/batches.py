# %% [markdown]
# # Genes measured in batches
#
# Forty simulated genes form a network of hubs. They were measured in three batches, and each
# batch shifts each gene by its own amount.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gnc_cvx as gnc

model, random = gnc.simulate.graph("hub", 40), np.random.default_rng(0)
batch = random.integers(3, size=400)
levels = model.sample(400, random_state=1) + random.normal(0, 0.8, (3, 40))[batch]
genes = pd.DataFrame(levels).add_prefix("g")

# %% [markdown]
# With the batches ignored, the fit is certified and most of its edges are false. `learn` warns.

# %%
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    ignored = gnc.learn(genes)
print(caught[0].message)

score = gnc.scores.score(ignored.precision, model.precision)
assert ignored.certified and score.false_positives > ignored.n_edges / 2
assert "many columns at once" in str(caught[0].message)

# %% [markdown]
# Give it the batches as a covariate, and the hubs come back.

# %%
adjusted = gnc.learn(genes.assign(batch=pd.Categorical(batch)), covariates=["batch"])
assert gnc.scores.score(adjusted.precision, model.precision).f1 > 0.95

_, (left, right) = plt.subplots(1, 2, figsize=(12, 5.5), layout="constrained")
places = gnc.plots.layout(adjusted)
for ax, title, fit in ((left, "Batches ignored", ignored), (right, "Given the batch", adjusted)):
    gnc.plots.network(fit, ax, positions=places, groups=dict.fromkeys(genes, "gene"))
    ax.set_title(f"{title}: {fit.n_edges} edges")
plt.show()

# %% [markdown]
# [Shared causes](../causes.md) says how to take the covariates from a second file.
