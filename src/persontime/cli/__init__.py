"""The command line. Commands import what they need when they run, so that `--help` does not wait for it."""


def main() -> None:
    """The `persontime` command."""
    import atexit
    import gc

    from persontime.cli.app import start

    # Libraries make a great many objects that are never freed, and looking through them takes a tenth of a run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    start()
