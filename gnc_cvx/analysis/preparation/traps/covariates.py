"""Codes for a missing value, and wild values, in the covariates. Either spoils the adjustment."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.study import Study
from gnc_cvx.base.notes import Note

from .codes import missing_codes
from .wild import wild_values


def inspect_covariates(
    covariates: pd.DataFrame, options: Options
) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    """With a note on each, and with codes as missing if that remedy is wanted."""
    names = [
        str(name)
        for name, column in covariates.items()
        if column.dtype.kind in "iuf" and column.nunique() > 2
    ]
    values = covariates[names].to_numpy(np.float64, na_value=np.nan)
    if not names or np.isinf(values).any():  # that is refused later
        return covariates, ()
    none = np.zeros(len(names), bool)
    data, notes = Data(values, tuple(names), (), Study(np.arange(len(values))), none, none), []
    with np.errstate(all="ignore"):
        for finding in missing_codes(data):
            notes.append(note := finding.note(options))
            if finding.cells is not None:
                data = replace(data, values=np.where(finding.cells, np.nan, data.values))
            if note.applied:
                covariates = covariates.assign(**dict(zip(names, data.values.T, strict=True)))
        advice = "They are in the covariates, and were used as they are. Correct or remove them."
        for finding in wild_values(data):
            notes.append(replace(finding, remedy="", advice=advice, instead=None).note(options))
    return covariates, tuple(notes)
