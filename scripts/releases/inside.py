"""Runs in a release's own Python. It runs the commands on its input, and lists the public names."""

import argparse
import contextlib
import importlib
import inspect
import io
import json
import sys
from unittest import mock

from rismask_client._cli.main import main

MODULES = (
    "rismask",
    "rismask_client",
    *(f"rismask_client.{name}" for name in ("files", "plots", "raytracing", "serial", "wiring")),
)


def outcome(words):
    printed, errors = io.StringIO(), io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
            status = main(words)
    except SystemExit:
        status = 2
    except Exception as error:
        return {"kind": "crash", "detail": repr(error)}
    if status:
        return {"kind": "refusal", "detail": errors.getvalue().strip().rpartition("\n")[2]}
    return {"kind": "answer", "content": json.loads(printed.getvalue())}


def arguments(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"{name}({parameter.name})"
            if parameter.kind is not parameter.KEYWORD_ONLY:
                yield f"{name}({parameter.name} in place {place})"
            if parameter.default is not parameter.empty:
                yield f"{name}({parameter.name}={parameter.default!r})"


def python_names():
    for module_name in MODULES:
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError:
            continue
        own = [name for name, item in vars(module).items() if getattr(item, "__module__", "") == module_name]
        for name in getattr(module, "__all__", None) or [name for name in own if not name.startswith("_")]:
            item, name = getattr(module, name), f"{module_name}.{name}"
            yield name
            if inspect.isfunction(item):
                yield from arguments(name, item)
                continue
            for member in {*dir(item), *getattr(item, "__dataclass_fields__", ())}:
                method = getattr(item, member, None)
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                if inspect.isfunction(method) and (member == "__init__" or not member.startswith("_")):
                    yield from arguments(f"{name}.{member}", method)


def flags(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags(command)
        for flag in action.option_strings:
            yield f"{parser.prog} {flag}"
            yield from (f"{parser.prog} {flag} {choice}" for choice in action.choices or ())


def parser_of_risctl():
    class Found(Exception):
        pass

    def found(parser, *_):
        raise Found(parser)

    with mock.patch.object(argparse.ArgumentParser, "parse_args", found):
        try:
            main([])
        except Found as error:
            return error.args[0]


if __name__ == "__main__":
    outcomes = {name: outcome(words) for name, words in json.load(sys.stdin).items()}
    json.dump({"outcomes": outcomes, "names": [*python_names(), *flags(parser_of_risctl())]}, sys.stdout)
