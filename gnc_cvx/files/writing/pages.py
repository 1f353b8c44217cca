"""Fills in the templates. Whatever is put into one is escaped."""

from __future__ import annotations

import base64
import hashlib
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from gnc_cvx.base.errors import counted
from gnc_cvx.base.version import __version__

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("gnc_cvx.files.writing"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_TEMPLATES.globals["count"] = counted


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)


def page(template: str, **values: Any) -> str:
    """The page allows one script, by its hash, and nothing from the network."""
    script = (resources.files("gnc_cvx.files.writing") / "templates" / "explore.js").read_text(
        "utf-8"
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return render(
        template, script=Markup(script), script_hash=digest, version=__version__, **values
    )
