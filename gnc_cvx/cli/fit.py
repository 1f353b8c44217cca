"""`gnc-cvx learn`, `gnc-cvx fit` and `gnc-cvx demo`."""

from __future__ import annotations

import argparse
import tempfile
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..base import checks
from ..base.errors import InputError
from ..base.folder import check_folder
from ..base.notes import as_flags, flag
from ..base.parallel import using
from ..fitting import fit, fit_covariance, learn, learn_options
from ..inference import infer
from ..options import Options
from ..proof import DIGITS, check_provable, prove
from ..proof.result import proof_record
from ..reading import Table, read_matrix, read_table
from ..result.display import fit_as_text
from ..result.fit import Fit
from ..result.saving import summary
from ..verify import compare_with_oracle
from ..writing.findings import Findings
from ..writing.results import RESULT_FILES, result_files, write_results
from .common import (
    FAILED,
    SUCCESS,
    add_dialect,
    add_method,
    add_results,
    add_shape,
    colours,
    dialect,
    given,
    print_json,
    reading,
    say,
    subcommand,
)


def register(commands: Any) -> None:
    demo = subcommand(commands, "demo", _demo, "Fit the wine data, check it, and write a report.")
    _add_method(demo, {})
    demo.set_defaults(check=True, covariance=False, learn=False)
    for name, purpose in (
        ("learn", "Learn the best graph that we can from a table. Start here."),
        ("fit", "Fit a graph to a table by the paper's Algorithm 1."),
    ):
        parser = subcommand(commands, name, _fit_file, purpose)
        parser.set_defaults(learn=name == "learn")
        _add_table(parser, learn_options({}) if name == "learn" else {})


def _add_table(parser: argparse.ArgumentParser, preset: dict[str, Any]) -> None:
    parser.add_argument(
        "file", help="CSV, text, Excel, ods, SPSS, Stata, Parquet or npy; - is standard input"
    )
    _add_method(parser, preset)
    add = add_shape(parser)
    add("--covariance", action="store_true", help="it is a covariance or correlation matrix")
    add("--n-samples", type=int, metavar="N", help="the rows behind that matrix")
    add_dialect(parser)


def _add_method(parser: argparse.ArgumentParser, preset: dict[str, Any]) -> None:
    add = add_results(parser)
    add("--no-tests", action="store_true", help="leave the p-values out of --out, to save time")
    add("--check", action="store_true", help="run the CVXPY oracle too, and compare the stages")
    add("--prove", action="store_true", help="prove the fit in ball arithmetic, rounding included")
    add("--digits", type=int, metavar="N", help=f"decimal places for --prove ({DIGITS})")
    add_method(parser, preset)


def _demo(arguments: argparse.Namespace) -> int:
    from sklearn.datasets import load_wine

    options = _checked_options(arguments)
    arguments.out = arguments.out or Path(tempfile.mkdtemp(prefix="gnc-cvx-demo-"))
    say("13 chemical measurements of 178 wines (Forina et al., through UCI and scikit-learn).")
    return _fit(Table(load_wine(as_frame=True).data, {}, (), "the wine data"), options, arguments)


def _fit_file(arguments: argparse.Namespace) -> int:
    options = _checked_options(arguments)
    if arguments.covariance:
        table = read_matrix(arguments.file, **dialect(arguments))
        for name in (*(arguments.columns or ()), *(arguments.exclude or ())):
            checks.choice("column", name, list(table.data))
        kept = [n for n in arguments.columns or table.data if n not in (arguments.exclude or ())]
        table = replace(table, data=table.data.loc[kept, kept])
    elif arguments.n_samples is not None:
        raise InputError("--n-samples goes with --covariance; a table's rows are counted.")
    else:
        table = read_table(arguments.file, **reading(arguments))
    for notice in table.notices:
        say(notice)
    return _fit(table, options, arguments)


def _checked_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Whatever can be refused before reading and fitting is refused here."""
    options = given(arguments, Options.__dataclass_fields__)
    options = learn_options(options) if arguments.learn else options
    Options.of(options)
    checks.count("--top", arguments.top, 0)
    if arguments.digits is not None and not arguments.prove:
        raise InputError("--digits goes with --prove.")
    arguments.digits = DIGITS if arguments.digits is None else arguments.digits
    if arguments.out is not None:
        check_folder(arguments.out, RESULT_FILES, force=arguments.force)
    return options


def _fit(table: Table, options: dict[str, Any], arguments: argparse.Namespace) -> int:
    if arguments.out is not None:
        check_folder(arguments.out, result_files(table.data.shape[1]), force=arguments.force)
    if arguments.check:
        Options(solver="cvxpy", max_oracle_size=arguments.max_oracle_size).solver_for(
            table.data.shape[1]
        )
    if arguments.prove:
        check_provable(table.data.shape[1], arguments.digits)
    groups = colours(arguments, list(table.data))
    if arguments.covariance:
        result = fit_covariance(
            table.data, arguments.alpha, n_samples=arguments.n_samples, **options
        )
    elif arguments.learn:
        result = learn(table.data, alpha=arguments.alpha, **options)
    else:
        result = fit(table.data, arguments.alpha, **options)
    check = compare_with_oracle(result) if arguments.check else None
    if arguments.out is not None:
        tests = (None, ()) if arguments.no_tests else _tests(result, arguments.n_jobs)
        write_results(arguments.out, Findings(result, table, check, groups, *tests))
    proof = prove(result, arguments.digits) if arguments.prove else None
    if arguments.json:
        compared = check and asdict(check) | {"first_difference": check.first_difference}
        print_json(
            summary(result)
            | {
                "left_out": dict(table.left_out),
                "check": compared,
                "proof": proof and proof_record(proof),
            }
        )
    else:
        print(
            fit_as_text(result, arguments.top, flag)
            + "".join(f"\n\n{part}" for part in (check, proof) if part),
            flush=True,
        )
    if arguments.out is not None:
        say(f"Wrote the results; open {arguments.out / 'report.html'}")
    refuted = (check and check.first_difference) or (proof and not proof.holds)
    return SUCCESS if result.certified and not refuted else FAILED


def _tests(result: Fit, n_jobs: int | None) -> tuple[pd.DataFrame | None, tuple[str, ...]]:
    """The tests, and why any are lacking. That is no reason to withhold the fit."""
    try:
        with using(n_jobs), warnings.catch_warnings(record=True) as caught:
            tests = infer(result)
        notes = tuple(str(warning.message) for warning in caught)
    except InputError as refusal:
        tests, notes = None, (as_flags(refusal),)
    for note in notes:
        say(note)
    return tests, notes
