"""The entry point. It imports almost nothing, so that Ctrl-C is quiet from the start."""

import sys


def main() -> None:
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
        if not interrupted:  # A compiled module that is being imported raises its own error.
            raise
        sys.exit(130)


if __name__ == "__main__":
    main()
