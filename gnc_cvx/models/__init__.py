"""The table of models. docs/architecture.md says how to add one."""

from __future__ import annotations

from typing import Any

from .constrained import Constrained
from .model import Model
from .plain import Plain

__all__ = ["MODELS", "Model", "Plain", "load_model"]

# Those that an option selects. With none of their options, the model is `Plain`.
MODELS: tuple[type[Model], ...] = (Constrained,)


def load_model(record: dict[str, Any], d: int) -> Model:
    by_version = {model.format_version: model for model in MODELS}
    return by_version.get(record["format_version"], Plain).load(record, d)
