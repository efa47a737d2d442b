"""The flags that several commands share.

Related flags form a `group`, whose values reach the command as one argument. For example,
`scenario_options` adds SCENARIO, `--demand` and `--set`, and passes the loaded `scenario`.
"""

from __future__ import annotations

import contextlib
import functools
import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, cast

import click

from swaptree._errors import InputError

if TYPE_CHECKING:
    from swaptree import Budget, Needs, Placement, Plan, Run, Scenario

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


class Amount(click.ParamType):  # type: ignore[type-arg]  # Generic only in later clicks.
    """A number, alone or with a unit, such as `2min`.

    Args:
        parameter: A scenario parameter of the same kind. Its name decides which units are accepted.
        maximum: If this is given, the number must be between 0 and it.
    """

    name = "amount"

    def __init__(self, parameter: str, maximum: float | None = None) -> None:
        self._parameter = parameter
        self._number = click.FLOAT if maximum is None else click.FloatRange(0, maximum)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Convert the text of a flag to a number in the parameter's own unit."""
        from swaptree._reading.units import parse_quantity

        if isinstance(value, str):
            try:
                value = parse_quantity(value, self._parameter)
            except ValueError as error:
                self.fail(f"{value!r} {error}", param, ctx)
        return self._number.convert(value, param, ctx)


SECONDS = Amount("time_s")
HERTZ = Amount("rate_hz")
SHARE = Amount("success")
FILE = click.Path(path_type=Path)


def example(*lines: str) -> str:
    """Return the end of a command's help, with examples. The backspace stops click wrapping it."""
    return "\b\nExample:\n" + "\n".join(f"  swaptree {line}" for line in lines)


def scenario_epilog(*examples: str) -> str:
    """Return the end of the help of a command that takes a SCENARIO."""
    return (
        "SCENARIO is a scenario file in YAML or JSON, a network file in any format that "
        "`swaptree plugins` lists, or a published network such as topohub:topozoo/Surfnet.\n\n"
        f"{example(*examples)}"
    )


