# %% [markdown]
# # A questionnaire
#
# Twelve five-point items, of three traits, with a few answers missing. The data are simulated, so
# we know the truth: each trait's items form a ring, and two edges bridge the traits.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gnc_cvx as gnc

traits = {f"{trait}{k}": trait for trait in ("worry", "mood", "sleep") for k in range(1, 5)}
A = np.kron(np.eye(3), np.roll(np.eye(4), 1, axis=1))
A[0, 4] = A[6, 8] = 1
model = gnc.simulate.from_adjacency(A + A.T, weight=-0.3)  # so that the edges are positive

random = np.random.default_rng(0)
answers = 1 + np.digitize(model.sample(1200, random_state=1), [-0.8, 0, 0.7, 1.4])
survey = pd.DataFrame(answers, columns=list(traits)).mask(random.random(answers.shape) < 0.01)
survey["worry_total"] = survey.filter(like="worry").sum(axis=1, skipna=False)
survey.head()

# %% [markdown]
# Like many real files, this one has a total score among its items. `learn` names it and sets it
# aside, and it takes the others as ordinal.

# %%
with warnings.catch_warnings(action="ignore"):  # the same words are in the notes
    fit = gnc.learn(survey)
print(*fit.notes, sep="\n\n")

assert any("worry_total" in note for note in fit.notes)
assert any("olychoric" in note for note in fit.notes) and not fit.precision[-1, :-1].any()

# %%
gnc.plots.network(fit, groups=traits | {"worry_total": "worry"})
plt.show()
assert gnc.scores.score(fit.precision[:12, :12], model.precision).f1 == 1

# %% [markdown]
# That is the true graph. Both bridges stand up to a test, and their ends are the strongest items.

# %%
tests = gnc.infer(fit)
bridges = tests[(tests.source.map(traits) != tests.target.map(traits)) & (tests.q_value < 0.001)]
ends = {"worry1", "mood1", "mood3", "sleep1"}
assert len(bridges) == 2 and {*bridges.source, *bridges.target} == ends
assert set(fit.nodes.strength.nlargest(4).index) == ends
bridges.round(3)

# %% [markdown]
# [Questionnaires](../questionnaires.md) does the same from the command line, with a report.
