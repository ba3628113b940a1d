"""The code of the manual, for the tests that run it."""

import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def examples(page):
    return blocks(page, "sh|python")


def run_examples(page):
    """Run a page's examples in the current folder, and give what its commands printed."""
    names, printed = {}, ""
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        else:
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True, env=env)
            assert done.returncode == 0, code + done.stderr
            printed += done.stderr + done.stdout
    return printed


def gru_source():
    """The manual's GRU, without the call that registers it."""
    [code] = [code for _, code in examples(ROOT / "docs" / "lightning.md") if "class GRU" in code]
    return code.removesuffix('register_network("gru", GRU)\n')


@cache
def gru_class():
    """As a script or a notebook would define it: no other process can import it."""
    names = {"__name__": "__main__"}
    exec(gru_source(), names)
    return names["GRU"]
