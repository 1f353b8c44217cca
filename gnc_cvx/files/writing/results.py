"""The files that `--out` writes."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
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
from gnc_cvx.files.reading.table import Table

from .findings import Findings, nodes_in_groups

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

_DENSE = ("precision.csv", "partial_correlation.csv")
_SPARSE = ("precision.mtx", "partial_correlation.mtx", "variables.csv")

_BETWEEN = ("between_edges.csv", "between_nodes.csv", "between_tests.csv", "between.svg")
_OPTIONAL = ("factors.csv", "proof.json", "temporal.csv", "temporal.svg", *_BETWEEN)
_TABLES = ("edges.csv", "nodes.csv", "tests.csv", *_DENSE)
RESULT_FILES = (*_TABLES, "graph.graphml", "network.svg", "fit.json", "report.html")

GROUP_FILES = ("groups.csv", "edges.csv", "nodes.csv", "temporal.csv", _BETWEEN[0], "report.html")

_USERS_TEXT = ["source", "target", "name", "group", "variable_group", "first", "second"]

# Of more pairs than this, tests.csv keeps the edges and the significant ones.
_MOST_TESTS = 200_000


def result_files(d: int) -> tuple[str, ...]:
    """The names that results on d variables take, or that would be mistaken for theirs."""
    return (*RESULT_FILES, *_OPTIONAL) + _SPARSE * (d > matrices.LARGE)


def comparison_files(n_groups: int) -> tuple[str, ...]:
    tables = ("differences.csv", "strengths.csv", *("group_pairs.csv",) * (n_groups > 2))
    return (*tables, *(f"{ordinal}.json" for ordinal in ORDINALS[:n_groups]), "report.html")


def write_results(folder: Path, findings: Findings, *, force: bool) -> None:
    # These load matplotlib, which a run that writes nothing should not wait for.
    from gnc_cvx.plots.graph import drawing_of

    from .panels import diary_pages
    from .report import report_html
    from .svg import Page, network_svg

    fit, between = findings.fit, findings.fit.between_fit
    pages = diary_pages(fit, Page.of(drawing_of(fit, findings.groups)))
    pictures = {f"{stem}.svg": network_svg(page, fit.names) for stem, (_, page) in pages.items()}
    files = {
        "edges.csv": _table_csv(_edges(fit)),
        "nodes.csv": _table_csv(findings.nodes.reset_index()),
        "graph.graphml": _graphml(fit),
        "fit.json": as_json(fit),
        "report.html": report_html(findings, pictures["network.svg"]),
    }
    files |= {name: f"{picture}\n" for name, picture in pictures.items() if name in result_files(0)}
    if (effects := fit.temporal) is not None:
        files["temporal.csv"] = _table_csv(effects)
    if between is not None:
        tables = _edges(between), nodes_in_groups(between, findings.groups).reset_index()
        both = zip(_BETWEEN, (*tables, findings.between_tests), strict=False)
        files |= {name: _table_csv(table) for name, table in both if table is not None}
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
    write_files(folder, files, _earlier_results(folder) - files.keys(), force=force)


def _edges(fit: Fit) -> pd.DataFrame:
    return fit.edges.assign(evidence=fit.evidence)


def group_summary(fits: Mapping[str, Fit]) -> pd.DataFrame:
    rows = [
        (label, fit.n_samples, fit.n_edges, np.abs(fit.final.partial.values).sum(), fit.certified)
        for label, fit in fits.items()
    ]
    return pd.DataFrame(rows, columns=["group", "rows", "edges", "global_strength", "certified"])


def group_fit_files(count: int) -> list[str]:
    """The groups go by number, since a label may be no name for a file."""
    return [f"group_{k}.json" for k in range(1, count + 1)]


def write_groups(
    folder: Path, fits: Mapping[str, Fit], table: Table, groups: Mapping[str, str] | None,
    *, force: bool,
) -> None:  # fmt: skip
    from .report import groups_html

    def stacked(table_of: Callable[[Fit], Any], each: Mapping[str, Fit] = fits) -> str:
        tables = {label: table_of(fit) for label, fit in each.items()}
        return _table_csv(pd.concat(tables, names=["group"]).reset_index("group"))

    def nodes(fit: Fit) -> pd.DataFrame:
        return (
            nodes_in_groups(fit, groups).rename(columns={"group": "variable_group"}).reset_index()
        )

    summary = group_summary(fits).assign(file=group_fit_files(len(fits)))
    files = dict(zip(summary.file, map(as_json, fits.values()), strict=True))
    files |= {"groups.csv": _table_csv(summary), "edges.csv": stacked(_edges)}
    files |= {"nodes.csv": stacked(nodes), "report.html": groups_html(fits, summary, table, groups)}
    if next(iter(fits.values())).temporal_effects is not None:
        files["temporal.csv"] = stacked(lambda fit: fit.temporal)
    if between := {label: fit.between_fit for label, fit in fits.items() if fit.between_fit}:
        files[_BETWEEN[0]] = stacked(_edges, between)
    write_files(folder, files, _earlier_results(folder) - files.keys(), force=force)


def write_comparison(
    folder: Path, difference: GroupDifference, notices: Sequence[str],
    groups: Mapping[str, str] | None, *, force: bool,
) -> None:  # fmt: skip
    from .report import comparison_html

    tables = difference.edges, difference.nodes.reset_index(), difference.pairs
    texts = [*(_table_csv(table) for table in tables if len(table)), *map(as_json, difference.fits)]
    texts.append(comparison_html(difference, notices, groups))
    files = dict(zip(comparison_files(len(difference.fits)), texts, strict=True))
    write_files(folder, files, _earlier_results(folder) - files.keys(), force=force)


def _earlier_results(folder: Path) -> set[str]:
    """A file counts as ours only beside the others that we write with it."""
    sets = {
        ("fit.json", "report.html"): (*RESULT_FILES, *_OPTIONAL),
        ("fit.json", *_SPARSE): _SPARSE,
        ("differences.csv", "first.json"): comparison_files(len(ORDINALS)),
        ("groups.csv", "group_1.json"): (*GROUP_FILES, *_earlier_groups(folder)),
    }
    found = (own for marks, own in sets.items() if all((folder / m).is_file() for m in marks))
    return set().union(*found)


def _earlier_groups(folder: Path) -> list[str]:
    files = (path.name for path in folder.glob("group_*.json"))
    return [name for name in files if re.fullmatch(r"group_\d+\.json", name)]


def _matrix_market(matrix: sparse.csr_array) -> str:
    from scipy.io import mmwrite

    stream = io.BytesIO()
    mmwrite(stream, matrix, " variables.csv names the rows and columns", symmetry="symmetric")
    return stream.getvalue().decode()


def _escape_formula(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + name if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name


def _table_csv(table: pd.DataFrame) -> str:
    texts = table.columns.intersection(_USERS_TEXT)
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
