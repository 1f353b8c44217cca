"""`fit.json` back into a fit, with its certificates checked anew."""

from __future__ import annotations

import json
import math
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.options import OF_ROWS, TYPES, Options
from gnc_cvx.analysis.study import Column, Columns
from gnc_cvx.base import saved
from gnc_cvx.base.errors import InputError, warn
from gnc_cvx.base.notes import Remark
from gnc_cvx.base.saved import require
from gnc_cvx.core.algorithm import CONVERGE
from gnc_cvx.core.certificate import Certificate
from gnc_cvx.core.linalg.entries import Entries, Stored
from gnc_cvx.core.linalg.matrices import (
    Array,
    Indices,
    SparseSymmetric,
    Weights,
    read_only,
)
from gnc_cvx.core.models import Model, model_of_format
from gnc_cvx.core.nonconvex import GlobalMinimum
from gnc_cvx.core.stage import Stage, Status

from .fit import Fit
from .left_out import NOT_CHECKED, LeftOut
from .nodes import MEASURES
from .rechecking import check_global_minimum, check_weights, recheck
from .saving import BASE_VERSIONS, BEYOND_STAGES, BOUNDS, FORMAT, LATER_OPTIONS, VERSIONS, WITHOUT_C
from .selection import Selection
from .stability import Stability
from .temporal import Temporal

_SIZES: dict[str, Any] = {"low": 0, "high": math.inf}
_ANY: dict[str, Any] = {"low": -math.inf, "high": math.inf, "nan": True}
# A scale is the root of a variance, which may be any positive floating-point number.
_SCALES: dict[str, Any] = {"low": math.sqrt(math.ulp(0)), "high": math.sqrt(sys.float_info.max)}

