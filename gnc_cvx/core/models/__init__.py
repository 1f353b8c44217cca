"""The table of models. docs/architecture.md says how to add one."""

from __future__ import annotations

from typing import Any

from gnc_cvx.core.linalg.matrices import Weights

from .constrained import Constrained
from .hidden import Hidden
from .model import Model
from .plain import Plain

__all__ = ["MODELS", "Constrained", "Hidden", "Model", "Plain", "load_model", "model_for"]

# Those that an option selects. With none of their options, the model is `Plain`.
MODELS: tuple[type[Model], ...] = (Constrained, Hidden)


def model_for(weights: Weights, model: Model) -> Model:
    """That of one stage of a fit under `model`: `learn` may add factors to its refit alone."""
    return model if weights.hidden is None else Hidden(weights.hidden.base)


def load_model(record: dict[str, Any], d: int) -> Model:
    by_version = {model.format_version: model for model in MODELS}
    return by_version.get(record["format_version"], Plain).load(record, d)
