"""Running the examples on a page of the manual, as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / name).read_text()


def follow(text, folder, launcher):
    """Run the fenced blocks in order, and return what they print. One that names a file is saved instead."""
    environment = launcher.environment | {"MPLBACKEND": "agg"}
    if "PATH" not in launcher.settings:
        environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    blocks, printed = re.findall(r"^```(sh|python)\n(.*?)^```", text, re.S | re.M), ""
    assert blocks
    for language, code in blocks:
        if named := re.match(r"# (\w+\.py)\n", code):
            (folder / named[1]).write_text(code)
            continue
        words = ["bash", "-ec", code] if language == "sh" else ["python", "-c", code]
        done = subprocess.run(
            words, cwd=folder, env=environment, capture_output=True, text=True, timeout=1800
        )
        assert done.returncode == 0, code + done.stderr
        printed += done.stdout
    return printed
