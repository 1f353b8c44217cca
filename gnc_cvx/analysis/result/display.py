"""A fit as text for a terminal, and as HTML for a notebook."""

from __future__ import annotations

from collections.abc import Container
from html import escape

import pandas as pd

from gnc_cvx.base.errors import counted
from gnc_cvx.base.notes import Spell, in_words, keyword
from gnc_cvx.base.terminal import printable

from .data import FitData
from .firmness import on_evidence, with_evidence
from .notes import notes_of
from .optimality import optimality
from .temporal import LEVEL

EDGES_SHOWN = 10

# Of more stages than twice this, a table shows only so many at each end.
_STAGES_AT_EACH_END = 5


def headline(fit: FitData) -> str:
    return f"{_size(fit)}, {'certified' if fit.certified else 'NOT certified'}"


def _size(fit: FitData) -> str:
    given = f", given {counted(rank, 'hidden factor')}" if (rank := fit.final.rank) else ""
    at = "" if fit.searched else f"{',' * bool(given)} at alpha {fit.alpha:.4g}"
    return f"{counted(fit.n_edges, 'edge')} among {counted(len(fit.names), 'variable')}{given}{at}"


def certificate_line(fit: FitData) -> str:
    kkt = max(stage.certificate.kkt for stage in fit.all_stages)
    if not fit.stages_certified:
        return f"NOT certified: the solver stopped at a KKT residual of {kkt:.0e}."
    if fit.searched:
        line = f"Certificate: the fit on this graph is optimal (KKT residual {kkt:.0e})."
        return line if fit.global_minimum else f"{line} It does not cover the choice of graph."
    return f"Certificate: every stage is solved, to a KKT residual of {kkt:.0e}."


def stage_table(fit: FitData) -> pd.DataFrame:
    """A row for each stage, formatted for reading."""
    table = pd.DataFrame(
        {
            "stage": "refit" if stage is fit.refit else str(number),
            "status": str(stage.status),
            "edges": stage.n_edges,
            "factors": stage.rank,
            "objective": f"{stage.certificate.objective:.6f}",
            "gap": f"{stage.certificate.gap:.1e}",
            "kkt": f"{stage.certificate.kkt:.1e}",
            "error bound": f"{stage.certificate.error_bound:.1e}",
            "undecided": stage.certificate.n_undecided,
        }
        for number, stage in enumerate(fit.all_stages, 1)
    )
    if len(table) > 2 * _STAGES_AT_EACH_END + 1:
        skipped = pd.DataFrame("...", [0], table.columns)
        table = pd.concat([table[:_STAGES_AT_EACH_END], skipped, table[-_STAGES_AT_EACH_END:]])
    return table if fit.final.hidden_weight is not None else table.drop(columns="factors")


def as_text(table: pd.DataFrame) -> str:
    """Aligned columns. Control characters in users' names are shown, not sent to the terminal."""
    shown = table.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
    with pd.option_context("display.unicode.east_asian_width", True):
        return shown.to_string(index=False, float_format="{:.3f}".format)


def fit_as_text(
    fit: FitData,
    edges: int = EDGES_SHOWN,
    spell: Spell = keyword,
    verbose: bool = False,
    said: Container[str] = (),
    with_columns: bool = False,
) -> str:
    """The answer first. The notes that are `said` elsewhere are left out."""
    parts = [headline(fit)]
    if fit.n_edges and edges:
        table = with_evidence(fit)
        lines = _edge_title(fit, edges), as_text(table.head(edges)), on_evidence(table)
        parts.append("\n".join(filter(None, lines)))
    if other_graphs := _other_graphs(fit, edges):
        parts.append(other_graphs)
    if verbose or not fit.searched:
        parts.append(as_text(stage_table(fit)))
    remarks = (remark for remark in _remarks(fit, spell, verbose) if remark not in said)
    columns = [printable(fit.column_roles.summary())] if with_columns else []
    return "\n\n".join([*parts, "\n".join([*columns, *_claims(fit, spell), *remarks])])


def _other_graphs(fit: FitData, shown: int) -> str:
    """The temporal graph, and the graph between subjects."""
    lines = []
    if (effects := fit.temporal) is not None:
        arrows = effects[effects.q_value <= LEVEL]
        own = int((arrows.source == arrows.target).sum())
        lines.append(
            f"Temporal graph: {len(arrows):,} of {counted(len(effects), 'effect')} have "
            f"q <= {LEVEL}; {own:,} of those are of a variable on itself."
        )
        if shown and len(arrows):
            columns = ["source", "target", "lag", "estimate", "lower", "upper"]
            lines.append(as_text(arrows[columns].head(shown)))
    if (between := fit.between_fit) is not None:
        lines.append(f"Between the {between.n_samples:,} subjects: {headline(between)}.")
        lines += map(printable, in_words(note for note in between.moments.notes if note.caution))
    return "\n".join(lines)


def fit_as_html(fit: FitData) -> str:
    parts = [f"<p><b>{escape(headline(fit))}</b></p>"]
    if fit.n_edges:
        strongest = (table := with_evidence(fit)).head(EDGES_SHOWN)
        parts.append(f"<p>{_edge_title(fit, EDGES_SHOWN)}</p>")
        parts.append(strongest.to_html(index=False, border=0, float_format="{:.3f}".format))
        parts.append(f"<p>{on_evidence(table)}</p>")
    parts += [f"<p>{escape(line)}</p>" for line in _other_graphs(fit, 0).splitlines()]
    if not fit.searched:
        parts.append(stage_table(fit).to_html(index=False, border=0))
    lines = *_claims(fit, keyword), *_remarks(fit, keyword, False)
    parts += [f"<p>{escape(line)}</p>" for line in lines]
    # The classes keep MathJax from reading a name such as $x_$ as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _claims(fit: FitData, spell: Spell) -> list[str]:
    """What is proved: about the stages, and then about the nonconvex problem."""
    return list(filter(None, (certificate_line(fit), optimality(fit, spell))))


def _remarks(fit: FitData, spell: Spell, verbose: bool) -> list[str]:
    """Where a search began, and its moves, say nothing of its graph; but what it made of a request
    for factors does."""
    notes = notes_of(fit, spell)
    if verbose or not fit.searched:
        return [*([fit.selection.explanation] if fit.selection else []), *notes]
    moves = () if fit.options.get("hidden") else in_words(fit.remarks[:1], spell)
    return [note for note in notes if note not in moves]


def _edge_title(fit: FitData, shown: int) -> str:
    return "Edges" if fit.n_edges <= shown else f"The strongest {shown} of {fit.n_edges:,} edges"
