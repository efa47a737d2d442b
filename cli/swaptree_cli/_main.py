"""The program: its commands, and how errors become messages and exit statuses."""

import io
import logging
import os
import sys

import click

from swaptree._errors import InputError, SwaptreeError
from swaptree._progress import show_with
from swaptree_cli._commands import (
    ctl,
    network,
    planning,
    plugins,
    running,
    service,
    studies,
    sweeping,
)
from swaptree_cli._terminal.progress import display

_EXAMPLE = """\b
Example:
  swaptree demo
  swaptree plan topohub:topozoo/Restena --demand Ettelbruck Bettembourg"""


@click.group(
    commands=[
        network.network,
        planning.plan,
        planning.compare,
        studies.budget,
        studies.needs,
        studies.place,
        running.simulate,
        running.emulate,
        running.demo,
        sweeping.sweep,
        sweeping.plot,
        service.controller,
        service.agent,
        ctl.ctl,
        service.certs,
        plugins.plugins,
        network.schema,
    ],
    epilog=_EXAMPLE,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="swaptree", message="swaptree %(version)s")
def swaptree() -> None:
    """Plan entanglement-swapping trees for a quantum network, and run them.

    Most commands take a scenario, which describes a network's nodes and fibre links, its hardware,
    and its demands. A demand is a request for entangled pairs between two nodes. Start with
    `network` to check a scenario, `plan` to predict what it gives, and `simulate` to run it.
    """
    show_with(display)


class _Notices(logging.Handler):
    """Prints log records as plain lines on standard error.

    It looks up `sys.stderr` for each line, because a live display redirects it.
    """

    def __init__(self) -> None:
        super().__init__()
        # The messages that were marked `once` and have been printed.
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        """Print a record, unless it is marked `once` and one like it has been printed."""
        if hasattr(record, "once"):
            if record.msg in self._printed:
                return
            self._printed.add(record.msg)
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            message = f"warning: {message}"
        print(message, file=sys.stderr)


def main() -> None:
    """Run a command. The exit status is 2 for bad input, 1 for a failure and 130 after Ctrl-C."""
    # numpy's threads would only spin beside ours, and gRPC's notes are not for users.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("swaptree")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Notices())
    try:
        sys.exit(swaptree.main(prog_name="swaptree", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(130)
    except (SwaptreeError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
