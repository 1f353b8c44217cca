"""Describes the public interface as plain data, so that two releases can be compared.

`python -m tests.interface` prints it.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import pkgutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import gnc_cvx as gnc
from gnc_cvx import cli

MODULES = ("", ".oracle", ".verify", ".plots", ".simulate", ".scores", ".textbook")

# The manual spells these out as places in the code; they need only stay importable.
PLACES = (
    "gnc_cvx.correlation.moments_of_data",
    "gnc_cvx.algorithm.algorithm_1",
    "gnc_cvx.penalties.reweighting",
    "gnc_cvx.correlation.kendall.kendall_tau",
)


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": repr(p.default)})
        for p in inspect.signature(function).parameters.values()
    ]


def own_members(cls):
    """The names that the class has from this package, and not from a library's base class."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("gnc_cvx")]
    return {name for base in ours for name in vars(base)}


def names_and_calls():
    """Every public name, attributes included, and the parameters of those that users call."""
    names, calls = list(PLACES), {}
    for module in (pkgutil.resolve_name(f"gnc_cvx{suffix}") for suffix in MODULES):
        for name in module.__all__:
            full, value = f"{module.__name__}.{name}", getattr(module, name)
            names.append(full)
            if inspect.isfunction(value) or name == "GraphicalNonconvex":
                calls[full] = parameters(value)
            if inspect.isclass(value):
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
                for member in sorted({*own_members(value), *(field.name for field in fields)}):
                    if member[0] != "_":
                        names.append(f"{full}.{member}")
                        if inspect.isfunction(method := getattr(value, member, None)):
                            calls[f"{full}.{member}"] = parameters(method)
    return names, calls


def flags():
    """For each subcommand's arguments: how many values they take, and of what kind."""
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse,
        contextlib.suppress(SystemExit),
    ):
        parse.side_effect = SystemExit
        cli.main([])
    (commands,) = (a.choices for a in parse.call_args.args[0]._actions if a.choices)
    return {
        f"{command} {flag}": {
            "nargs": action.nargs,
            "type": action.type.__name__ if action.type in (int, float) else None,
            "choices": action.choices and list(action.choices),
            "default": action.default or None,
        }
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def keys(value, prefix):
    if isinstance(value, dict):
        return {k for name, item in value.items() for k in keys(item, f"{prefix}.{name}")}
    if isinstance(value, list) and value:
        return keys(value[0], prefix)
    return {prefix}


def json_keys():
    def printed(*arguments):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            cli.main([*arguments, "--json"])
        return json.loads(out.getvalue())

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        X = gnc.simulate.graph("band", 3).sample(50, random_state=0)
        np.savetxt("X.csv", X, delimiter=",", header="a,b,c", comments="")
        np.savetxt("I.csv", np.eye(2), delimiter=",")
        options = ["--refit", "--check", "--resamples", "2", "--out", "out"]
        found = keys(printed("fit", "X.csv", *options), "fit")
        found |= keys(json.loads(Path("out/fit.json").read_text("utf-8")), "saved")
        found |= {f"out/{file.name}" for file in Path("out").iterdir()}
        found |= keys(printed("check", "I.csv", "0.1", "I.csv"), "check")
        cli.main(["verify", "--export", "problems"])
        return sorted(found | keys(printed("verify", "--answers", "problems"), "verify"))


if __name__ == "__main__":
    names, calls = names_and_calls()
    print(json.dumps({"names": names, "calls": calls, "flags": flags(), "keys": json_keys()}))
