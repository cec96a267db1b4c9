"""`import simstudy` offers everything, lazily, even beside a user's own `designs.py` and `dgps.py`."""

import ast
import graphlib
import subprocess
import sys
from importlib.metadata import version

import grimp
import pytest

import designs
import dgps
import runners
import simstudy

OWN_DESIGNS = """
def coin(covariates, rng):
    return rng.permutation(len(covariates)) % {arms}
"""
USE_EVERYTHING = """
{imports}
import pandas as pd

if __name__ == "__main__":
    options = {{"SR": simstudy.Stratified(simstudy.Grouping("key"), simstudy.BestOf(5), "rest"), "own": designs.coin}}
    study = simstudy.Study({{"m": simstudy.Dominant()}}, options, {{"n": [40]}})
    one, two = (simstudy.run(study, reps=20, jobs=jobs) for jobs in (1, 2))
    assert one.summary.equals(two.summary) and one.failures.empty
    assigned = simstudy.assign(pd.DataFrame({{"age": range(30)}}), balance="age", seed=1)
    assert simstudy.verify(assigned.data, assigned.record) == []
    assert not hasattr(designs, "Stratified")
"""


def python(code, folder):
    (folder / "script.py").write_text(code)
    return subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("package", [designs, dgps, runners])
def test_every_public_name_is_in_the_one_namespace(package):
    for name in package.__all__:
        assert name in simstudy.__all__ and name in dir(simstudy)
        assert getattr(simstudy, name) is getattr(package, name)


def test_the_version_and_a_misspelt_name():
    assert simstudy.__version__ == version("simstudy")
    with pytest.raises(AttributeError, match="Stratifed"):
        simstudy.Stratifed  # noqa: B018


def test_type_checkers_see_every_name(root):
    tree = ast.parse((root / "simstudy/__init__.py").read_text())
    imported = {alias.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert set(simstudy.__all__) - imported == {"__version__"}
    assert all((root / package / "py.typed").exists() for package in ("simstudy", "designs", "dgps", "runners"))


def test_importing_loads_no_design_runner_or_plotting(tmp_path):
    code = "import sys, simstudy; print({'designs', 'dgps', 'runners', 'hydra', 'matplotlib'} & set(sys.modules))"
    assert python(code, tmp_path).stdout.strip() == "set()"


@pytest.mark.parametrize(
    "imports", ["import designs, simstudy", "import simstudy, designs", "import simstudy; simstudy.run; import designs"]
)
def test_a_users_designs_and_ours_both_work(tmp_path, imports):
    (tmp_path / "designs.py").write_text(OWN_DESIGNS.format(arms=2))
    (tmp_path / "dgps.py").write_text("raise SystemExit('Nobody asked for this file.')")
    done = python(USE_EVERYTHING.format(imports=imports), tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_change_in_a_users_designs_makes_stored_work_stale(tmp_path):
    code = """import designs, simstudy
study = simstudy.Study({"m": simstudy.Dominant()}, {"own": designs.coin}, {"n": [40]})
print(simstudy.run(study, reps=2, out="o").cells[0].key)"""
    keys = []
    for arms in ("2", "(1 + 1) * 1"):
        (tmp_path / "designs.py").write_text(OWN_DESIGNS.format(arms=arms))
        done = python(code, tmp_path)
        assert done.returncode == 0, done.stderr
        keys.append(done.stdout)
    assert keys[0] != keys[1]


def test_a_clash_that_cannot_work_is_named(tmp_path):
    (tmp_path / "runners.py").touch()
    assert "Your module 'runners'" in python("import simstudy; simstudy.run", tmp_path).stderr


def test_no_module_takes_part_in_a_circle():
    """`lint-imports` looks for circles among siblings. This also finds one between a package and its own module."""
    graph = grimp.build_graph("simstudy", "designs", "dgps", "runners", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100
