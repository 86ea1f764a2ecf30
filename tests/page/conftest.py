import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import pytest


class Server(NamedTuple):
    address: str
    process: subprocess.Popen


@contextmanager
def serving(folder, *arguments):
    command = [sys.executable, "-m", "persontime", "open", "--no-browser", *arguments]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield Server(re.search(r"http\S+", process.stderr.readline())[0], process)
        finally:
            process.terminate()
            assert "Traceback" not in process.communicate()[1]


@pytest.fixture
def folder(tmp_path):
    """Where the page is started. What lies beside it is out of bounds."""
    (tmp_path / "work").mkdir()
    return tmp_path / "work"


@pytest.fixture
def start(folder):
    """Types `persontime open ARGUMENTS` in the folder."""
    with ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(serving(folder, *arguments))


class User:
    """Uses the page by its labels, and waits for each answer as a person would."""

    def __init__(self, page):
        self.page = page

    def wait(self):
        self.page.wait_for_function("() => !document.querySelector('[aria-busy=true]')")

    def upload(self, *files):
        self.page.get_by_label("Drop files here").set_input_files(files)
        self.wait()

    def choose(self, label, option):
        self.page.get_by_label(label).select_option(label=option)
        self.wait()

    def tick(self, label):
        self.page.get_by_label(label).first.click()
        self.wait()

    def type(self, label, text):
        self.page.get_by_label(label).fill(text)
        self.page.keyboard.press("Tab")
        self.wait()

    def press(self, name):
        self.page.get_by_role("button", name=name).click()
        self.wait()

    def reads(self, selector):
        return self.page.locator(selector).inner_text()

    def run(self):
        self.press("Run the study")
        self.page.locator("#run .downloads, #run .error").wait_for()

    def download(self, name):
        with self.page.expect_download() as download:
            self.page.get_by_role("link", name=name, exact=True).click()
        return download.value.path().read_bytes()


@pytest.fixture
def visit(browser, start):
    """Starts the page and opens it. Nothing may come from elsewhere, and no script may fail."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda sent: sent.url.startswith(("http://127.0.0.1:", "data:")) or faults.append(sent.url))

    def visit(*arguments):
        page.goto(start(*arguments).address)
        (user := User(page)).wait()
        return user

    yield visit
    page.close()
    assert faults == []