# The options that every file has. A later option is absent from the files before it.
_FIRST_OPTIONS = (
    "solver tol max_iter max_seconds max_oracle_size penalty gamma n_stages correlation "
    "assume_centered penalty_factor missing min_eigenvalue refit criterion ebic_gamma cv "
    "n_resamples random_state"
)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read what `Fit.save` or `gnc-cvx fit --out` wrote, checking it anew.

    The certificates are computed again, and so are the weights, from alpha and the stage before.
    A large fit is saved without its correlation matrix; a warning and a note then say that it
    could not be checked. The lower bound of an exact fit is taken on trust, since only a new
    search could check it.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> gnc.fit_covariance([[1, 0.5], [0.5, 1]], 0.1).save("fit.json")
    >>> fit = gnc.load("fit.json")
    >>> fit.n_edges, fit.certified
    (1, True)
    """
    try:
        record = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON, or is cut short ({error}).") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved fit. Load the fit.json from --out or Fit.save.")
    if (version := record.get("format_version")) not in VERSIONS:
        raise InputError(
            f"{path} has format version {version}, and this release reads {VERSIONS[0]} to "
            f"{VERSIONS[-1]}. Upgrade gnc_cvx."
        )
    try:
        with np.errstate(all="ignore"):
            fit = _fit(record)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:300].rstrip(".")
        raise InputError(f"{path} is damaged ({fault}). Restore it, or fit again.") from None
    if isinstance(fit.moments.C, LeftOut):
        warn(NOT_CHECKED)
    return fit


def _pairs(pairs: Any, d: int) -> Indices:
    """Checked, because compiled code trusts them."""
    rows, cols = array = np.array(pairs, dtype=np.int64).reshape(2, -1)
    inside = ((rows >= 0) & (rows < cols) & (cols < d)).all()
    once = len(np.unique(rows * d + cols)) == len(rows)
    require(inside and once, "an entry is repeated or lies outside the upper triangle")
    return array


def _entries(record: dict[str, Any], d: int, **limits: Any) -> tuple[Indices, Indices, Array]:
    rows, cols = _pairs([record["rows"], record["cols"]], d)
    return rows, cols, saved.floats(record["values"], len(rows), **limits)


def _sparse(record: dict[str, Any], d: int, **limits: Any) -> SparseSymmetric:
    return SparseSymmetric(saved.floats(record["diagonal"], d), *_entries(record, d, **limits))


def _stage(record: dict[str, Any], C: Entries, tol: float, model: Model) -> Stage:
    d = len(C)
    base = saved.number_or_matrix(record["weights"]["base"], d, **_SIZES)
    weights = Weights(d, base, *_entries(record["weights"], d, **_SIZES))
    psi, raw = _sparse(record["solution"], d), record["raw_solution"]
    require(psi.values.all(), "an edge is zero")
    raw = None if raw is None else saved.floats(raw, d, d, **_ANY)
    both = zip(model.multiplier_shapes, record.get("multipliers", ()), strict=True)
    multipliers = tuple(saved.floats(y, *shape, **_ANY) for shape, y in both)
    present = _pairs(record["proved_present"], d)
    undecided = None if record["undecided"] is None else _pairs(record["undecided"], d)
    if undecided is None:
        require(not present.size, "a pair is both proved and undecided")
    else:
        _pairs(np.hstack((present, undecided)), d)
    objective = saved.number(record["objective"], high=math.inf)
    gap, kkt, bound, delta = (saved.number(record[name], **_SIZES) for name in BOUNDS[1:])
    violation = saved.number(record.get("infeasibility", 0.0), **_SIZES)
    claimed = Certificate(objective, gap, kkt, bound, delta, d, present, undecided, violation)
    stage = Stage(
        psi,
        weights,
        claimed,
        status=Status(record["status"]),
        n_iter=saved.count(record["n_iter"]),
        seconds=saved.number(record["seconds"]),
        raw_solution=raw,
        multipliers=multipliers,
    )
    stage = model.load_stage(stage, record)
    tol = tol if stage.status is Status.OPTIMAL else math.inf
    return replace(stage, certificate=recheck(C, stage, model, tol))


def _base_version(record: dict[str, Any]) -> int:
    """The version that says which model the fit has, and whether C is saved."""
    version = record["format_version"]
    version = record["base_version"] if version >= BEYOND_STAGES else version
    require(version in BASE_VERSIONS, "the base version is unknown")
    return int(version)


def _moments(record: dict[str, Any]) -> Moments:
    names = saved.texts(record["names"])
    require(len(set(names)) == len(names) > 0, "the names are absent or repeated")
    scale, C = saved.floats(record["scale"], d := len(names), **_SCALES), None
    if _base_version(record) != WITHOUT_C:
        values = saved.floats(record["correlation"], d * (d + 1) // 2)
        C, upper = np.empty((d, d)), np.triu_indices(d)
        C[upper] = C.T[upper] = values
        require(np.allclose(C.diagonal(), 1), "the correlation matrix lacks its unit diagonal")
    n, effective = record["n_samples"], record["n_effective"]
    cautions = saved.texts(record.get("cautions", []))
    return Moments(
        LeftOut(d, saved.number(record["largest_correlation"], nan=True))
        if C is None
        else Stored(C),
        scale,
        names,
        None if n is None else saved.count(n, 1),
        None if effective is None else saved.number(effective, low=0),
        tuple(Remark(text, caution=text in cautions) for text in saved.texts(record["data_notes"])),
        saved.number(record["repair_distance"], low=0),
        isolated=tuple(saved.count(j, 0, d) for j in record.get("set_aside", ())),
        covariates=saved.texts(record["options"].get("covariates") or []),
        n_terms=saved.count(record.get("covariate_terms", 0), 0, n or 2**53),
    )


def _options(record: dict[str, Any], d: int) -> dict[str, Any]:
    options = {name: math.inf if value == "inf" else value for name, value in record.items()}
    options |= {name: default for name, default in LATER_OPTIONS.items() if name not in options}
    require(options.keys() >= set(_FIRST_OPTIONS.split()), "an option is missing")
    # A function or a splitter was stored by name.
    named = {k for k in ("solver", "penalty", "cv", "constraints") if str(options.get(k))[0] == "<"}
    Options.of({name: value for name, value in options.items() if name not in {*named, "goal"}})
    Options(goal=str(options.get("goal", "graph")))  # the others state the stage that it led to
    if options["penalty_factor"] is not None:
        options["penalty_factor"] = read_only(
            saved.floats(options["penalty_factor"], d, d, **_SIZES)
        )
    if options["start"] is not None:
        options["start"] = read_only(saved.floats(options["start"], d, d))
    for name in ("without", *OF_ROWS, *TYPES):
        if options.get(name) is not None:
            options[name] = saved.texts(options[name])
    return options


def _columns(rows: list[list[Any]]) -> Columns:
    special = {}
    for name, role, kind, declared in rows:
        name, role, kind = saved.texts([name, role, kind])
        special[name] = Column(role, kind, declared is True)
    return Columns(
        tuple(special), {name: each for name, each in special.items() if each != Column()}
    )


def _temporal(record: dict[str, Any], lags: int, d: int) -> Temporal:
    variables = np.array([saved.count(j, 0, d) for j in record["variables"]], np.int64)
    shape = lags, len(variables), len(variables)
    estimate, error = (saved.floats(record[key], *shape, **_ANY) for key in ("estimate", "error"))
    return Temporal(variables, estimate, error, saved.number(record["dof"], low=0))


def _selection(record: dict[str, Any]) -> Selection:
    statuses = saved.texts(record["statuses"])
    alphas, scores = (
        saved.floats(record[key], len(statuses), **_ANY) for key in ("alphas", "scores")
    )
    n_edges = tuple(None if n is None else saved.count(n) for n in record["n_edges"])
    require(len(n_edges) == len(statuses), "the path is incomplete")
    index = None if record["index"] is None else saved.count(record["index"], 0, len(statuses))
    criterion, explanation = saved.texts([record["criterion"], record["explanation"]])
    columns = tuple(alphas.tolist()), tuple(scores.tolist()), n_edges, statuses
    return Selection(criterion, *columns, index, explanation)


def _stability(record: dict[str, Any], d: int, n_edges: int) -> Stability:
    nodes, coefficient = record.get("node_interval"), record.get("cs_coefficient")
    return Stability(
        saved.count(record["n_resamples"]),
        saved.count(record["n_no_solution"]),
        saved.count(record["n_uncertified"]),
        _sparse(record["frequency"], d, low=0, high=1, nan=True),
        saved.floats(record["interval"], 2, n_edges, nan=True),
        None if nodes is None else saved.floats(nodes, 2, len(MEASURES), d, nan=True),
        None if coefficient is None else saved.number(coefficient, low=0, high=1),
    )


def _global_minimum(record: dict[str, Any], d: int) -> GlobalMinimum:
    return GlobalMinimum(
        saved.floats(record["solution"], d, d),
        saved.number(record["objective"]),
        saved.number(record["lower_bound"], low=-math.inf),
        Status(record["status"]),
        saved.count(record["n_nodes"]),
        saved.number(record["alpha"], low=0),
        str(record["penalty"]),
        None if record["gamma"] is None else saved.number(record["gamma"], low=0),
        saved.floats(record["penalty_factor"], d, d, **_SIZES),
    )


def _fit(record: dict[str, Any]) -> Fit:
    moments, alpha = _moments(record), saved.number(record["alpha"], low=0)
    C, d = moments.C, len(moments.names)
    model_type = model_of_format(_base_version(record))
    model = model_type.load(record, d)
    options = _options(record["options"], d) | model.settings
    require(options["min_eigenvalue"] or not moments.repair_distance, "a repair has no cause")
    starts_exactly = options["exact"] and not options["search"]
    n_stages, n_saved = 1 if starts_exactly else options["n_stages"], len(record["stages"])
    require(n_saved > 0 and n_stages in (n_saved, CONVERGE), "a stage is missing")
    stages = tuple(_stage(stage, C, options["tol"], model) for stage in record["stages"])
    refit, selection, stability = (record[key] for key in ("refit", "selection", "stability"))
    require(
        (refit is not None) == bool(options["refit"] or options.get("search")),
        "the refit is not as the options say",
    )
    refit_model = None if refit is None else model_type.load_for_refit(record, d)
    refit = None if refit is None else _stage(refit, C, options["tol"], refit_model or model)
    selection = None if selection is None else _selection(selection)
    stability = (
        None if stability is None else _stability(stability, d, (refit or stages[-1]).n_edges)
    )
    # A search has one remark of its own. Any other says that the work fell short.
    n_own = 1 if options.get("search") or options.get("goal") == "prediction" else 0
    texts = saved.texts(record.get("remarks", []))
    remarks = tuple(Remark(text, shortfall=k >= n_own) for k, text in enumerate(texts))
    fit = Fit(
        alpha,
        stages,
        refit,
        selection,
        stability,
        _global_minimum(record["global_minimum"], d) if options["exact"] else None,
        moments=moments,
        settings=options,
        model=model,
        refit_model=refit_model,
        search_solution=saved.floats(record["search_solution"], d, d) if starts_exactly else None,
        remarks=remarks,
        ordinary=record.get("ordinary") is True,
        given_columns=_columns(record["columns"]) if "columns" in record else None,
    )
    if "rows_of_edges" in record:
        fit = replace(fit, rows_of_edges=saved.floats(record["rows_of_edges"], fit.n_edges, low=0))
    if options["lags"]:
        effects = _temporal(record["temporal_effects"], options["lags"], d)
        fit = replace(fit, temporal_effects=effects)
    if "between" in record:
        fit = replace(fit, between_fit=_fit(record["between"]))
    check_weights(fit)
    check_global_minimum(fit)
    if selection is not None and selection.index is not None:
        require(selection.alphas[selection.index] == alpha, "alpha is not the one that was chosen")
    return fit
