"""What must outlast a result, and what must not outlast a change in the code."""

import gc
import shutil
import tempfile
from pathlib import Path

import pytest

import runners
from designs import Stratified
from dgps import Dominant
from runners.components import fingerprint


def test_a_report_outlasts_a_result_that_has_no_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    page = runners.run(runners.Study({"d": Dominant()}, {"C": Stratified()}, {"n": [40]}), reps=3).report()
    gc.collect()
    assert list(tmp_path.iterdir()) == [page.parent] and "<html" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["reader.py", "rows.py", "delimited.py"])
def test_a_change_in_reading_files_makes_stored_work_stale(root, tmp_path, monkeypatch, name):
    shutil.copytree(root / "runners/files", tmp_path / "runners/files")
    monkeypatch.setattr(fingerprint, "ROOT", tmp_path)
    before = fingerprint.package_digest.__wrapped__()
    with Path(tmp_path, "runners/files", name).open("a") as source:
        source.write("CHANGED = True\n")
    assert fingerprint.package_digest.__wrapped__() != before
