"""The files that `--out` writes."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path

import pandas as pd

from ..base.folder import write_files
from ..base.matrices import Array
from ..reading.table import Table
from ..result.comparison import Comparison
from ..result.display import printable
from ..result.fit import Fit, estimate_of
from ..result.saving import as_json
from .report import report_html

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

RESULT_FILES = (
    "edges.csv",
    "precision.csv",
    "partial_correlation.csv",
    "graph.graphml",
    "fit.json",
    "report.html",
)


def write_results(folder: Path, fit: Fit, table: Table, check: Comparison | None) -> None:
    edges = fit.edges
    for end in ("source", "target"):
        edges[end] = [inert(name) for name in edges[end]]
    contents = (
        _csv(edges, index=False),
        _matrix_csv(fit.precision, fit),
        _matrix_csv(fit.partial_correlation, fit),
        _graphml(fit),
        as_json(estimate_of(fit)),
        report_html(fit, table, check),
    )
    write_files(folder, dict(zip(RESULT_FILES, contents, strict=True)))


def inert(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + name if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name


def _matrix_csv(matrix: Array, fit: Fit) -> str:
    names = [inert(name) for name in fit.names]
    return _csv(pd.DataFrame(matrix, index=names, columns=names), index=True)


def _csv(frame: pd.DataFrame, *, index: bool) -> str:
    # Quoting keeps "a;=1+1" in one cell where the list separator is a semicolon, and the
    # byte-order mark makes Excel read UTF-8.
    text = frame.to_csv(index=index, lineterminator="\n")
    if ";" in text or "\t" in text or "\r" in text:
        text = frame.to_csv(index=index, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return text if text.isascii() else "\ufeff" + text


def _graphml(fit: Fit) -> str:
    import networkx

    # XML has no way to write most control characters.
    graph = networkx.relabel_nodes(
        fit.to_networkx(), lambda n: _CONTROL.sub(lambda m: printable(m[0]), n)
    )
    networkx.set_node_attributes(graph, {name: name for name in graph}, "label")
    stream = io.BytesIO()
    networkx.write_graphml_xml(graph, stream)
    return stream.getvalue().decode()
