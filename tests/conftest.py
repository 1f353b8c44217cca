import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

import gnc_cvx as gnc
from gnc_cvx.cli import main
from validation import datasets

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    """Reads a public data set or hard case by name."""
    if not datasets.available():
        pytest.skip(datasets.ABSENT)
    return datasets.table


@pytest.fixture
def frame():
    """120 rows of the chain a – b – c – d – e, in unequal units."""
    X = gnc.simulate.graph("band", 5).sample(120, random_state=3)
    return pd.DataFrame(
        np.round(X * [1, 10, 2, 500, 3] + [0, 50, 0, 2000, 7], 2), columns=list("abcde")
    )


@pytest.fixture
def command(capsys):
    """Runs gnc-cvx; returns the exit code, standard output and standard error."""

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def file(frame, tmp_path, monkeypatch):
    """`frame` as a file, in an empty working folder."""
    monkeypatch.chdir(tmp_path)
    frame.to_csv("data.csv", index=False)
    return "data.csv"


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("there is no Chromium or Chrome on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def open_page(browser):
    """Opens a file, which must raise no error or dialog, and fetch nothing."""
    events = []

    def opened(path, scripts=True):
        page = browser.new_page(java_script_enabled=scripts)
        for event in ("pageerror", "dialog", "console"):
            page.on(event, lambda what: events.append(what))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or events.append(r.url))
        page.set_default_timeout(20_000)
        page.goto(Path(path).resolve().as_uri())
        return page

    yield opened
    assert not events
