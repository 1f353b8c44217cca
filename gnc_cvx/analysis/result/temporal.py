"""The directed effects of earlier rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from gnc_cvx.core.linalg.matrices import Array, Indices

LEVEL = 0.05  # of the intervals, and the q-value up to which an effect counts as an arrow


@dataclass(frozen=True, eq=False)
class Temporal:
    variables: Indices  # the k that were not set aside
    estimate: Array  # (lags, k, k), by lag, source and target, in standard deviations
    error: Array
    dof: float

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        """The surest first."""
        from scipy.stats import false_discovery_control

        lag, source, target = np.indices(self.estimate.shape).reshape(3, -1)
        labels = np.array(names, object)[self.variables]
        estimate, error = self.estimate.ravel(), self.error.ravel()
        margin = -stdtrit(self.dof, LEVEL / 2) * error
        p, q = 2 * stdtr(self.dof, -np.abs(estimate) / error), np.full(len(error), np.nan)
        q[p >= 0] = false_discovery_control(p[p >= 0])
        columns = {"source": labels[source], "target": labels[target], "lag": lag + 1}
        columns |= {"estimate": estimate, "standard_error": error}
        columns |= {"lower": estimate - margin, "upper": estimate + margin}
        columns |= {"p_value": p, "q_value": q}
        order = np.lexsort((-np.abs(estimate), p))
        return pd.DataFrame({name: column[order] for name, column in columns.items()})
