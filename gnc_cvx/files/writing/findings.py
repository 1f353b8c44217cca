"""All that the result files say about one fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from gnc_cvx.analysis.result.comparison import Comparison
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.core.proof import Proof
from gnc_cvx.files.reading.table import Table


@dataclass(frozen=True, eq=False)
class Findings:
    fit: Fit
    table: Table
    check: Comparison | None
    groups: Mapping[str, str] | None
    tests: pd.DataFrame | None
    notes: tuple[str, ...]  # why tests are lacking
    proof: Proof | None = None
    between_tests: pd.DataFrame | None = None

    @property
    def nodes(self) -> pd.DataFrame:
        return nodes_in_groups(self.fit, self.groups)


def nodes_in_groups(fit: Fit, groups: Mapping[str, str] | None) -> pd.DataFrame:
    """If the user has grouped the variables, the bridges are those between these groups."""
    if groups is None:
        return fit.nodes
    nodes = fit.nodes_for(groups)
    return nodes.assign(community=fit.nodes.community, group=nodes.community)
