"""Reading an SPSS file in a process of its own, since some damaged files crash ReadStat.

This file is also that process's program. It imports nothing of ours, so that it starts quickly.
"""

import io
import pickle
import subprocess
import sys
from typing import Any


def read_sav(content: bytes, encoding: str | None, most_rows: int, most_bytes: int) -> tuple[dict[str, Any], Any]:
    """pyreadstat's columns and metadata. A file that declares a size past the limits gives its metadata only."""
    request = pickle.dumps((content, encoding, most_rows, most_bytes))
    done = subprocess.run([sys.executable, "-P", __file__], input=request, capture_output=True)
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise ValueError(last_words[0] if last_words else "it is damaged")
    return pickle.loads(done.stdout)


def declared_bytes(about: Any) -> int:
    return (about.number_rows or 0) * sum(about.variable_storage_width.values())  # A file need not count its rows.


def _serve() -> None:
    import pyreadstat

    content, encoding, most_rows, most_bytes = pickle.load(sys.stdin.buffer)
    options: Any = {"encoding": encoding, "user_missing": True, "output_format": "dict"}
    found = pyreadstat.read_sav(io.BytesIO(content), metadataonly=True, **options)
    about = found[1]
    if (about.number_rows or 0) <= most_rows and declared_bytes(about) <= most_bytes:
        found = pyreadstat.read_sav(io.BytesIO(content), row_limit=most_rows + 1, **options)
    pickle.dump(found, sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
