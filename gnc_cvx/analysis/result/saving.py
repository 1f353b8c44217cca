"""`fit.json`: a fit, exactly, as plain JSON. docs/formats.md describes the format."""

from __future__ import annotations

import json
import math
import os
from dataclasses import asdict
from typing import Any

import numpy as np

from gnc_cvx.analysis.options import STUDY, TYPES
from gnc_cvx.base.atomic import replacing
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.notes import in_words, keyword
from gnc_cvx.base.version import __version__
from gnc_cvx.core.algorithm import CONVERGE
from gnc_cvx.core.certificate.bounds import listed_pairs
from gnc_cvx.core.linalg import matrices
from gnc_cvx.core.models import MODELS, Model
from gnc_cvx.core.nonconvex import GlobalMinimum
from gnc_cvx.core.stage import Stage

from .data import FitData
from .left_out import LeftOut
from .notes import notes_of
from .stability import Stability

FORMAT = "gnc_cvx.fit"
WITH_C, WITHOUT_C = 1, 2  # the format versions of the plain model
BASE_VERSIONS = (WITH_C, WITHOUT_C, *(model.format_version for model in MODELS))

# A fit that used one of these options has the last version that applies, and one of the versions
# above as its `base_version`. The options' defaults are not saved.
BEYOND_STAGES, WITH_STUDY = 5, 6
_OF_STUDY = (*STUDY, *TYPES, "lags")
LATER_OPTIONS: dict[str, Any] = {"start": None, "exact": False} | dict.fromkeys(_OF_STUDY)
VERSIONS = (*BASE_VERSIONS, BEYOND_STAGES, WITH_STUDY)

BOUNDS = ("objective", "gap", "kkt", "error_bound", "delta")


def save(fit: FitData, path: str | os.PathLike[str]) -> None:
    try:
        with replacing(path) as draft:
            draft.write_text(as_json(fit), encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def summary(fit: FitData) -> dict[str, Any]:
    """The readable part, which is also what `gnc-cvx fit --json` prints."""
    record = {
        "alpha": fit.alpha,
        "n_samples": fit.moments.n_samples,
        "names": fit.names,
        "certified": fit.certified,
        "notes": notes_of(fit, keyword),
        "edges": fit.edges.to_dict("records"),
        "stages": [_stage_summary(stage, fit.model) for stage in fit.stages],
        "refit": fit.refit and _stage_summary(fit.refit, fit.final_model),
        "selection": fit.selection and asdict(fit.selection),
        "repair_distance": fit.moments.repair_distance,
    }
    if fit.final.hidden_weight is not None:
        record["factors"] = fit.factors.to_dict("list")
    if fit.global_minimum is not None:
        record["global_minimum"] = minimum_summary(fit.global_minimum)
    if (effects := fit.temporal) is not None:
        record["temporal"] = effects.to_dict("records")
    if fit.between_fit is not None:
        record["between"] = summary(fit.between_fit)
    return record


def minimum_summary(found: GlobalMinimum) -> dict[str, Any]:
    numbers = ("objective", "lower_bound", "gap", "n_nodes")
    return {"status": str(found.status)} | {name: getattr(found, name) for name in numbers}


def as_json(fit: FitData) -> str:
    return json.dumps(plain(_record(fit)), allow_nan=False) + "\n"


def _record(fit: FitData) -> dict[str, Any]:
    moments, d = fit.moments, len(fit.names)
    large = d > matrices.LARGE or isinstance(moments.C, LeftOut)
    version = fit.final_model.format_version or (WITHOUT_C if large else WITH_C)
    record: dict[str, Any] = {
        "format": FORMAT,
        "format_version": version,
        "library_version": __version__,
    }
    unused = {name for name, default in LATER_OPTIONS.items() if fit.settings[name] is default}
    if unused != LATER_OPTIONS.keys() or fit.settings["n_stages"] == CONVERGE:
        later = BEYOND_STAGES if unused.issuperset(_OF_STUDY) else WITH_STUDY
        record |= {"format_version": later, "base_version": version}
    record |= summary(fit) | {
        "options": {name: value for name, value in fit.settings.items() if name not in unused},
        "stages": [_stage_record(stage, fit.model) for stage in fit.stages],
        "refit": fit.refit and _stage_record(fit.refit, fit.final_model),
        "stability": fit.stability and _stability_record(fit.stability),
        "remarks": in_words(fit.remarks),
        "data_notes": in_words(moments.notes),
        "n_effective": moments.n_effective,
        "scale": moments.scale,
        "set_aside": moments.isolated,
        "ordinary": fit.ordinary,
    }
    if fit.global_minimum is not None:
        record["global_minimum"] |= vars(fit.global_minimum)
        record["search_solution"] = fit.search_solution
    if (columns := fit.given_columns) is not None:
        record["columns"] = [(name, *columns[name]) for name in columns.names]
    if moments.n_terms:
        record["covariate_terms"] = moments.n_terms
    if cautions := in_words(note for note in moments.notes if note.caution):
        record["cautions"] = cautions
    record |= fit.model.record()
    if version != WITHOUT_C:
        record["correlation"] = moments.C.dense()[np.triu_indices(d)]
    else:
        record["largest_correlation"] = math.nan if fit.n_edges else moments.C.largest()
    if fit.rows_of_edges is not None:
        record["rows_of_edges"] = fit.rows_of_edges
    if fit.temporal_effects is not None:
        record["temporal_effects"] = asdict(fit.temporal_effects)
    if fit.between_fit is not None:
        record["between"] = _record(fit.between_fit)
    return record


def plain(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become the strings that `float` reads."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _stage_summary(stage: Stage, model: Model) -> dict[str, Any]:
    bounds = {name: getattr(stage.certificate, name) for name in BOUNDS}
    counts = {"n_edges": stage.n_edges, "n_iter": stage.n_iter}
    return {"status": str(stage.status), **bounds, **counts} | model.stage_summary(stage)


def _stage_record(stage: Stage, model: Model) -> dict[str, Any]:
    psi, weights = stage.psi, stage.L
    present, undecided = listed_pairs(stage.certificate)
    record = _stage_summary(stage, model)
    if stage.multipliers:
        record.update(multipliers=stage.multipliers, infeasibility=stage.certificate.infeasibility)
    record |= model.stage_record(stage)
    return record | {
        "seconds": stage.seconds,
        "solution": asdict(psi),
        "weights": {key: getattr(weights, key) for key in ("base", "rows", "cols", "values")},
        "proved_present": present,
        "undecided": undecided,
        "raw_solution": stage.raw_solution,
    }


def _stability_record(stability: Stability) -> dict[str, Any]:
    record = {("frequency" if key == "shares" else key): v for key, v in asdict(stability).items()}
    if stability.node_interval is None:  # so that an older file is saved as it was
        del record["node_interval"], record["cs_coefficient"]
    return record
