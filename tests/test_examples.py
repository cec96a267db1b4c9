"""Runs the examples in the docstrings of public names."""

import doctest

import pytest

import designs
import dgps
import simstudy

EXAMPLES = [
    example
    for package in (simstudy, designs, dgps)
    for name in package.__all__
    for example in doctest.DocTestFinder().find(getattr(package, name), name, globs={})
    if example.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example):
    assert doctest.DocTestRunner().run(example).failed == 0
