import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cgad

PACKAGE = Path(cgad.__file__).parent
MODULE = """
from cgad.stats.jit import compiled

@compiled()
def double(x):
    return 2 * x

@compiled("f8(f8)", nogil=True)
def quadruple(x):
    return double(double(x))

print(quadruple(1.5))
"""


def test_no_module_compiles_without_the_shared_decorator():
    direct = re.compile(r"from numba\b.* import|\bnumba\.(?!config\b)\w|import numba as")
    found = [path.name for path in PACKAGE.rglob("*.py") if direct.search(path.read_text())]
    assert found == ["jit.py"]


@pytest.mark.parametrize("writable", [True, False])
def test_code_is_cached_where_it_can_be_and_runs_where_it_cannot(tmp_path, writable):
    """Files stand where the folders would be made, since no permission stops root."""
    (tmp_path / "kernel.py").write_text(MODULE)
    home = tmp_path / "home"
    home.touch()
    if not writable:
        (tmp_path / "__pycache__").touch()
    variables = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, tmp_path / "kernel.py"],
        env=os.environ | variables | {"PYTHONPATH": str(PACKAGE.parent)},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "6.0\n", done.stderr
    assert done.stderr.count("NUMBA_CACHE_DIR") == (0 if writable else 1)
    assert len(list(tmp_path.rglob("*.nbi"))) == (2 if writable else 0)
