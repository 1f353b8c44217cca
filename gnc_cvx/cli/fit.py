"""`gnc-cvx learn`, `gnc-cvx fit` and `gnc-cvx demo`."""

from __future__ import annotations

import argparse
import tempfile
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gnc_cvx.analysis.fitting import fit_covariance, fit_table, refuse_a_matrix
from gnc_cvx.analysis.inference import infer
from gnc_cvx.analysis.inference.causes import name_the_cause
from gnc_cvx.analysis.options import OF_ROWS, TYPES, Options
from gnc_cvx.analysis.proving import DIGITS, prove
from gnc_cvx.analysis.result.display import fit_as_text
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.notes import notes_of
from gnc_cvx.analysis.result.saving import summary
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, counted, listing
from gnc_cvx.base.notes import as_flags, flag
from gnc_cvx.base.parallel import using
from gnc_cvx.base.terminal import printable
from gnc_cvx.core.proof import check_provable
from gnc_cvx.core.proof.result import proof_record
from gnc_cvx.files.reading import Table, read_matrix
from gnc_cvx.files.writing.findings import Findings
from gnc_cvx.files.writing.results import RESULT_FILES, result_files, write_results
from gnc_cvx.verify import compare_with_oracle

from . import flags
from .groups import learn_by
from .output import FAILED, SUCCESS, finish, print_json, say, say_notices
from .precompile import compiling_the_rest


def register(commands: Any) -> None:
    purpose = "Fit the wine data, check it, and write a report."
    demo = flags.subcommand(commands, "demo", _demo, purpose)
    _add_fit_flags(demo, learn=False)
    demo.set_defaults(check=True, covariance=False)
    for name, purpose in (
        ("learn", "Learn the best graph that we can from a table. Start here."),
        ("fit", "Fit a graph to a table by the paper's Algorithm 1."),
    ):
        parser = flags.subcommand(commands, name, _fit_file, purpose)
        parser.add_argument(
            "file",
            help="CSV, text, a workbook, SPSS, Stata, R, MATLAB, Parquet and more; - is stdin",
        )
        _add_fit_flags(parser, learn=name == "learn")
        add = flags.add_shape(parser)
        add("--covariance", action="store_true", help="it is a covariance or correlation matrix")
        add("--n-samples", type=int, metavar="N", help="the same, and the rows behind it")
        if name == "learn":
            add("--by", metavar="COLUMN", help="learn a graph for each of this column's values")
        flags.add_dialect(parser)


def _add_fit_flags(parser: argparse.ArgumentParser, *, learn: bool) -> None:
    add = flags.add_results(parser)
    add("--verbose", action="store_true", help="print the stages, and how the search began")
    add("--no-tests", action="store_true", help="leave the p-values out of --out, to save time")
    add("--check", action="store_true", help="run the CVXPY oracle too, and compare the stages")
    add("--prove", action="store_true", help="prove the fit in ball arithmetic, rounding included")
    add("--digits", type=int, metavar="N", help=f"decimal places for --prove ({DIGITS})")
    flags.add_method(parser, learn=learn)


def _demo(arguments: argparse.Namespace) -> int:
    from sklearn.datasets import load_wine

    options = _checked_options(arguments)
    arguments.out = arguments.out or Path(tempfile.mkdtemp(prefix="gnc-cvx-demo-"))
    say("13 chemical measurements of 178 wines (Forina et al., through UCI and scikit-learn).")
    wine = Table(load_wine(as_frame=True).data, {}, (), "the wine data")
    with compiling_the_rest():
        return _fit(wine, options, arguments)


