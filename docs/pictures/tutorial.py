"""Redraws docs/images/tutorial.png, by running the commands of steps 1 and 2 in docs/tutorial.md."""

import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

if __name__ == "__main__":
    page = (ROOT / "docs/tutorial.md").read_text().replace("\\\n", "")
    arguments = shlex.split(re.findall(r"^\./run (measure .*)", page, re.MULTILINE)[0])
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(ROOT / "examples/own_decoder.py", Path(folder, "mine.py"))
        subprocess.run([ROOT / "run", *arguments], cwd=folder, check=True)
        shutil.copy(Path(folder, "mine.png"), ROOT / "docs/images/tutorial.png")
