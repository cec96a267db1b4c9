"""Kill a two-worker run at 20 random moments, resuming each time, and compare it with an unbroken run."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

KILLS, REPS = (1, 20) if "--quick" in sys.argv else (20, 6000)
COMMAND = ["simstudy", "run", f"reps={REPS}", "redraws=2", "grid.n=[300]", "grid.dim=[5]", "figures=false"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}

if __name__ == "__main__":
    random.seed(0)
    with tempfile.TemporaryDirectory() as scratch:
        whole, broken = Path(scratch, "whole"), Path(scratch, "broken")
        subprocess.run([*COMMAND, "jobs=1", f"out={whole}"], check=True, **QUIET)
        for kill in range(KILLS):
            before = len(list(broken.glob("replications/0*")))
            process = subprocess.Popen([*COMMAND, "jobs=2", f"out={broken}"], **QUIET)
            # Every other kill waits for a new chunk, so that some land while results are being written.
            while kill % 2 and process.poll() is None and len(list(broken.glob("replications/0*"))) == before:
                time.sleep(0.01)
            time.sleep(random.uniform(0, 0.3 if kill % 2 or KILLS == 1 else 5))
            process.kill()
            assert process.wait() == -9, "The run finished before it could be killed. Raise reps."
        subprocess.run([*COMMAND, "jobs=2", f"out={broken}"], check=True, **QUIET)
        assert (whole / "summary.csv").read_bytes() == (broken / "summary.csv").read_bytes()
        print(f"After {KILLS} kills, summary.csv is identical.")
