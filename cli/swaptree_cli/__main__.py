"""The entry point. It imports almost nothing, so that Ctrl-C is quiet from the start."""

import sys


def main() -> None:
    """Run the program, and exit with status 130 if Ctrl-C comes at any moment."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    try:
        import atexit
        import gc
        import signal

        # Imports make many objects and no garbage, and at exit nothing needs collecting.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
        from swaptree_cli import _main

        _main.main()
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception:
        # A compiled module that is interrupted while it is imported raises an error of its own.
        if not interrupted:
            raise
        sys.exit(130)


if __name__ == "__main__":
    main()
