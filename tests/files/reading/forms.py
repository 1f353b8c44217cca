"""One frame as the bytes of each format."""

import gzip
import io
import tempfile
from pathlib import Path

import pandas as pd
import pyreadstat
import xlwt

import gnc_cvx as gnc


def read(content, **options):
    return gnc.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def xls(frame):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for i, row in enumerate([list(frame), *frame.astype(object).to_numpy().tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, None if pd.isna(cell) else cell)
    return written(book.save)


def spss(frame, **options):
    with tempfile.TemporaryDirectory() as folder:
        pyreadstat.write_sav(frame, path := str(Path(folder, "data.sav")), **options)
        return Path(path).read_bytes()


FORMATS = {
    "csv": lambda f: f.to_csv(index=False).encode(),
    "semicolons": lambda f: f.to_csv(index=False, sep=";").encode("utf-16"),
    "spaces": lambda f: gzip.compress(f.to_csv(index=False, sep=" ", na_rep="NA").encode()),
    "xlsx": lambda f: written(lambda to: f.to_excel(to, index=False, engine="openpyxl")),
    "ods": lambda f: written(lambda to: f.to_excel(to, index=False, engine="odf")),
    "xls": xls,
    "parquet": lambda f: written(f.to_parquet),
    "stata": lambda f: written(lambda to: f.to_stata(to, write_index=False)),
    "spss": spss,
}
