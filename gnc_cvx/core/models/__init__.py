"""The table of models. docs/architecture.md says how to add one."""

from __future__ import annotations

from .constrained import Constrained
from .hidden import Hidden
from .model import Model
from .plain import Plain

__all__ = ["MODELS", "Constrained", "Hidden", "Model", "Plain", "model_of_format"]

# Those that an option selects. With none of their options, the model is `Plain`.
MODELS: tuple[type[Model], ...] = (Constrained, Hidden)


def model_of_format(format_version: int) -> type[Model]:
    """The model that saves its fits with this version of `fit.json`."""
    return next((model for model in MODELS if model.format_version == format_version), Plain)
