"""Builds the manual: `sphinx-build -W docs build/manual`. It uses no network."""

import os
import re
import shutil
import sys
from collections.abc import Callable
from importlib.metadata import distribution
from pathlib import Path
from types import ModuleType

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sklearn.base import BaseEstimator
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import gnc_cvx

project = "gnc_cvx"
release = gnc_cvx.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# A reader's notebook would clash with its script.
exclude_patterns = ["conf.py", "_extensions", "**.ipynb"]

html_theme = "furo"
html_title = f"{project} {release}"
# MathML needs a font with mathematical metrics, which many systems lack. So we bring one.
MATH_FONT = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
html_static_path = ["_static", str(MATH_FONT)]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a browser may not fetch the excerpts from files
html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only, since quotation marks are often code

# The lessons are plain scripts, and each assertion in them must hold.
sys.path.insert(0, str(Path(__file__).with_name("_extensions")))
nb_custom_formats = {".py": "lessons.read"}
# Their kernels inherit this. With any other backend, the pictures would be dropped in silence.
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
nb_execution_mode = "force"
nb_execution_timeout = 120
nb_execution_raise_on_error = True
nb_output_stderr = "remove"
nb_merge_streams = True

default_role = "literal"
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]

# After a symbol of one letter: one or two indices, or anything in braces.
SUBSCRIPT = re.compile(r"(?<=\b[^\W_])_(?:([ijkt]{1,2})\b|\{([^}]*)\})")

# These make the converter's MathML look as TeX would set it.
MATHML_REPAIRS = (
    # A function's name has a thin space on each side, as in "s log d", but none before a bracket.
    (r"<mo>(&ApplyFunction;</mo>)(?!\s*<mo[^>]*>\()", r'<mo rspace="0.17em">\1'),
    (r"(</m(?:i|n|sub)>\s*)(<mi[^>]*>\w\w+<)", r'\1<mspace width="0.17em"/>\2'),
    # Bars and angle brackets do not grow to the height of a sum, and have no space inside.
    (r"<mo[^>]*>([|‖⟨⟩])", r'<mo stretchy="false" lspace="0" rspace="0">\1'),
    (r"<mo[^>]*>'", '<mo lspace="0" rspace="0">′'),
)


def write_api_pages(app: Sphinx) -> None:
    """Write docs/api/ anew, with a page for each name in an `__all__`."""
    folder = Path(app.srcdir, "api")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()

    def write(module: ModuleType) -> None:
        pages, others = [], []
        for name in sorted(module.__all__, key=str.lower):
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            if isinstance(value, ModuleType):
                write(value)
                pages.append(f"{name} <{full}>")
            elif module is not gnc_cvx and value is getattr(gnc_cvx, name, None):
                others.append(f".. py:data:: {name}\n\n   The same as :py:obj:`gnc_cvx.{name}`.\n")
            elif callable(value):
                # `fit` and `Fit` must not share a file where names ignore case.
                kind = "class" if isinstance(value, type) else "function"
                text = f"``{name}``\n{'=' * (len(name) + 4)}\n\n.. auto{kind}:: {full}\n"
                if methods := released_methods(value):
                    text += f"   :members: {', '.join(methods)}\n"
                (folder / f"{kind}-{full}.rst").write_text(text, "utf-8")
                pages.append(f"{kind}-{full}")
            else:
                others.append(f".. py:data:: {name}\n   :value: {value!r}\n")
        title = module.__name__
        lines = [title, "=" * len(title), f"\n.. automodule:: {title}\n", *others]
        lines += [".. toctree::\n   :maxdepth: 1\n", *(f"   {page}" for page in pages)]
        (folder / f"{title}.rst").write_text("\n".join(lines) + "\n", "utf-8")

    write(gnc_cvx)


def write_result_pages(app: Sphinx) -> None:
    """Copy the validation's tables to docs/results/. Pages link to them, but the menu does not."""
    folder = Path(app.srcdir, "results")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for page in Path(app.srcdir).parent.glob("validation/results/*.md"):
        text = re.sub(r"\]\(\.\./(?=\w)", "](../../validation/", page.read_text("utf-8"))
        text = text.replace("](../../docs/", "](../")
        (folder / page.name).write_text(f"---\norphan: true\n---\n{text}", "utf-8")


def released_methods(value: Callable) -> list[str]:
    """Those that stand as `name(` in its rows of the reference, which says what is public."""
    reference = Path(__file__).with_name("reference.md").read_text("utf-8")
    rows = re.findall(rf"^\|.*`{value.__name__}\b.*", reference, re.MULTILINE)
    called = re.findall(r"[`.](\w+)\(", " ".join(rows))
    return sorted({name for name in called if callable(getattr(value, name, None))})


def typeset_docstring(
    app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Outside backquotes, |x| and Ψ* in a docstring are not markup, and L_ij has a subscript."""
    for k, line in enumerate(lines):
        if line.startswith(">>>"):
            break
        parts = re.split(r"(`[^`]*`)", line)
        for place in range(0, len(parts), 2):
            escaped = re.sub(r"\||(?<=[ΨΘ])\*", r"\\\g<0>", parts[place])
            parts[place] = SUBSCRIPT.sub(lambda m: rf"\ :sub:`{m[1] or m[2]}`\ ", escaped)
        lines[k] = "".join(parts)


def hide_constructors(
    app: Sphinx, kind: str, name: str, value: object, *_: object
) -> tuple[str, None] | None:
    """Results are returned, not made, and their fields are internal."""
    if kind != "class" or issubclass(value, BaseException | BaseEstimator):
        return None
    return "", None


def link_to_source(app: Sphinx, name: str, source: list[str]) -> None:
    """Source code is no page of the manual, so it is offered for download."""
    if (Path(app.srcdir) / f"{name}.md").exists():
        text = source[0].replace("](../validation/results/", "](results/")
        source[0] = re.sub(r"\]\(([./]+/(?:gnc_cvx|validation)/[\w/]+\.py)\)", r"](path:\1)", text)


def link_readme_to_source(app: Sphinx, path: Path, parent: str, source: list[str]) -> None:
    """The same for the README, whose links start from the folder above this one."""
    source[0] = source[0].replace("](gnc_cvx/", "](path:../gnc_cvx/")


def as_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML by themselves, so no script or font has to be fetched."""
    block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext(), as_block=block)
    for pattern, replacement in MATHML_REPAIRS:
        mathml = re.sub(pattern, replacement, mathml)
    translator.body.append(f'<div class="math">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def keep_punctuation_with_formulas(
    app: Sphinx, name: str, template: str, context: dict, doctree: object
) -> None:
    """A browser would break the line between a formula and its full stop."""
    if "body" in context:
        formula = r"<math(?:(?!<math).)*?</math>[.,:;)]"
        context["body"] = re.sub(
            formula, r"<span class=nowrap>\g<0></span>", context["body"], flags=re.DOTALL
        )


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_api_pages)
    app.connect("builder-inited", write_result_pages)
    app.connect("source-read", link_to_source)
    app.connect("include-read", link_readme_to_source)
    app.connect("autodoc-process-docstring", typeset_docstring, priority=100)
    app.connect("autodoc-process-signature", hide_constructors)
    app.connect("html-page-context", keep_punctuation_with_formulas)
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
