"""Several networks of the same variables, side by side on one layout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.temporal import LEVEL
from gnc_cvx.base.errors import counted
from gnc_cvx.core.linalg.matrices import SparseSymmetric
from gnc_cvx.plots import style
from gnc_cvx.plots.drawing import Drawing
from gnc_cvx.plots.graph import drawing_of

from .svg import Page, network_svg


class Panels(NamedTuple):
    page: Page
    names: Sequence[str]
    pictures: list[tuple[str, Markup]]  # each with its title

    @classmethod
    def of(cls, drawing: Drawing, names: Sequence[str]) -> Panels:
        return cls(Page.of(drawing, is_panel=True), names, [])

    @property
    def key(self) -> list[str]:
        """The names, if the nodes show numbers. One key serves all the pictures."""
        return self.page.drawing.key or []

    def add(self, title: str, page: Page, **options: Any) -> None:
        picture = network_svg(
            page, self.names, label=f"{title.rsplit(': ', 1)[0]}: ", with_key=False, **options
        )
        self.pictures.append((title, picture))


def mean_graph(partials: Sequence[SparseSymmetric]) -> SparseSymmetric:
    """The mean of the graphs' edges, in which an absent edge counts as 0."""
    d = len(partials[0].diagonal)
    codes, which = np.unique(
        np.hstack([each.flat_indices() for each in partials]), return_inverse=True
    )
    totals = np.bincount(which, np.hstack([each.values for each in partials]), len(codes))
    mean = SparseSymmetric(np.ones(d), codes // d, codes % d, totals / len(partials))
    return mean.where(totals != 0)


def edges_among(edges: pd.DataFrame, column: str, names: Sequence[str]) -> SparseSymmetric:
    """From a table with `source` and `target`, whose order is kept."""
    i, j = (pd.Index(names).get_indexer(pd.Index(edges[end])) for end in ("source", "target"))
    return SparseSymmetric(np.ones(len(names)), i, j, edges[column].to_numpy(float))


def diary_pages(fit: Fit, page: Page, names: Sequence[str] = ()) -> dict[str, tuple[str, Page]]:
    """By the stem of its file's name, the title and the page of each of the fit's graphs.

    `names` are the page's variables, if they are not the fit's.
    """
    names = names or fit.names
    first = "Within subjects" if fit.options["subject"] else "At one time"
    pages = {"network": (f"{first}: {counted(fit.n_edges, 'edge')}", page)}
    if (effects := fit.temporal) is not None:
        for lag in range(1, fit.options["lags"] + 1):
            arrows = effects[(effects.q_value <= LEVEL) & (effects.lag == lag)]
            title = "Temporal" if fit.options["lags"] == 1 else f"Temporal, lag {lag}"
            shown = page.showing(edges_among(arrows, "estimate", names), arrows=True)
            stem = "temporal" if lag == 1 else f"temporal_{lag}"
            if lag == 1 or len(arrows):
                pages[stem] = f"{title}: {counted(len(arrows), 'arrow')}", shown
    if (between := fit.between_fit) is not None:
        title = f"Between subjects: {counted(between.n_edges, 'edge')}"
        pages["between"] = (
            title,
            page.showing(edges_among(between.edges, "partial_correlation", names)),
        )
    return pages


def diary_panels(fit: Fit, groups: style.Groups | None) -> Panels | None:
    """None if the fit has only one graph."""
    if fit.temporal_effects is None and fit.between_fit is None:
        return None
    panels = Panels.of(drawing_of(fit, groups), fit.names)
    for title, page in diary_pages(fit, panels.page).values():
        panels.add(title, page)
    return panels


def group_panels(
    fits: Sequence[Fit], labels: Sequence[str], names: Sequence[str], groups: style.Groups | None,
    mean: SparseSymmetric | None = None,
) -> Panels:  # fmt: skip
    """On one scale, and on the layout of their mean graph. If that is given, it is drawn too."""
    partials = [edges_among(fit.edges, "partial_correlation", names) for fit in fits]
    layout = mean_graph(partials) if mean is None else mean
    panels = Panels.of(Drawing.of(layout, tuple(names), groups), names)
    strongest = max(np.abs(each.values).max(initial=0.0) for each in partials)
    for label, fit, partial in zip(labels, fits, partials, strict=True):
        title = f"{_group_name(label)}: {fit.n_samples:,} rows, {counted(fit.n_edges, 'edge')}"
        panels.add(title, panels.page.showing(partial, strongest))
    if mean is not None:
        panels.add("The mean of all groups", panels.page.showing(mean, strongest))
    return panels


def further_panels(first: Panels, fits: Mapping[str, Fit]) -> list[Panels]:
    """On the layout of `first`: the groups' temporal graphs, and their graphs between subjects."""
    kinds: dict[str, Panels] = {}
    for label, fit in fits.items():
        for stem, (title, page) in diary_pages(fit, first.page, first.names).items():
            if stem != "network":
                panels = kinds.setdefault(stem, first._replace(pictures=[]))
                panels.add(f"{_group_name(label)}. {title}", page)
    return list(kinds.values())


def _group_name(label: str) -> str:
    return f"Group {label}" if label.isdigit() else style.label(label)
