"""Every name that programs may rely on. `make listings` runs this file to record new ones."""

import dataclasses
import importlib
import inspect
from pathlib import Path

import click
from google.protobuf.descriptor import FieldDescriptor

import swaptree
from swaptree._plugins import hooks
from swaptree._plugins.registry import registry
from swaptree._scenario.schema import json_schema
from swaptree_cli._main import swaptree as program

LIST = Path(__file__).parents[1] / "surface.txt"
MODULES = ("swaptree", "swaptree.figures", "swaptree.testing", "swaptree_proto.client")


def _arguments(name, function):
    """An argument's position counts if it can be given by position, and so does being optional."""
    for index, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name.startswith("_") or argument.name == "self":
            continue
        yield f"argument {name} {argument.name}"
        if argument.kind == argument.POSITIONAL_OR_KEYWORD:
            yield f"position {name} {argument.name} {index}"
        if argument.default is not argument.empty:
            yield f"optional {name} {argument.name}"


def _python():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item, name = getattr(module, name), f"{module.__name__}.{name}"
            yield f"python {name}"
            if inspect.isfunction(item):
                yield from _arguments(name, item)
            if not inspect.isclass(item):
                continue
            if (
                item.__module__ in (hooks.__name__, "swaptree_proto.client")
                and name != "swaptree.Physics"
            ):
                yield from _arguments(name, item)
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            for member in {*vars(item), *(field.name for field in fields)}:
                if not member.startswith("_"):
                    yield f"python {name}.{member}"
                    if inspect.isfunction(method := getattr(item, member, None)):
                        yield from _arguments(f"{name}.{member}", method)


def _commands(command, name):
    yield f"command {name}"
    for parameter in command.params:
        if isinstance(parameter, click.Option) and not parameter.hidden:
            yield from (f"flag {name} {flag}" for flag in parameter.opts)
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _proto():
    kinds = {v: k[5:].lower() for k, v in vars(FieldDescriptor).items() if k.startswith("TYPE_")}
    for part in ("model", "controller", "agent", "peer"):
        file = importlib.import_module(f"swaptree_proto.v1.{part}_pb2").DESCRIPTOR
        for service in file.services_by_name.values():
            for rpc in service.methods:
                yield f"rpc {rpc.full_name} {rpc.input_type.name} {rpc.output_type.name}"
        for message in file.message_types_by_name.values():
            for field in message.fields:
                kind = kinds[field.type] + "[]" * field.is_repeated
                yield f"field {field.full_name} {field.number} {kind}"


def _keys():
    schema = json_schema()
    for name, section in {"Scenario": schema, **schema["$defs"]}.items():
        yield from (f"key {name.removesuffix('Spec')}.{key}" for key in section["properties"])
    yield from (f"hook {name}" for name in vars(hooks) if name.startswith("swaptree_"))
    for kind, entries in registry().entries.items():
        for name, entry in entries.items():
            if entry.plugin.endswith(f"({swaptree.__name__})"):
                yield f"plugin {kind} {name}"
                yield from (f"option {name} {o.name}" for o in getattr(entry.item, "options", ()))


def current():
    return {*_python(), *_commands(program, "swaptree"), *_proto(), *_keys()}


def promised():
    return set(LIST.read_text().splitlines())


if __name__ == "__main__":
    LIST.write_text("".join(f"{line}\n" for line in sorted(current() | promised())))
