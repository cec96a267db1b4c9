"""Follow a page of the manual as a reader would.

    python tests/measure/manual.py docs/tutorials/trial.md

That rewrites any output on the page that is out of date, and copies in its figures. `test_docs.py` only compares.
A notebook is run, and saved with its output.

| Block | What happens |
| any with `# file: NAME` | It is saved under that name. |
| `console` | Each `$` line runs as it stands, and must print what follows. A line of `...` stands for any lines. |
| `pycon` | Each `>>>` statement runs, and must print what follows. |
| `python` | It runs. |
| `sh` | Each line runs at a reduced size, and must succeed. |
"""

import contextlib
import doctest
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)
IMAGE = re.compile(r"!\[[^\]]*\]\((?!\.\./)([^)]+)\)")  # One that the page's own commands draw.
SMALLER = {"run": "reps=3 redraws=2 figures=false jobs=1", "check": "reps=40 speed=off", "advise": "--reps 20"}
# Run by .ci/run, by test_install.py, and by the tests of their own commands.
ELSEWHERE = ("python dev pytest", "python dev sphinx-build", "pip install", "simstudy bench", "simstudy reproduce")
SHOWN_NOTICES = ("Note: ", "Warning: ", "simstudy: ")  # The rest of standard error is progress.


def simstudy(words):
    """The exit status, and what a terminal would be left showing."""
    from runners.cli import main

    out = io.StringIO()
    err = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(words)
    notices = [line for line in err.getvalue().splitlines(keepends=True) if line.startswith(SHOWN_NOTICES)]
    return status, "".join(notices) + out.getvalue()


def shell(line):
    program, *words = shlex.split(line)
    if program == "simstudy":
        return simstudy(words)[1]
    if program == "head":
        _, count, name = words
        return "".join(Path(name).read_text(encoding="utf-8").splitlines(keepends=True)[: int(count)])
    assert program == "python", line
    return subprocess.check_output([sys.executable, *words], text=True)


def shown_or_printed(shown, printed):
    """The page's own text stands as long as it is true."""
    printed = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
    pattern = "".join("(?:.*\n)*" if line == "..." else re.escape(line) + "\n" for line in shown.splitlines())
    return shown if re.fullmatch(pattern, printed) else printed


def console(body):
    text = ""
    for step in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]:
        line, _, shown = step.partition("\n")
        text += f"$ {line}\n{shown_or_printed(shown, shell(line))}"
    return text


def pycon(body, names):
    text = ""
    for example in doctest.DocTestParser().get_examples(body):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            exec(compile(example.source, "<manual>", "single"), names)
        text += ">>> " + "\n... ".join(example.source.splitlines()) + "\n"
        text += shown_or_printed(example.want, out.getvalue())
    return text


def reduced(body):
    for line in body.splitlines():
        if line.startswith(ELSEWHERE):
            continue
        program, first, *words = shlex.split(line.removeprefix("python dev "), comments=True)
        if program == "simstudy":
            status, printed = simstudy([first, *words, *SMALLER.get(first, "").split()])
            assert status == 0, f"{line}\n{printed}"
        else:
            assert program == "python" and first.startswith("tests/measure/"), line
            subprocess.run([sys.executable, ROOT / first, "--quick"], check=True)


def follow(text):
    """Do what a page says, in the working directory, and return it with the output that really came."""
    names = {}
    sys.path.insert(0, os.getcwd())  # As an interactive Python does.

    def follow_block(block):
        language, body = block.groups()
        named = re.search(r"# file: (\S+)", body)
        if named:
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(body, encoding="utf-8")
        elif language == "console":
            body = console(body)
        elif language == "pycon":
            body = pycon(body, names)
        elif language == "python":
            exec(body, names)
        elif language == "sh":
            reduced(body)
        return f"```{language}\n{body}```"

    return BLOCK.sub(follow_block, text)


def provide_files(page):
    """What a page outside the tutorials takes the reader to have."""
    import pandas as pd

    from dgps.stand_in import stand_in_experiment

    if page.parent.name == "tutorials":
        return
    stand_in_experiment(300).to_stata("opportunity_knocks.dta", time_stamp=pd.Timestamp(0))
    if page.name in ("experiments.md", "arms.md"):
        tutorial = (ROOT / "docs/tutorials/trial.md").read_text(encoding="utf-8")
        follow(re.sub(r"\$ simstudy (advise|analyze) .*\n", "$ python -c pass\n", tutorial))


def executed(notebook_path):
    """A notebook with the output that really came."""
    import nbclient
    import nbformat

    notebook = nbformat.read(notebook_path, as_version=4)
    nbclient.execute(notebook, record_timing=False, timeout=900)
    del notebook.metadata["language_info"]
    return notebook


def refresh(page):
    if page.suffix == ".ipynb":
        import nbformat

        nbformat.write(executed(page), page)
        return
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        provide_files(page)
        text = follow(page.read_text(encoding="utf-8"))
        page.write_text(text, encoding="utf-8")
        for image in IMAGE.findall(text):
            (page.parent / image).parent.mkdir(exist_ok=True)
            shutil.copy(image, page.parent / image)


if __name__ == "__main__":
    for path in [Path(word).resolve() for word in sys.argv[1:] if word != "--quick"]:
        refresh(path)
