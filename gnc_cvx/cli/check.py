"""`gnc-cvx check`: certify one matrix against one problem."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..linalg.matrices import Array
from ..reading.matrix import read_square
from ..solvers import certify
from ..verify.diagnosis import diagnose_one
from .flags import add_dialect, dialect, subcommand
from .output import FAILED, SUCCESS, print_json


def register(commands: Any) -> None:
    parser = subcommand(commands, "check", _run, "Certify one matrix against one problem.")
    parser.add_argument("C", help="a file with the covariance or correlation matrix")
    parser.add_argument("weights", help="a file with the weights, or one off-diagonal weight")
    parser.add_argument("candidate", help="a file with the answer to judge")
    parser.add_argument("--tol", type=float, default=1e-6, help="the KKT residual to ask (1e-6)")
    add_dialect(parser)


def _run(arguments: argparse.Namespace) -> int:
    checks.number("--tol", arguments.tol)
    first = read_square(arguments.C, **dialect(arguments)).data

    def matrix(path: str) -> Array:
        data = read_square(path, **dialect(arguments)).data
        if data.shape != first.shape:
            raise InputError(
                f"{path} has {len(data)} variables, but {arguments.C} has {len(first)}."
            )
        if set(data) == set(first):
            data = data.loc[first.index, first.columns]
        return data.to_numpy()

    weights: float | Array
    try:
        weights = float(arguments.weights)
    except ValueError:
        weights = matrix(arguments.weights)
    candidate = matrix(arguments.candidate)
    proof = certify(first, weights, (candidate + candidate.T) / 2)
    asymmetry = float(np.abs(candidate - candidate.T).max() / max(np.abs(candidate).max(), 1e-300))
    optimal = proof.is_optimal(arguments.tol) and asymmetry <= arguments.tol
    diagnoses = [] if optimal else diagnose_one(first, weights, candidate, arguments.tol)
    facts = ("objective", "gap", "kkt", "error_bound", "n_present", "n_absent", "n_undecided")
    record = {name: getattr(proof, name) for name in facts}
    if arguments.json:
        print_json({"optimal": optimal, **record, "diagnoses": diagnoses})
    else:
        print(f"{'Certified' if optimal else 'NOT certified'} optimal at tol {arguments.tol:g}.")
        for name, value in record.items():
            print(f"{name:12} {value:{'.12g' if name == 'objective' or name[0] == 'n' else '.2e'}}")
        for diagnosis in diagnoses:
            print(f"- {diagnosis}")
    return SUCCESS if optimal else FAILED
