import os
import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of acceptance cases and public data beside the checkout."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("needs the acceptance cases and public data in ../shared")
    return SHARED


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture(autouse=True)
def few_buckets(monkeypatch):
    """Each bucket on disk costs the same time, however small it is."""
    monkeypatch.setattr("persontime.cohort.executors.choice._MOST_BUCKETS", 7)


@pytest.fixture
def without_look_ahead(monkeypatch):
    """For simulations, in which that check would take much of the time."""
    monkeypatch.setattr("persontime.cohort.persons.look_ahead_warnings", lambda *arguments: [])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"CI skips nothing, but this test was skipped: {report.longrepr}"
    return report
