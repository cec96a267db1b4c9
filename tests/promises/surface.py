"""What a program can depend on: signatures, flags and config keys.

`python tests/promises/surface.py` prints them as JSON. Run at a release, that is the file to keep in tests/formats.
"""

import dataclasses
import importlib
import inspect
import json

from omegaconf import OmegaConf

from runners.arguments import build_parser
from runners.config.compose import GROUPS, choices, compose

PACKAGES = ("simstudy", "designs", "dgps", "runners")
# Public functions have always returned these, and the first release listed their members without a package.
RETURNED = ("Advice", "Analysis", "Assigned", "Record", "Result")


def parameters(function):
    """Each parameter's name, kind and default. A default that is not a plain value is only marked as present."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    described = []
    for parameter in found:
        entry = {"name": parameter.name, "kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            plain = parameter.default is None or isinstance(parameter.default, str | int | float | tuple)
            entry["default"] = repr(parameter.default) if plain else "..."
        described.append(entry)
    return described


def members(name, kind):
    found = {}
    if dataclasses.is_dataclass(kind):
        found = {f"{name}.{field.name}": [] for field in dataclasses.fields(kind)}
    for member, value in inspect.getmembers(kind):
        if not member.startswith("_") and not hasattr(Exception, member):
            found[f"{name}.{member}"] = parameters(value) if inspect.isfunction(value) else []
    return found


def signatures():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            value = getattr(package, name)
            found[f"{package.__name__}.{name}"] = parameters(value) if callable(value) else []
            if inspect.isclass(value):
                found |= members(f"{package.__name__}.{name}", value)
    for name in RETURNED:
        found |= members(name, getattr(importlib.import_module("simstudy"), name))
    return found


def flags():
    found = {}
    for command, parser in build_parser().commands.items():
        for action in parser._actions:
            for name in action.option_strings or [action.dest]:
                found[f"{command} {name}"] = {
                    "values": action.nargs,
                    "required": action.required,
                    "choices": list(action.choices or ()),
                }
    return found


def dotted_keys(node):
    if isinstance(node, dict):
        for key, value in node.items():
            yield key
            yield from (f"{key}.{inner}" for inner in dotted_keys(value))


def config_keys():
    found = {}
    for group in GROUPS:
        for name, path in choices(group, None).items():
            config = compose([f"study={name}"], None) if group == "study" else OmegaConf.load(path)
            found[f"{group}={name}"] = sorted(dotted_keys(OmegaConf.to_container(config)))
    return found


if __name__ == "__main__":
    sections = {"signatures": signatures(), "flags": flags(), "config_keys": config_keys()}
    blocks = []
    for title, section in sections.items():
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        blocks.append(f' "{title}": {{\n{lines}\n }}')
    print("{\n" + ",\n".join(blocks) + "\n}")
