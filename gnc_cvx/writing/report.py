"""`report.html`: one file that needs no network."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

from ..base.version import __version__
from ..reading.table import Table
from ..result.comparison import Comparison
from ..result.display import as_flags, stage_table
from ..result.fit import Fit, estimate_of

_EDGES_LISTED = 200

# Past this many edges a drawing is smaller and quicker as pixels.
_VECTOR_EDGES = 1500


def report_html(fit: Fit, table: Table, check: Comparison | None) -> str:
    import jinja2

    from .. import plots

    large = len(fit.names) > 60
    walked = fit.selection and fit.selection.criterion != "quick"
    pictures = {
        "network": _picture(
            plots.network, fit, (9, 8.5 if large else 6 if len(fit.names) > 8 else 4.2)
        ),
        "heatmap": _picture(plots.heatmap, fit, (8, 7) if len(fit.names) > 15 else (6.5, 5.4)),
        "path": _picture(plots.path, fit, (8, 3.6)) if walked else None,
    }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gnc_cvx.writing", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return templates.get_template("report.html.jinja").render(
        fit=fit,
        table=table,
        notes=[*table.notices, *map(as_flags, fit.notes)],
        check=check,
        pictures=pictures,
        edges=fit.edges.head(_EDGES_LISTED).to_dict("records"),
        stages=stage_table(estimate_of(fit)),
        proof=estimate_of(fit).final.certificate,
        version=__version__,
    )


def _picture(draw: Callable[..., Any], fit: Fit, size: tuple[float, float]) -> str:
    """A data URI. In an <img>, nothing inside an SVG can run."""
    import matplotlib
    from matplotlib.figure import Figure

    figure, stream = Figure(size, layout="constrained"), io.BytesIO()
    vector = fit.n_edges <= _VECTOR_EDGES
    # Text stays text in the SVG, so the browser finds a font for any script.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(fit, ax=figure.add_subplot())
        figure.savefig(stream, format="svg" if vector else "png", dpi=160)
    kind = "svg+xml" if vector else "png"
    return f"data:image/{kind};base64,{base64.b64encode(stream.getvalue()).decode()}"
