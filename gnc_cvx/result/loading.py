"""`fit.json` back into a fit, with its certificates checked anew."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..base.entries import Entries, Stored
from ..base.errors import InputError, warn
from ..base.matrices import Array, Indices, SparseSymmetric, Weights, read_only
from ..certificate import Certificate, certificate_of
from ..certificate.cones import CONES, Constraint, Multipliers
from ..certificate.constrained import constrained_certificate
from ..correlation import Moments
from ..stage import Compact, Stage, Status
from .estimate import Estimate, Resamples
from .fit import Fit
from .left_out import NOT_CHECKED, LeftOut
from .saving import BOUNDS, CONSTRAINED, FORMAT, VERSIONS, WITHOUT_C
from .selection import Selection


def load(path: str | os.PathLike[str]) -> Fit:
    """Read what `Fit.save` or `gnc-cvx fit --out` wrote, checking its certificates anew.

    A large fit is saved without its correlation matrix; a warning and a note then say that it
    could not be checked.
    """
    try:
        record = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise InputError(f"{path} is not JSON, or is cut short ({error}).") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved fit. Load the fit.json from --out or Fit.save.")
    if (version := record.get("format_version")) not in VERSIONS:
        raise InputError(
            f"{path} has format version {version}, and this release reads {VERSIONS[0]} to "
            f"{VERSIONS[-1]}. Upgrade gnc_cvx."
        )
    try:
        fit = _fit(record)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Restore it, or fit again.") from None
    if version == WITHOUT_C:
        warn(NOT_CHECKED)
    return fit


def _floats(values: Any, *shape: int) -> Array:
    return np.array(values, dtype=np.float64).reshape(shape)


def _pairs(pairs: Any, d: int) -> Indices:
    """Checked, because compiled code trusts them."""
    rows, cols = array = np.array(pairs, dtype=np.int64).reshape(2, -1)
    if not ((rows >= 0) & (rows < cols) & (cols < d)).all() or len(set(rows * d + cols)) < len(
        rows
    ):
        raise ValueError("an entry is repeated or lies outside the upper triangle")
    return array


def _entries(record: dict[str, Any], d: int) -> tuple[Indices, Indices, Array]:
    rows, cols = _pairs([record["rows"], record["cols"]], d)
    return rows, cols, _floats(record["values"], len(rows))


def _sparse(record: dict[str, Any], d: int) -> SparseSymmetric:
    return SparseSymmetric(_floats(record["diagonal"], d), *_entries(record, d))


def _constraint(record: dict[str, Any], d: int) -> Constraint:
    b, values = (np.array(record[key], dtype=np.float64) for key in ("b", "values"))
    if record["cone"] not in CONES or not np.isfinite(b.sum() + values.sum()):
        raise ValueError("a constraint is of no known kind, or is not finite")
    places = tuple(np.array(record[key], dtype=np.int64) for key in ("rows", "cols"))
    return Constraint(record["cone"], sparse.csr_array((values, places), (b.size, d * d)), b)


def _bears_out(C: Entries, matrices: Compact, tol: float) -> bool:
    """Without C, all that can be asked is that each pair by itself is positive definite."""
    psi, weights, _, multipliers = matrices
    if isinstance(C, LeftOut):
        positive = np.isfinite(psi.diagonal).all() and psi.diagonal.min() > 0
        return bool(positive and (np.abs(psi.scaled(psi.diagonal**-0.5).values) < 1).all())
    if multipliers is None:
        found = certificate_of(C.dense(), weights, psi)
    else:
        found = constrained_certificate(C.dense(), weights, psi, multipliers)
    # Another machine rounds differently, so this asks for less than the fit did.
    holds = found.kkt <= 2 * tol + 1e-13 * np.abs(psi.diagonal).sum() and found.delta < 1
    return found.objective < math.inf and (holds or tol == math.inf)


def _stage(
    record: dict[str, Any], C: Entries, tol: float, constraints: tuple[Constraint, ...]
) -> Stage:
    d, base = len(C), record["weights"]["base"]
    base = _floats(base, d, d) if isinstance(base, list) else float(base)
    psi, weights = _sparse(record["solution"], d), Weights(d, base, *_entries(record["weights"], d))
    raw = None if record["raw_solution"] is None else _floats(record["raw_solution"], d, d)
    multipliers = None
    if constraints:
        both = zip(constraints, record["multipliers"], strict=True)
        multipliers = Multipliers(constraints, tuple(_floats(y, *c.b.shape) for c, y in both))
    status, matrices = Status(record["status"]), Compact(psi, weights, raw, multipliers)
    if not _bears_out(C, matrices, tol if status is Status.OPTIMAL else math.inf):
        raise ValueError("a stage's matrix does not bear out its certificate")
    undecided = None if record["undecided"] is None else _pairs(record["undecided"], d)
    objective, gap, kkt, bound, delta = (float(record[name]) for name in BOUNDS)
    present = _pairs(record["proved_present"], d)
    violation = float(record.get("infeasibility", 0.0))
    certificate = Certificate(objective, gap, kkt, bound, delta, d, present, undecided, violation)
    return Stage(status, certificate, record["n_iter"], record["seconds"], matrices)


def _correlations(record: dict[str, Any], d: int) -> Entries:
    if record["format_version"] == WITHOUT_C:
        return LeftOut(d, float(record["largest_correlation"]))
    values, C = _floats(record["correlation"], d * (d + 1) // 2), np.empty((d, d))
    upper = np.triu_indices(d)
    C[upper] = C.T[upper] = values
    return Stored(C)


def _fit(record: dict[str, Any]) -> Fit:
    names, options = tuple(record["names"]), record["options"]
    d = len(names)
    C = _correlations(record, d)
    moments = Moments(
        C,
        _floats(record["scale"], d),
        names,
        record["n_samples"],
        record["n_effective"],
        tuple(record["data_notes"]),
        record["repair_distance"],
        aside=tuple(record.get("set_aside", ())),
    )
    if options["penalty_factor"] is not None:
        options["penalty_factor"] = read_only(_floats(options["penalty_factor"], d, d))
    if "without" in options:
        options["without"] = tuple(options["without"])
    options = {
        name: math.inf if isinstance(v, str) and v == "inf" else v for name, v in options.items()
    }
    listed = record["constraints"] if record["format_version"] == CONSTRAINED else ()
    constraints = tuple(_constraint(each, d) for each in listed)
    stages = tuple(_stage(stage, C, options["tol"], constraints) for stage in record["stages"])
    if len(stages) != options["n_stages"]:
        raise ValueError("a stage is missing")
    refit = record["refit"] and _stage(record["refit"], C, options["tol"], constraints)
    selection, stability = record["selection"], record["stability"]
    if selection:
        selection["scores"] = [float(score) for score in selection["scores"]]
        for key in ("alphas", "scores", "n_edges", "statuses"):
            selection[key] = tuple(selection[key])
        selection = Selection(**selection)
    if stability:
        counts = (stability[key] for key in ("n_resamples", "n_no_solution", "n_uncertified"))
        total, unsolved, uncertified = counts
        frequency, interval = (
            _sparse(stability["frequency"], d),
            _floats(stability["interval"], 2, -1),
        )
        nodes, coefficient = stability.get("node_interval"), stability.get("cs_coefficient")
        nodes = nodes and _floats(nodes, 2, 3, d)
        stability = Resamples(total, unsolved, uncertified, frequency, interval, nodes, coefficient)
    remarks = tuple(record.get("remarks", ()))
    parts = refit, selection, stability, remarks, record.get("ordinary", False)
    return Fit(Estimate(record["alpha"], stages, moments, options, *parts))
