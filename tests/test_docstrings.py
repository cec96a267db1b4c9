"""`help()` is enough: every public name describes its parameters and result, and has an example that runs."""

import doctest
import importlib
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

PACKAGES = [importlib.import_module(name) for name in ("simstudy", "designs", "dgps", "runners")]
OURS = tuple(package.__name__ for package in PACKAGES)
PUBLIC = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
PUBLIC = {name: value for name, value in PUBLIC.items() if callable(value)}


def public_members(kind):
    """The methods and properties that one of our classes defines, whether `kind` itself or a base."""
    names = {name for base in kind.__mro__ if base.__module__.startswith(OURS) for name in vars(base)}
    for name in sorted(names - set(getattr(kind, "_fields", ()))):
        member = getattr(kind, name, None)
        is_property = isinstance(member, property) or type(member).__name__ == "cached_property"
        if not name.startswith("_") and (inspect.isroutine(member) or is_property):
            yield name, member


MEMBERS = {
    f"{owner}.{name}": member
    for owner, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for name, member in public_members(kind)
}


def parameter_names(value):
    if inspect.isclass(value) and issubclass(value, Exception):
        return []
    if not callable(value) or getattr(value, "_is_protocol", False):
        return []
    return [name for name in inspect.signature(value).parameters if name != "self"]


def gaps(value):
    """What the docstring of a function, class, method or property fails to say."""
    doc = NumpyDocString(inspect.getdoc(value) or "")
    found = [] if any(doc["Summary"]) else ["no summary"]
    described = [name.strip(" *") for entry in doc["Parameters"] if entry.desc for name in entry.name.split(",")]
    actual = parameter_names(value)
    found += [f"{name} is not described" for name in actual if name not in described]
    found += [f"{name} is no parameter" for name in described if name not in actual]
    is_function = inspect.isfunction(value) or inspect.ismethod(value)
    returns = is_function and inspect.signature(value).return_annotation not in (None, "None")
    if returns and not (doc["Returns"] or doc["Yields"]):
        found.append("no Returns")
    return found


def test_the_check_sees_each_kind_of_gap():
    def halve(number: int, rounding: str) -> int:
        """Half of a number.

        Parameters
        ----------
        number : int
            What to halve.
        base : int
            Left over from an earlier signature.
        """

    assert gaps(halve) == ["rounding is not described", "base is no parameter", "no Returns"]


@pytest.mark.parametrize("name", [*PUBLIC, *MEMBERS])
def test_parameters_and_result_are_described(name):
    assert gaps({**PUBLIC, **MEMBERS}[name]) == []


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example_and_it_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ">>>" in (PUBLIC[name].__doc__ or "")
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        assert runner.run(example).failed == 0