def group(name: str, make: Callable[..., Any], **flags: Decorator) -> Decorator:
    """Return a decorator that adds several flags to a command, and combines their values.

    Args:
        name: The command's argument that receives the combined value.
        make: Makes that value. It gets the value of each flag as a keyword argument.
        **flags: click's decorator for each flag, under the name that click gives its value.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_group(**values: Any) -> Any:
            combined = make(**{flag: values.pop(flag) for flag in flags})
            return command(**values, **{name: combined})

        decorated: Command = with_group
        for add_flag in reversed(flags.values()):  # Decorators apply from the bottom up.
            decorated = add_flag(decorated)
        return decorated

    return decorate


def assignments(flag: str, given: tuple[str, ...]) -> dict[str, str]:
    """Parse the values of a repeatable flag that takes NAME=VALUE."""
    values = {}
    for text in given:
        name, equals, value = text.partition("=")
        if not name.strip() or not equals:
            raise InputError(f"{flag} {text}: write it as NAME=VALUE")
        values[name.strip()] = value
    return values


def load_scenario(
    source: str, demands: tuple[tuple[str, str], ...], settings: tuple[str, ...]
) -> Scenario:
    """Load a scenario with the values of `--demand` and `--set`."""
    from swaptree._reading.documents import parse_document
    from swaptree._scenario.loading import error_prefix, load

    overrides: dict[str, Any] = assignments("--set", settings)
    for name, value in overrides.items():
        if value.startswith(("[", "{")):
            with error_prefix(f"--set {name}"):
                overrides[name] = parse_document(value)
    return load(source, demands=demands, overrides=overrides)


demand_option = click.option(
    "--demand",
    "demands",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="Add a demand: a request for entangled pairs between nodes A and B. It can be repeated.",
)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Override a parameter of the scenario, such as hardware.swap_success=0.5. It can be "
    "repeated.",
)
scenario_options = group(
    "scenario",
    load_scenario,
    source=click.argument("source", metavar="SCENARIO"),
    demands=demand_option,
    settings=set_option,
)


def _keep_stdout(context: click.Context, parameter: click.Parameter, as_json: bool) -> bool:
    """Send whatever a plugin prints to standard error, so that the JSON stands alone."""
    if as_json:
        context.meta["stdout"] = sys.stdout
        context.with_resource(contextlib.redirect_stdout(sys.stderr))
    return as_json


json_option = click.option(
    "--json",
    "as_json",
    is_flag=True,
    callback=_keep_stdout,
    help="Print the result as one JSON document.",
)


def json_file() -> TextIO:
    """Return the real standard output, which `--json` has set aside for the result."""
    return cast(TextIO, click.get_current_context().meta.get("stdout", sys.stdout))


def print_json(document: object) -> None:
    click.echo(json.dumps(document, indent=2, allow_nan=False), json_file())


def _planning(options: tuple[str, ...], unthrottled: bool, **others: str) -> dict[str, Any]:
    """Turn the planning flags into the keyword arguments of `planner_for`."""
    return {**others, "options": assignments("--option", options), "throttled": not unthrottled}


def objective_option(default: str | None) -> Decorator:
    """Return the flag `--objective`, with this default."""
    return click.option(
        "--objective",
        type=click.Choice(["total", "fair", "key", "fair-key"]),
        default=default,
        show_default=True,
        help="Choose what to maximise. `total` is the pairs a second of all demands together, and "
        "`fair` raises the slowest demand's rate first. `key` and `fair-key` do the same for the "
        "secret key rate.",
    )


def protocol_option(default: str | None = "waiting") -> Decorator:
    """Return the flag `--protocol`, with this default."""
    return click.option(
        "--protocol",
        type=click.Choice(["waiting", "pipelined", "asap", "sequential"]),
        default=default,
        show_default=True,
        help="Choose how pairs are made and swapped. With `waiting`, a pair waits in memory for "
        "its partner in a fixed swapping tree. `pipelined` also uses spare memories for buffers "
        "and multiplexing. `asap` swaps as soon as possible, in no fixed order. `sequential` "
        "attempts on one link at a time.",
    )


def planning_options(objective: str = "total", algorithm: str = "iter-dpa") -> Decorator:
    """Return the planning flags, with these defaults. They reach the command as `planning`."""
    return group(
        "planning",
        functools.partial(_planning, default=algorithm),
        algorithm=click.option(
            "--algorithm",
            metavar="NAME",
            help=f"Plan with this algorithm, from those that `swaptree plugins` lists. The default "
            f"is {algorithm}, or tuned if the objective is key or fair-key.",
        ),
        objective=objective_option(objective),
        protocol=protocol_option(),
        options=click.option(
            "--option",
            "options",
            multiple=True,
            metavar="NAME=VALUE",
            help="Set an option of the algorithm. It can be repeated.",
        ),
        unthrottled=click.option(
            "--unthrottled",
            is_flag=True,
            help="Let links attempt faster than their trees need, with the attempts that their "
            "nodes have to spare.",
        ),
    )


seed_option = click.option(
    "--seed",
    type=int,
    help="Seed the random numbers, so that the run can be repeated. By default a seed is "
    "drawn, and the result states it.",
)
backend_option = click.option(
    "--backend",
    default="bell",
    show_default=True,
    metavar="NAME",
    help="Compute the quantum states with this physics back end. `swaptree plugins` lists them.",
)


plan_option = click.option(
    "--plan",
    "saved",
    type=FILE,
    metavar="FILE",
    help="Use the plan that `plan --json` or `simulate --json` saved, and make no new one.",
)


def check_writable(path: Path | None) -> None:
    """Refuse an output file that cannot be written now, and not after a long run."""
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


def _identity(path: Path) -> object:
    """Return a value that is the same for every name of a file, even if it does not exist yet."""
    if os.path.exists(path):
        status = path.stat()
        return status.st_ino, status.st_dev
    return path.resolve()


@dataclass(frozen=True, slots=True)
class Output:
    """Where a command's result goes.

    Attributes:
        as_json: Whether standard output gets JSON instead of tables.
        report: The file for an HTML report, if one is wanted.
        figures: The folder for a file of each figure, if they are wanted.
        figure_format: The format of those files.
    """

    as_json: bool
    report: Path | None
    figures: Path | None
    figure_format: str

    def __post_init__(self) -> None:
        check_writable(self.report)
        if self.figures and self.figures.is_file():
            raise InputError(f"{self.figures}: --figures needs a folder, and this is a file")

    def check_overwrites(
        self,
        scenario: Scenario,
        saved: Path | None = None,
        deliveries: Path | None = None,
        out: Path | None = None,
    ) -> None:
        """Refuse to write over an input, or to write two outputs to one file."""
        inputs = (*scenario._inputs.files, saved)
        taken = {_identity(path): "an input file" for path in inputs if path}
        for flag, path in (("--deliveries", deliveries), ("--out", out), ("--report", self.report)):
            if not path:
                continue
            identity = _identity(path)
            if identity in taken:
                raise InputError(f"{path}: {flag} would overwrite {taken[identity]}")
            taken[identity] = f"the file of {flag}"

    def show(self, result: Plan | Run | Budget | Needs | Placement) -> None:
        """Print a result, and write the report and the figures if they are wanted."""
        if self.as_json:
            print_json(result.to_dict())
        else:
            from swaptree_cli._terminal.results import show

            show(result)
        if self.report or self.figures:
            from swaptree_cli._report.writing import write_figures, write_report

            if self.report:
                write_report(result, self.report)
            if self.figures:
                write_figures(result, self.figures, self.figure_format)


output_options = group(
    "output",
    Output,
    as_json=json_option,
    report=click.option(
        "--report",
        type=FILE,
        metavar="FILE.html",
        help="Write a report with maps and charts, as one HTML page.",
    ),
    figures=click.option(
        "--figures", type=FILE, metavar="FOLDER", help="Save each figure as a file in this folder."
    ),
    figure_format=click.option(
        "--figure-format",
        type=click.Choice(["svg", "pdf", "png"]),
        default="svg",
        show_default=True,
        help="Save the files of --figures in this format.",
    ),
)
