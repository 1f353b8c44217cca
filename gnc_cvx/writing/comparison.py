"""The report of `gnc-cvx compare`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.notes import as_flags, flag
from ..inference import GroupDifference
from ..linalg.matrices import SparseSymmetric
from ..plots import style
from ..plots.drawing import Drawing
from ..result.notes import notes_of
from . import methods
from .pages import ROWS_LISTED, numbered, page
from .svg import network_svg


def comparison_html(
    difference: GroupDifference, notices: Sequence[str], groups: style.Groups | None
) -> str:
    names, labels = difference.fits[0].names, [*map(style.label, difference.labels)]
    pairs = numbered(difference.edges, names)
    a, b, ones = pairs.a.to_numpy(), pairs.b.to_numpy(), np.ones(len(names))
    partials = [fit.final.partial for fit in difference.fits]
    sizes = np.abs([partial.at(a, b) for partial in partials])
    either, strongest = np.add(*sizes) > 0, float(sizes.max())
    shared = Drawing.of(
        SparseSymmetric(ones, a, b, sizes.mean(axis=0)).where(either), names, groups
    )
    pictures = [
        network_svg(shared.with_edges(partial, strongest), names, label=f"in {label}: ")
        for label, partial in zip(labels, partials, strict=True)
    ]

    change, sure = pairs.estimate.fillna(0).to_numpy(), pairs.q_value.to_numpy() <= 0.05
    changes = SparseSymmetric(ones, a, b, change).where((either | sure) & (change != 0))
    drawing = shared.with_edges(changes)
    opacities = np.where(np.isin(drawing.edges.codes(), (a * len(names) + b)[sure]), 1.0, 0.14)
    signs = f"higher in {labels[0]}", f"higher in {labels[1]}"
    pictures.append(
        network_svg(drawing, names, label="Difference: ", opacities=opacities, signs=signs)
    )

    own = zip(difference.labels, difference.fits, strict=True)
    notes = [f"In {label!r}: {note}" for label, fit in own for note in notes_of(fit, flag)]
    return page(
        "comparison.html.jinja",
        difference=difference,
        labels=difference.labels,
        certified=all(fit.certified for fit in difference.fits),
        pictures=pictures,
        pairs=pairs.head(ROWS_LISTED).to_dict("records"),
        n_pairs=len(pairs),
        n_tested=int(pairs.q_value.count()),
        n_differing=int(sure.sum()),
        notes=[*notices, *map(as_flags, difference.notes), *notes],
        methods=methods.of_difference(difference),
    )
