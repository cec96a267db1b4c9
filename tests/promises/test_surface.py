"""A program written against a release keeps working. Never regenerate a release's file: add a new one."""

import json
from pathlib import Path

import pytest
import surface

RELEASED = json.loads((Path(__file__).parents[1] / "formats" / "surface-0.1.0.json").read_text())
# None means what it does for assign: still 1/500, but more where too few assignments would be left.
HARMLESS = {"runners.advise": ["accept has another default"]}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(then, now):
    """The ways in which a call that fitted the parameters `then` could fail, or mean something else, `now`."""
    current = {parameter["name"]: parameter for parameter in now}
    found = []
    for place, old in enumerate(then):
        new = current.pop(old["name"], None)
        if new is None:
            found.append(f"{old['name']} is gone")
        elif old["kind"] in POSITIONAL and (new["kind"] not in POSITIONAL or now.index(new) != place):
            found.append(f"{old['name']} moved")
        elif "default" in old and new.get("default") != old["default"]:
            found.append(f"{old['name']} has another default")
    for name, added in current.items():
        if "default" not in added and not added["kind"].startswith("VAR"):
            found.append(f"{name} is new and required")
    return found


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a, b=1, c=2: 0, []),
        (lambda a: 0, ["b is gone"]),
        (lambda a, *, b=1: 0, ["b moved"]),
        (lambda a, b=2: 0, ["b has another default"]),
        (lambda a, b=1, *, c: 0, ["c is new and required"]),
    ],
)
def test_the_comparison_sees_each_kind_of_break(changed, expected):
    assert breaks(surface.parameters(lambda a, b=1: 0), surface.parameters(changed)) == expected


def test_released_signatures_still_fit():
    now = surface.signatures()
    assert RELEASED["signatures"].keys() - now.keys() == set()
    broken = {name: breaks(then, now[name]) for name, then in RELEASED["signatures"].items()}
    assert {name: found for name, found in broken.items() if found} == HARMLESS


def test_released_flags_still_parse():
    now = surface.flags()
    for name, then in RELEASED["flags"].items():
        assert now[name]["values"] == then["values"], name
        assert now[name]["required"] <= then["required"], name
        assert set(then["choices"]) <= set(now[name]["choices"]), name
    commands = {name.split()[0] for name in RELEASED["flags"]}
    added = [name for name in now.keys() - RELEASED["flags"].keys() if name.split()[0] in commands]
    assert not any(now[name]["required"] for name in added)


def test_released_config_keys_still_exist():
    now = surface.config_keys()
    for choice, keys in RELEASED["config_keys"].items():
        assert set(keys) <= set(now[choice]), choice
