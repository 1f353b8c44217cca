"""The files that `--out` writes."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from scipy import sparse

from gnc_cvx.analysis.inference import GroupDifference
from gnc_cvx.analysis.inference.groups import ORDINALS
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.saving import as_json, plain
from gnc_cvx.base.folder import write_files
from gnc_cvx.base.terminal import printable
from gnc_cvx.core.linalg import matrices
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.proof.result import proof_record

from .findings import Findings

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

_DENSE = ("precision.csv", "partial_correlation.csv")
_SPARSE = ("precision.mtx", "partial_correlation.mtx", "variables.csv")

_OPTIONAL = ("factors.csv", "proof.json")
_TABLES = ("edges.csv", "nodes.csv", "tests.csv", *_DENSE)
RESULT_FILES = (*_TABLES, "graph.graphml", "network.svg", "fit.json", "report.html")

# Of more pairs than this, tests.csv keeps the edges and the significant ones.
_MOST_TESTS = 200_000


def result_files(d: int) -> tuple[str, ...]:
    """The names that results on d variables take, or that would be mistaken for theirs."""
    return (*RESULT_FILES, *_OPTIONAL) + _SPARSE * (d > matrices.LARGE)


def comparison_files(n_groups: int) -> tuple[str, ...]:
    tables = ("differences.csv", "strengths.csv", *("group_pairs.csv",) * (n_groups > 2))
    return (*tables, *(f"{ordinal}.json" for ordinal in ORDINALS[:n_groups]), "report.html")


def write_results(folder: Path, findings: Findings) -> None:
    # These load matplotlib, which a run that writes nothing should not wait for.
    from gnc_cvx.plots.graph import drawing_of

    from .report import report_html
    from .svg import network_svg

    fit = findings.fit
    network = network_svg(drawing_of(fit, findings.groups), fit.names)
    files = {
        "edges.csv": _table_csv(fit.edges),
        "nodes.csv": _table_csv(findings.nodes.reset_index()),
        "graph.graphml": _graphml(fit),
        "network.svg": f"{network}\n",
        "fit.json": as_json(fit),
        "report.html": report_html(findings, network),
    }
    if len(fit.names) > matrices.LARGE:
        variables = pd.DataFrame({"index": range(1, len(fit.names) + 1), "name": fit.names})
        texts = [*map(_matrix_market, (fit.sparse_precision, fit.final.partial.csr()))]
        files |= zip(_SPARSE, [*texts, _table_csv(variables)], strict=True)
    else:
        texts = [matrix_csv(each, fit.names) for each in (fit.precision, fit.partial_correlation)]
        files |= zip(_DENSE, texts, strict=True)
    if fit.final.rank:
        files["factors.csv"] = _table_csv(fit.factors.reset_index())
    if (tests := findings.tests) is not None:
        if len(tests) > _MOST_TESTS:
            pairs, chosen = (pd.MultiIndex.from_frame(t.iloc[:, :2]) for t in (tests, fit.edges))
            tests = tests[pairs.isin(chosen) | (tests.q_value <= 0.05)]
        files["tests.csv"] = _table_csv(tests)
    if findings.proof is not None:
        record = {"names": fit.names} | proof_record(findings.proof)
        files["proof.json"] = json.dumps(plain(record), indent=1) + "\n"
    write_files(folder, files, _earlier_results(folder) - files.keys())


def write_comparison(
    folder: Path, difference: GroupDifference, notices: Sequence[str],
    groups: Mapping[str, str] | None,
) -> None:  # fmt: skip
    from .report import comparison_html

    tables = difference.edges, difference.nodes.reset_index(), difference.pairs
    texts = [*(_table_csv(table) for table in tables if len(table)), *map(as_json, difference.fits)]
    texts.append(comparison_html(difference, notices, groups))
    files = dict(zip(comparison_files(len(difference.fits)), texts, strict=True))
    write_files(folder, files, _earlier_results(folder) - files.keys())


def _earlier_results(folder: Path) -> set[str]:
    """A file counts as ours only beside the others that we write with it."""
    sets = {
        ("fit.json", "report.html"): (*RESULT_FILES, *_OPTIONAL),
        ("fit.json", *_SPARSE): _SPARSE,
        ("differences.csv", "first.json"): comparison_files(len(ORDINALS)),
    }
    found = (own for marks, own in sets.items() if all((folder / m).is_file() for m in marks))
    return set().union(*found)


def _matrix_market(matrix: sparse.csr_array) -> str:
    from scipy.io import mmwrite

    stream = io.BytesIO()
    mmwrite(stream, matrix, " variables.csv names the rows and columns", symmetry="symmetric")
    return stream.getvalue().decode()


def _escape_formula(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + name if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name


def _table_csv(table: pd.DataFrame) -> str:
    texts = table.columns.intersection(["source", "target", "name", "group", "first", "second"])
    escaped = {name: table[name].map(_escape_formula) for name in texts}
    return _csv(table.assign(**escaped), index=False)


def matrix_csv(matrix: Array, variables: Sequence[str]) -> str:
    names = [_escape_formula(name) for name in variables]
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
