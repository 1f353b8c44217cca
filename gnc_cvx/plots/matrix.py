"""Partial correlations as heat maps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LinearSegmentedColormap, Normalize
from matplotlib.image import AxesImage
from scipy.sparse import coo_array

from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.base.errors import InputError, counted
from gnc_cvx.base.labels import group_of_each
from gnc_cvx.core.linalg.matrices import Indices, SparseSymmetric

from . import style

# The scale jumps at zero, so that the weakest edge still differs from no edge, which is white.
_COLOURS = LinearSegmentedColormap.from_list(
    "signed",
    [
        (0, "#7A3000"),
        (0.25, style.NEGATIVE),
        (0.5, "#FAE3D1"),
        (0.5, "#D3E8F5"),
        (0.75, style.POSITIVE),
        (1, "#00335C"),
    ],
).with_extremes(bad="white")


def heatmap(fit: Fit, ax: Axes | None = None, *, groups: style.Groups | None = None) -> Axes:
    """The partial correlations; white is no edge. `groups` sorts and labels the variables.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> fit = gnc.fit(gnc.simulate.graph("band", 6).sample(200, random_state=0), 0.2)
    >>> gnc.plots.heatmap(fit).figure.savefig("heatmap.png")
    """
    d = len(fit.names)
    order, member = _order(fit, groups)
    ax = style.axes(ax, *((6.5, 5.5) if d <= 15 else (9.5, 8)))
    matrix = _permute(fit.final.partial, order)
    norm = _norm([matrix])
    _colour_bar(_show(ax, matrix, norm), [ax])
    _name_the_axes(ax, fit, order, member, 40, 10 if d <= 15 else 8)
    if d <= 15:
        for i, j, value in zip(matrix.row, matrix.col, matrix.data, strict=True):
            colour = "white" if abs(float(norm(value)) - 0.5) > 0.2 else "black"
            size = 10 if d <= 8 else 6.5
            ax.text(j, i, f"{value:.2f}", ha="center", va="center", color=colour, size=size)
    return ax


def stages(
    fit: Fit, axes: Sequence[Axes] | None = None, *, groups: style.Groups | None = None
) -> list[Axes]:
    """Each stage's partial correlations, side by side on one colour scale.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> fit = gnc.fit(gnc.simulate.graph("band", 6).sample(200, random_state=0), 0.2)
    >>> len(gnc.plots.stages(fit)) == len(fit.stages)
    True
    """
    n, d = len(fit.stages), len(fit.names)
    order, member = _order(fit, groups)
    if axes is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(3.2 * n + 1.8, 4.2), layout="constrained")
        axes = list(figure.subplots(1, n, squeeze=False)[0])
    panels = list(np.ravel(np.array(axes, dtype=object)))
    if len(panels) != n:
        raise InputError(f"axes must hold {n} axes, one for each stage.")
    matrices = [_permute(stage.partial, order) for stage in fit.stages]
    norm = _norm(matrices)
    for k, ax in enumerate(panels):
        image = _show(ax, matrices[k], norm)
        ax.set_title(f"Stage {k + 1}: {counted(fit.stages[k].n_edges, 'edge')}", fontsize=11)
        _name_the_axes(ax, fit, order, member, 30 if d <= 30 else 15, 9 if d <= 15 else 6)
        ax.tick_params(labelleft=k == 0)
    _colour_bar(image, panels)
    return panels


def _order(fit: Fit, groups: style.Groups | None) -> tuple[Indices, np.ndarray | None]:
    if groups is None:
        return np.arange(len(fit.names)), None
    member = group_of_each(fit.names, groups)
    return np.argsort(member, kind="stable"), member


def _permute(partial: SparseSymmetric, order: Indices) -> coo_array:
    """Both triangles, without the diagonal."""
    i, j = np.argsort(order)[np.array((partial.rows, partial.cols))]
    ends = np.append(i, j), np.append(j, i)
    return coo_array((np.tile(partial.values, 2), ends), (len(order), len(order)))


def _name_the_axes(
    ax: Axes, fit: Fit, order: Indices, member: np.ndarray | None, most: int, size: float
) -> None:
    """With every name if they fit; otherwise with the groups, or with a sample of the names."""
    if member is not None and len(order) > most:
        names, starts, sizes = np.unique(member[order], return_index=True, return_counts=True)
        for start in starts[1:]:
            ax.axhline(start - 0.5, color="#999999", lw=0.4)
            ax.axvline(start - 0.5, color="#999999", lw=0.4)
        where = starts + sizes // 2
    else:
        where = np.arange(0, len(order), math.ceil(len(order) / most))
        names = np.array(fit.names, dtype=object)[order[where]]
    labels = [style.label(name) for name in names]
    ax.set_xticks(where, labels, rotation=90, **style.as_text())
    ax.set_yticks(where, labels, **style.as_text())
    ax.tick_params(length=0, labelsize=size)


def _norm(matrices: Sequence[coo_array]) -> Normalize:
    sizes = np.abs(np.concatenate([matrix.data for matrix in matrices]))
    limit = float(sizes.max()) if len(sizes) else 1.0
    # Faint single pixels would vanish on a linear scale.
    if matrices[0].shape[0] > 60 and len(sizes):
        return AsinhNorm(float(np.median(sizes)) / 2, -limit, limit)
    return Normalize(-limit, limit)


def _show(ax: Axes, matrix: coo_array, norm: Normalize) -> AxesImage:
    d = matrix.shape[0]
    ax.plot([-0.5, d - 0.5], [-0.5, d - 0.5], color="#bbbbbb", lw=0.6)
    # Where a cell would be under a pixel, a block shows its strongest entry, so none is lost.
    block = math.ceil(d / max(int(ax.get_window_extent().height / 2), 60))
    n_blocks = math.ceil(d / block)
    high, low = np.zeros((2, n_blocks, n_blocks))
    cells = matrix.row // block, matrix.col // block
    np.maximum.at(high, cells, matrix.data)
    np.minimum.at(low, cells, matrix.data)
    shown = np.where(high >= -low, high, low)
    end = n_blocks * block - 0.5
    extent = (-0.5, end, end, -0.5)
    edges = np.ma.masked_equal(shown, 0)
    return ax.imshow(edges, _COLOURS, norm, aspect="auto", interpolation="nearest", extent=extent)


def _colour_bar(image: AxesImage, axes: list[Axes]) -> None:
    bar = axes[0].figure.colorbar(image, ax=axes, shrink=0.7, label="partial correlation")
    if isinstance(image.norm, AsinhNorm):
        ticks = [t for t in (-0.5, -0.1, -0.02, 0, 0.02, 0.1, 0.5) if abs(t) <= image.get_clim()[1]]
        bar.set_ticks(ticks, labels=[f"{t:g}" for t in ticks])
        bar.minorticks_off()


def loadings(fit: Fit, ax: Axes | None = None) -> Axes:
    """Each variable's correlation with each hidden factor, in the order of the first factor's.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> C = [[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]]
    >>> fit = gnc.fit_covariance(C, 0.3, hidden_weight=0.2)
    >>> gnc.plots.loadings(fit).figure.savefig("loadings.png")
    """
    table = fit.factors
    if not table.shape[1]:
        raise InputError("This fit has no hidden factors. Use learn(X, hidden='auto').")
    d, rank = table.shape
    ax = style.axes(ax, *loadings_size(fit))
    order = np.argsort(-table.to_numpy()[:, 0], kind="stable")
    image = ax.imshow(
        table.to_numpy()[order].T, "PuOr", vmin=-1, vmax=1, aspect="auto", interpolation="nearest"
    )
    where = np.arange(0, d, math.ceil(d / 60))
    names = [style.label(name) for name in table.index[order[where]]]
    ax.set_xticks(where, names, rotation=90, size=8, **style.as_text())
    shown = range(0, rank, math.ceil(rank / 20))
    ax.set_yticks(shown, [f"factor {k + 1}" for k in shown])
    ax.tick_params(length=0)
    ax.figure.colorbar(image, ax=ax, label="loading", aspect=8, pad=0.02)
    return ax


def loadings_size(fit: Fit) -> tuple[float, float]:
    return 9.5, 1.8 + 0.2 * min(fit.final.rank, 20)
