"""The public surface as the code has it: Python names, spec keys, commands and routes.

It is a set of pairs of an owner and a word, such as ("command run", "--basis"). A list in `surface/` has a line for
each owner, with its words after a colon. An argument that may be given by position carries that, as in `0=url`.
"""

import ast
import dataclasses
import inspect
from importlib import import_module
from pkgutil import resolve_name
from typing import get_args

import typer
from fastapi import FastAPI
from pydantic import BaseModel

from phaseless import errors
from phaseless.cli.commands import application
from phaseless.spec import JobSpec
from phaseless.studies.spec import StudySpec
from phaseless_server.app import ROUTERS

MODULES = [
    "phaseless",
    "phaseless_engine",
    "phaseless_engine.estimators",
    "phaseless.ase",
    "phaseless.qcschema",
]
#: Members that look public by their names, and are not.
INTERNAL = {
    "Job": {"path"},
    "Study": {"path"},
    "Prepared": {"guide", "partners", "watched"},
    "Stream": {"blocks_done", "index", "provenance"},
    "Context": {"from_frames", "spins", "trial"},
    "Sample": {"sector_green", "walkers"},
    "Analysis": {"failure", "hopeless", "incomplete", "reached", "targeted"},
}


def parse(text):
    lines = [line.partition(":") for line in text.splitlines() if line and not line.startswith("#")]
    return {(owner, word) for owner, _, words in lines for word in ["", *words.split()]}


def current():
    return {*python(), *spec_keys(), *commands(), *routes()}


def python_names():
    exported = [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]
    raised = [
        name
        for name, value in vars(errors).items()
        if isinstance(value, type) and issubclass(value, Exception)
    ]
    return [
        *exported,
        *(f"phaseless.errors.{name}" for name in raised),
        "phaseless.spec.parse_spec",
        "phaseless.statistics.Analysis",
    ]


def python():
    for name in python_names():
        yield from _described(f"python {name}", resolve_name(name))


def spec_keys():
    yield from _keys("spec job", JobSpec)
    yield from _keys("spec study", StudySpec)


def commands():
    for name in typer.main.get_command(application(None)).commands:
        yield from _options(f"command {name}", typer.main.get_command(application(name)).commands[name])


def routes():
    app = FastAPI()
    for router in ROUTERS:
        app.include_router(router)
    for path, methods in app.openapi()["paths"].items():
        if not path.startswith(("/v1/leases", "/v1/workers/")):  # the workers' own
            for method, route in methods.items():
                names = [each["name"] for each in route.get("parameters", []) if each["in"] != "path"]
                yield from ((f"route {method.upper()} {path}", word) for word in ["", *names])


def _described(owner, value):
    yield owner, ""
    if inspect.isfunction(value) or inspect.ismethod(value):
        yield from _arguments(owner, value)
    elif inspect.isclass(value) and value.__module__.startswith("phaseless"):
        if value.__name__ in ("Client", "AFQMC", "Phaseless", "Batch", "Stream"):  # those that a user builds
            yield from _arguments(owner, value.__init__)
        for name in _members(value) - INTERNAL.get(value.__name__, set()):
            member = getattr(value, name, None)
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield from _described(f"{owner}.{name}", member)
            else:
                yield owner, f".{name}"


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("phaseless")]
    names = {name for base in ours for name in (*vars(base), *_set_on_self(base))}
    names |= set(getattr(cls, "model_fields", ()))
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return {name for name in names if not name.startswith(("_", "model_"))}


def _set_on_self(cls):
    for node in ast.walk(ast.parse(inspect.getsource(cls))):
        if (
            isinstance(node, ast.Attribute)
            and isinstance(node.ctx, ast.Store)
            and ast.unparse(node.value) == "self"
        ):
            yield node.attr


def _arguments(owner, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(parameters):
        prefix = {each.KEYWORD_ONLY: "", each.VAR_KEYWORD: "**"}.get(each.kind, f"{position}=")
        yield owner, prefix + each.name


def _keys(owner, model):
    yield owner, ""
    for name, field in model.model_fields.items():
        yield owner, name
        for table in _tables(field.annotation):
            yield from _keys(f"{owner}.{name}", table)


def _tables(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for part in get_args(annotation) for table in _tables(part)]


def _options(owner, command):
    yield owner, ""
    yield from ((owner, flag) for option in command.params for flag in option.opts if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from _options(f"{owner} {name}", inner)
