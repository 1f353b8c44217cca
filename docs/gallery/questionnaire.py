# %% [markdown]
# # A questionnaire
#
# We simulate a questionnaire with twelve items on a five-point scale, and a few missing answers.
# The items measure three traits. In the true graph, the four items of each trait form a ring, and
# two further edges connect the traits.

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

# %% [markdown]
# Like many real files, this one has a total score beside its items. A total would create false
# edges between the items that it sums. `learn` detects it, and leaves it out of the graph. It also
# recognises the other columns as ordinal, and uses polychoric correlations for them. Its notes
# record both decisions:

# %%
with warnings.catch_warnings(action="ignore"):  # the warnings are repeated in the notes
    fit = gnc.learn(survey)
print(*fit.notes, sep="\n\n")

# %%
gnc.plots.network(fit, groups=traits | {"worry_total": "worry"})
plt.show()

# %% [markdown]
# That is the true graph. On real data we would not know that, so we test the edges. These are the
# pairs from different traits that have a q-value below 0.001. They are the two true connections.

# %%
tests = gnc.infer(fit)
is_between_traits = tests.source.map(traits) != tests.target.map(traits)
bridges = tests[is_between_traits & (tests.q_value < 0.001)]
bridges[["source", "target", "estimate", "lower", "upper"]].round(2)

# %%
assert any("worry_total" in note for note in fit.notes)
assert any("olychoric" in note for note in fit.notes) and not fit.precision[-1, :-1].any()
assert gnc.scores.score(fit.precision[:12, :12], model.precision).f1 == 1
assert set(bridges.source + " " + bridges.target) == {"worry1 mood1", "mood3 sleep1"}

# %% [markdown]
# [Questionnaires](../questionnaires.md) does such an analysis from the command line, with a report.
