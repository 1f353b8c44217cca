"""The package's rooms: who may import whom, and whose names are whose."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import gnc_cvx as gnc

PACKAGE = Path(gnc.__file__).parent

LAYERS = [
    "base",
    "linalg",
    "certificate penalties simulate scores splits",
    "stage nonconvex",
    "low_rank",
    "oracle fast",
    "models",
    "solvers correlation",
    "options algorithm proof",
    "plan result",
    "fixed_alpha search",
    "preparation",
    "selection",
    "pipeline",
    "fitting",
    "inference proving reading plots",
    "verify writing estimator",
    "cli",
    "__main__",
]
FILES = {
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts): file
    for file in PACKAGE.rglob("*.py")
}
NODES = {name: list(ast.walk(ast.parse(file.read_text("utf-8")))) for name, file in FILES.items()}


def imports(module, for_annotations=True):
    """The package's modules that this one imports, inside functions too."""
    found, passed_over = set(), []
    for node in NODES[module]:
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            passed_over += [] if for_annotations else node.body
        if isinstance(node, ast.ImportFrom) and node not in passed_over:
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for alias in node.names:
                inner = f"{source}.{alias.name}"
                candidates = inner, f"{inner}.__init__", source, f"{source}.__init__"
                found.update([name for name in candidates if name in FILES][:1])
    return found


def room(module):
    name = re.sub(r"^gnc_cvx\.((core|analysis|files)\.)?", "", module).split(".")[0]
    return "verify" if name in ("problems", "oracle_check") else name


def test_modules_import_only_from_earlier_layers():
    rank = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    rank["__init__"] = len(LAYERS)
    rooms = {(room(a), room(b)) for a in FILES for b in imports(a)}
    assert ("pipeline", "selection") in rooms
    assert [(a, b) for a, b in rooms if a != b and rank[b] >= rank[a]] == []


def test_there_is_no_import_cycle():
    order = TopologicalSorter({name: imports(name, False) for name in FILES}).static_order()
    assert set(order) == set(FILES)


def test_no_module_reads_anothers_underscore_names():
    of_python = {"_asdict", "_replace", "_fields", "_getframe"}
    foreign = []
    for module, nodes in NODES.items():
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute)} - own - of_python
        used |= {node.name for node in nodes if isinstance(node, ast.alias)}
        foreign += [(module, name) for name in used if name[0] == "_" and name[-1] != "_"]
    assert foreign == []
