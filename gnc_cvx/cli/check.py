"""`gnc-cvx check`: judge one matrix against one stage."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array, unit_scale
from gnc_cvx.core.solvers import certify
from gnc_cvx.files.problems.problem import read_beside
from gnc_cvx.files.reading.matrix import read_square
from gnc_cvx.verify import Problem
from gnc_cvx.verify.answers import semidefinite_part
from gnc_cvx.verify.judge import diagnose_one

from .flags import add_constraints, add_dialect, constraints, dialect, subcommand
from .output import FAILED, SUCCESS, print_json

C_HELP = "a file with the covariance or correlation matrix"
CANDIDATE_HELP = "a file with the answer to judge"
TOL_HELP = "the KKT residual to ask, with the variables scaled to unit variance (1e-6)"

_FACTS = ("objective", "gap", "kkt", "error_bound", "n_present", "n_absent", "n_undecided")


def register(commands: Any) -> None:
    parser = subcommand(commands, "check", _check, "Certify one matrix against one problem.")
    add = parser.add_argument
    add("C", help=C_HELP)
    add("weights", help="a file with the weights, or one off-diagonal weight")
    add("candidate", help=CANDIDATE_HELP)
    add("--tol", type=float, default=1e-6, help=TOL_HELP)
    add("--hidden-weight", metavar="M", help="a file with the hidden weight, or one number")
    add("--low-rank-part", metavar="FILE", help="H; the candidate is then the sparse part S")
    add_constraints(parser)
    add_dialect(parser)


def _check(arguments: argparse.Namespace) -> int:
    tol, C = checks.number("--tol", arguments.tol), read_C(arguments)
    if (arguments.hidden_weight is None) != (arguments.low_rank_part is None):
        raise InputError("--hidden-weight and --low-rank-part go together. Give both, or neither.")

    def number_or_matrix(text: str | None) -> Any:
        try:
            return None if text is None else float(text)
        except ValueError:
            return read_beside(C, text, number=True, **dialect(arguments))

    problem = Problem.of(
        C,
        number_or_matrix(arguments.weights),
        constraints=constraints(arguments),
        hidden_weight=number_or_matrix(arguments.hidden_weight),
        name=arguments.C,
    )
    files = filter(None, (arguments.candidate, arguments.low_rank_part))
    parts = np.array([read_beside(C, file, **dialect(arguments)) for file in files])
    candidate = parts if len(parts) > 1 else parts[0]
    symmetric = (candidate + candidate.swapaxes(-1, -2)) / 2
    if len(parts) > 1:
        symmetric[1] = _unrounded(symmetric[1], unit_scale(symmetric[0].diagonal()), tol)
    proof, scaled = (
        certify(C, problem.weights, symmetric, rescale=rescale, **problem.options)
        for rescale in (False, True)
    )
    optimal = scaled.is_optimal(tol) and asymmetry(parts) <= tol
    diagnoses = () if optimal else diagnose_one(problem, candidate, tol)
    record = {name: getattr(proof, name) for name in _FACTS} | {"scaled_kkt": scaled.kkt}
    if arguments.json:
        print_json({"optimal": optimal, **record, "diagnoses": list(diagnoses)})
    else:
        print(f"{'Certified' if optimal else 'NOT certified'} optimal at tol {tol:g}.")
        print_numbers(record)
        for diagnosis in diagnoses:
            print(f"- {diagnosis}")
    return SUCCESS if optimal else FAILED


def read_C(arguments: argparse.Namespace) -> pd.DataFrame:
    return read_square(arguments.C, **dialect(arguments)).data


def _unrounded(H: Array, scale: Array, tol: float) -> Array:
    """Written to a file, a matrix of low rank gains small eigenvalues of both signs."""
    clean = semidefinite_part(H * scale, tol / 10)
    return clean / scale if np.abs(clean - H * scale).max() <= tol else H


def asymmetry(parts: Array) -> float:
    """In the units of the first one's diagonal."""
    return float((np.abs(parts - parts.swapaxes(1, 2)) * unit_scale(parts[0].diagonal())).max())


def print_numbers(record: dict[str, Any]) -> None:
    for name, value in record.items():
        print(f"{name:12} {value:{'.12g' if name == 'objective' or name[0] == 'n' else '.2e'}}")
