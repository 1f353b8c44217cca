"""Holds every release to the interface of commit 1b587e0. Never regenerate the stored file."""

import json
import pkgutil
from pathlib import Path

import pytest

from . import interface

RELEASED = json.loads((Path(__file__).parent / "data" / "interface-1b587e0.json").read_text())


def test_names():
    assert set(RELEASED["names"]) <= set(interface.names_and_calls()[0])
    assert all(callable(pkgutil.resolve_name(place)) for place in interface.PLACES)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_arguments_and_defaults(name):
    then, now = RELEASED["calls"][name], interface.names_and_calls()[1][name]
    assert [parameter for parameter in then if parameter not in now] == []
    positional = [p for p in then if p["kind"].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert all("default" in p or p["kind"].startswith("VAR") for p in now if p not in then)


def test_flags():
    flags = interface.flags()
    for flag, then in RELEASED["flags"].items():
        now = flags[flag]
        assert set(then["choices"] or ()) <= set(now["choices"] or ()), flag
        assert now | {"choices": None} == then | {"choices": None}, flag


def test_json_keys_and_result_files():
    assert set(RELEASED["keys"]) <= set(interface.json_keys())
