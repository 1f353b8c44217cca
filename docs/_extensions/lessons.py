"""Reads a lesson's script as a notebook, in which the text leads and routine code is folded."""

import re

import jupytext
from nbformat import NotebookNode


def read(script: str) -> NotebookNode:
    """Fold each cell that shows a picture or makes an assertion. Its output stays in view."""
    notebook = jupytext.reads(script, fmt="py:percent")
    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        if "plt.show()" in cell.source:
            _fold(cell, "the code for the picture")
        elif re.search(r"^\s*assert ", cell.source, re.MULTILINE):
            _fold(cell, "the assertions that check the text")
    return notebook


def _fold(cell: NotebookNode, what: str) -> None:
    cell.metadata["tags"] = ["hide-input"]
    cell.metadata["mystnb"] = {
        "code_prompt_show": f"Show {what}",
        "code_prompt_hide": f"Hide {what}",
    }
