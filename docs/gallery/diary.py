# %% [markdown]
# # The three graphs of a diary
#
# In a diary study, people answer the same questions many times, each time at a signal called a
# *beep*. We simulate 80 people who rate five feelings six times a day for a week, and who miss some
# of the beeps.
#
# Such data hold [three different graphs](../diaries.md): how the feelings vary together within a
# person, how they predict each other over time, and how people's averages are related. We build in
# a different graph at each level, and see whether each one is found.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gnc_cvx as gnc

names = ["stressed", "tense", "sad", "tired", "lonely"]
random, n_people, n_beeps = np.random.default_rng(0), 80, 42
chain = gnc.simulate.graph("band", 5)
signs = [1, -1, 1, -1, 1]  # reversing every other variable makes the chain's edges positive

# At one moment, each feeling depends on the next in the list.
X = chain.sample(n_beeps * n_people, random_state=1).reshape(n_beeps, n_people, 5) * signs

# Every feeling lingers, and stress makes people tired and lonely at the next beep.
effects = 0.3 * np.eye(5)
effects[0, [3, 4]] = 0.45
for t in range(1, n_beeps):
    X[t] += X[t - 1] @ effects

# The people's averages follow a chain in another order.
X += 2 * (chain.sample(n_people, random_state=2) * signs)[:, [0, 2, 4, 1, 3]]

moment, person = np.divmod(np.arange(n_beeps * n_people), n_people)
diary = pd.DataFrame(X.reshape(-1, 5), columns=names)
diary = diary.assign(person=person, day=moment // 6, beep=moment % 6)
diary = diary[random.random(len(diary)) > 0.15]

# %% [markdown]
# We declare which columns hold the person and the time. With `lags=1`, each row is predicted from
# the row before it. Because the time has a day and a beep, the last beep of one day is not used to
# predict the first beep of the next.

# %%
fit = gnc.learn(diary, subject="person", time=["day", "beep"], lags=1)
print(fit)

# %% [markdown]
# The left and right pictures show the graphs within and between people. They have no edge in
# common, just as we built them. A single graph of all the rows would have mixed the two.
#
# The middle picture shows the effect of each feeling on each feeling at the next beep. Its diagonal
# shows that every feeling lingers, and its top row shows the two effects of stress.

# %%
_, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
angles = np.linspace(0, 2 * np.pi, 5, endpoint=False)
circle = np.c_[np.sin(angles), np.cos(angles)]
for ax, each, title in ((left, fit, "Within people"), (right, fit.between, "Between people")):
    gnc.plots.network(each, ax, positions=circle, groups=["feeling"] * 5).set(title=title)

matrix = fit.temporal.pivot(index="source", columns="target", values="estimate").loc[names, names]
plt.colorbar(middle.imshow(matrix, cmap="RdBu", vmin=-0.5, vmax=0.5), label="standardised effect")
middle.set(title="Temporal", xlabel="later", ylabel="earlier")
middle.set_xticks(range(5), names)
middle.set_yticks(range(5), names)
plt.show()

# %%
arrows = fit.temporal.query("q_value <= 0.01 and source != target")
assert set(arrows.source + " " + arrows.target) == {"stressed tired", "stressed lonely"}
assert fit.n_edges == 4 and fit.edges.merge(fit.between.edges, on=["source", "target"]).empty

# %% [markdown]
# This command does the same analysis. Its report draws the temporal graph with arrows.
#
#     gnc-cvx learn diary.csv --subject person --time day,beep --lags 1 --out results
