"""The command `gnc-cvx`: arguments and printing only."""

from __future__ import annotations

import argparse
import errno
import io
import os
import sys
from collections.abc import Sequence

from gnc_cvx.base.errors import InputError, NoSolutionError, spelling_options
from gnc_cvx.base.notes import as_flags, flag
from gnc_cvx.base.parallel import n_workers, using
from gnc_cvx.base.version import __version__

from . import check, compare, fit, nonconvex, verify
from .output import BAD_INPUT, FAILED, holding_warnings, say

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Return 0, or 1 for a failed check or fit, or 2 for bad input."""
    parser = argparse.ArgumentParser(
        prog="gnc-cvx",
        description="Learn which variables depend directly on which, with a certificate.",
        epilog="Exit codes: 0 success; 1 a failed check, an uncertified fit or no solution; "
        "2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"gnc-cvx {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (fit, compare, check, nonconvex, verify):
        module.register(commands)
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names in any script, on any terminal
    try:
        # The command owns its process, so it may start others, as a library must not.
        with holding_warnings() as arguments.warnings, spelling_options(flag), using(n_workers()):
            code: int = arguments.run(arguments)
            sys.stdout.flush()
            return code
    except (InputError, NoSolutionError) as error:
        say(f"Error: {as_flags(error)}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except MemoryError:
        say("Error: the machine ran out of memory. Keep fewer rows or columns.")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("Interrupted.")
        return 130
    except OSError as error:
        # The reader, such as head, has seen enough. Windows calls that EINVAL.
        if error.errno not in (errno.EPIPE, errno.EINVAL) or error.filename is not None:
            say(f"Error: {error}")
            return BAD_INPUT
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
