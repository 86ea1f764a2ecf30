"""Starts the page on this machine's loopback address, and clears up after it."""

import secrets
import signal
import socket
import sys
import webbrowser
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import uvicorn

from persontime.errors import StudyError
from persontime.page.guard import Guard
from persontime.page.routes import application
from persontime.page.workspace import Workspace

_LOOPBACK = "127.0.0.1"


def serve(file: Path | None, port: int, *, browser: bool, announce: Callable[[str], None]) -> None:
    """Serves the page until the user stops it. It works in the current folder."""
    for name in ("SIGTERM", "SIGHUP"):
        # Uploads hold patient data, so they must also go when the terminal is closed.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: sys.exit())
    with _listening(port) as listener, closing(Workspace(Path.cwd(), file)) as workspace:
        token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
        announce(address := f"http://{_LOOPBACK}:{port}/{token}/")
        if browser:
            # Other users of the machine can read a browser's command line, so the token goes by way of a file.
            start = workspace.folder.temporary / ".start.html"
            start.write_text(f'<meta http-equiv="refresh" content="0;url={address}">', encoding="utf-8")
            webbrowser.open(start.as_uri())
        guarded = Guard(application(workspace, token), token, port)
        config = uvicorn.Config(guarded, log_level="error", lifespan="off", ws="none", timeout_graceful_shutdown=1)
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise StudyError(
            f"Port {port} cannot be used: {error.strerror}. Leave out --port to take a free one."
        ) from None
