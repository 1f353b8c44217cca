"""Which parts of the package may import which, as docs/architecture.md describes."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import gnc_cvx as gnc

PACKAGE = Path(gnc.__file__).parent

# In each folder, an entry imports only from the entries on the lines above its own.
LAYERS = {
    "gnc_cvx": [
        "base textbook",
        "core",
        "oracle scores simulate",
        "verify",
        "analysis",
        "plots",
        "files",
        "cli",
        "__main__",
    ],
    "gnc_cvx.core": [
        "linalg",
        "certificate penalties",
        "stage",
        "low_rank nonconvex",
        "oracle fast",
        "models",
        "solvers",
        "algorithm proof",
        "exact",
    ],
    "gnc_cvx.analysis": [
        "linalg splits",
        "study",
        "correlation",
        "options",
        "plan result unused",
        "fixed_alpha search",
        "preparation",
        "selection autoregression",
        "pipeline",
        "between",
        "fitting",
        "inference proving oracle_check estimator",
        "groups",
    ],
    "gnc_cvx.files": ["reading", "writing problems"],
}
FILES = {
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts): file
    for file in PACKAGE.rglob("*.py")
}
NODES = {name: list(ast.walk(ast.parse(file.read_text("utf-8")))) for name, file in FILES.items()}

# These name what they load on first use under `if TYPE_CHECKING`, only for editors and mypy.
LAZY = ("gnc_cvx.__init__", "gnc_cvx.verify.__init__")


def imports(module):
    """The package's modules that this one imports, inside functions and for annotations too."""
    wanted, passed_over = [], []
    for node in NODES[module]:
        if module in LAZY and isinstance(node, ast.If):
            passed_over += node.body
        elif isinstance(node, ast.Import):
            wanted += [[alias.name] for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node not in passed_over:
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            wanted += [[f"{source}.{alias.name}", source] for alias in node.names]
    found = set()
    for names in wanted:
        files = [name + ending for name in names for ending in ("", ".__init__")]
        found.update([file for file in files if file in FILES][:1])
    return found


def entry(module, folder):
    """The file or subfolder of `folder` that holds the module; None if it lies elsewhere."""
    inside = module.startswith(f"{folder}.")
    return module.removeprefix(f"{folder}.").split(".")[0] if inside else None


@pytest.mark.parametrize(
    ("part", "allowed"),
    [
        ("textbook", set()),
        ("core", {"base", "core"}),
        ("verify", {"base", "core", "simulate", "verify"}),
        ("simulate", {"base", "core"}),
    ],
)
def test_the_reference_imports_nothing_from_the_analysis(part, allowed):
    modules = [module for module in FILES if entry(module, "gnc_cvx") == part]
    assert modules
    assert {entry(other, "gnc_cvx") for module in modules for other in imports(module)} == allowed


@pytest.mark.parametrize("folder", LAYERS)
def test_modules_import_only_from_earlier_layers(folder):
    rank = {name: k for k, layer in enumerate(LAYERS[folder]) for name in layer.split()}
    rank["__init__"] = len(rank)
    assert {entry(module, folder) for module in FILES} - {None} == set(rank)
    pairs = {(entry(a, folder), entry(b, folder)) for a in FILES for b in imports(a)}
    between_entries = [(a, b) for a, b in pairs if a and b and a != b]
    assert between_entries
    assert [(a, b) for a, b in between_entries if rank[b] >= rank[a]] == []


def test_only_the_model_of_hidden_factors_and_its_solvers_know_its_parts():
    """So the code that runs, saves and loads stages needs no change for a new model."""
    users = {module for module in FILES if "gnc_cvx.core.low_rank" in imports(module)}
    assert {module.removeprefix("gnc_cvx.") for module in users} == {
        "core.models.hidden",
        "core.fast.hidden",
        "core.oracle.hidden",
        "analysis.search.factors",
        "verify.problem",
    }


def test_there_is_no_import_cycle():
    order = TopologicalSorter({name: imports(name) for name in FILES}).static_order()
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
