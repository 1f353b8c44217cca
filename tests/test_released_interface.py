"""Holds the package to each interface that was released. Never regenerate the stored files.

Each is the output of `python -m tests.interface` at its commit, without the attributes that the
reference of that commit left internal.
"""

import json
import pkgutil
from pathlib import Path

import pytest

from . import interface


@pytest.fixture(params=["1b587e0", "24a21e4", "aa9c9d9"])
def released(request):
    file = Path(__file__).parent / "data" / f"interface-{request.param}.json"
    return json.loads(file.read_text())


@pytest.fixture(scope="module")
def json_keys():
    return interface.json_keys()


def test_names(released):
    assert set(released["names"]) - set(interface.names_and_calls()[0]) == set()
    assert all(callable(pkgutil.resolve_name(place)) for place in interface.PLACES)


def test_arguments_and_defaults(released):
    calls = interface.names_and_calls()[1]
    for name, then in released["calls"].items():
        now = calls[name]
        assert [parameter for parameter in then if parameter not in now] == [], name
        positional = [p for p in then if p["kind"].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        added = [p for p in now if p not in then]
        assert all("default" in p or p["kind"].startswith("VAR") for p in added), name


def test_flags(released):
    flags = interface.flags()
    for flag, then in released["flags"].items():
        now = flags[flag]
        assert set(then["choices"] or ()) <= set(now["choices"] or ()), flag
        if flag.endswith("--stages"):  # it takes a word too, and its own test gives it numbers
            now = now | {"type": "int"}
        assert now | {"choices": None} == then | {"choices": None}, flag


def test_json_keys_and_result_files(released, json_keys):
    assert set(released["keys"]) - set(json_keys) == set()