def _fit_file(arguments: argparse.Namespace) -> int:
    options = _checked_options(arguments)
    if arguments.learn and arguments.by is not None:
        return learn_by(arguments, options)
    if arguments.covariance or arguments.n_samples is not None:
        table, arguments.covariance = _read_matrix(arguments), True
        for name in (*(arguments.columns or ()), *(arguments.exclude or ())):
            checks.choice("column", name, list(table.data))
        options |= flags.given(arguments, OF_ROWS + TYPES)
        named = [name for name in arguments.covariates or () if name in table.data]
        kept = [n for n in arguments.columns or table.data if n not in (arguments.exclude or ())]
        kept = list(dict.fromkeys(kept + named))
        table = replace(table, data=table.data.loc[kept, kept])
    else:
        table, declared = flags.read(arguments.file, arguments)
        options |= declared
    say_notices(arguments, table.notices)
    return _fit(table, options, arguments)


def _read_matrix(arguments: argparse.Namespace) -> Table:
    try:
        return read_matrix(arguments.file, **flags.dialect(arguments))
    except InputError as error:
        if arguments.covariance:
            raise
        raise InputError(
            "--n-samples says that the file is a matrix, as --covariance does; leave it out for a "
            f"table, whose rows are counted. As a matrix: {error}"
        ) from None


def _what_was_read(table: Table, arguments: argparse.Namespace) -> str:
    n, d = table.data.shape
    what = "a matrix" if arguments.covariance else counted(n, "row")
    names = listing(table.data.columns, 3)
    return printable(f"Read {what} of {counted(d, 'variable')} from {table.source}: {names}.")


def _checked_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Whatever can be refused before reading and fitting is refused here."""
    options = flags.checked_options(arguments)
    if arguments.digits is not None and not arguments.prove:
        raise InputError("--digits goes with --prove.")
    arguments.digits = DIGITS if arguments.digits is None else arguments.digits
    flags.check_out(arguments, RESULT_FILES)
    return options


def _fit(table: Table, options: dict[str, Any], arguments: argparse.Namespace) -> int:
    X, alpha, d = table.data, arguments.alpha, table.data.shape[1]
    d = min(d, arguments.most_variable or d)
    flags.check_out(arguments, result_files(d))
    if arguments.check:
        Options(solver="cvxpy", max_oracle_size=arguments.max_oracle_size).solver_for(d)
    if arguments.prove:
        check_provable(d, arguments.digits)
    groups = flags.colours(arguments, list(X))
    if arguments.covariance:
        result = fit_covariance(X, alpha, n_samples=arguments.n_samples, **options)
    else:
        if arguments.learn:
            refuse_a_matrix(X)
        unused = table.others if len(table.others) else None
        result = fit_table(X, alpha, Options.of(options), unused=unused)[0]
    before, result = result, name_the_cause(result, table.data, table.others)
    arguments.warnings.reword(notes_of(before, flag), notes_of(result, flag))
    check = compare_with_oracle(result) if arguments.check else None
    proof = prove(result, arguments.digits) if arguments.prove else None
    if arguments.out is not None:
        untested = arguments.no_tests or result.for_prediction
        tests = (None, ()) if untested else _tests(result, arguments.n_jobs)
        arguments.warnings += tests[1]
        between = None if untested else result.between_fit
        between_tests = None if between is None else _tests(between, arguments.n_jobs)[0]
        findings = Findings(result, table, check, groups, *tests, proof, between_tests)
        write_results(arguments.out, findings, force=arguments.force)
    if arguments.json:
        record = summary(result) | {"objective": result.objective, "left_out": dict(table.left_out)}
        record["columns"] = result.columns.reset_index().to_dict("records")
        record["check"] = check and asdict(check) | {"first_difference": check.first_difference}
        record["proof"] = proof and proof_record(proof)
        print_json(record)
    else:
        how = arguments.top, flag, arguments.verbose, arguments.warnings
        text = fit_as_text(result, *how, with_columns=not arguments.covariance)
        print(_what_was_read(table, arguments))
        print(text, *filter(None, (check, proof)), sep="\n\n", flush=True)
    finish(arguments)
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
    # The fit's own warnings have been given, and the report has them among its notes.
    notes = tuple(note for note in notes if note not in notes_of(result, flag))
    return tests, notes
