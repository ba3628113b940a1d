"""The code of the manual, for the tests that run it."""

import re
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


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
