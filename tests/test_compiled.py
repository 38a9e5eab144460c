import os
import subprocess
import sys

SCRIPT = """
import numba
from strayfit.support.compiled import with_sound_cache

@numba.njit(cache=True)
def double(x):
    return 2 * x

print(with_sound_cache(double, lambda: double(21)))
"""


def test_a_damaged_compiler_cache_is_made_again(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.check_output([sys.executable, script], env=environment)
    (compiled,) = tmp_path.rglob("*.nbc")
    compiled.write_bytes(compiled.read_bytes()[:100])
    assert subprocess.check_output([sys.executable, script], env=environment).strip() == b"42"


KERNEL = """
import numba
from strayfit.support.compiled import versioned
from strayfit.between import FACTOR

@numba.njit(cache=True)
@versioned
def scaled(x):
    return FACTOR * x
"""
IN_A_COPY = """
import pathlib, strayfit
from strayfit.support import compiled
compiled.PACKAGE = pathlib.Path.cwd()
strayfit.__path__.append(".")
import kernel
print(kernel.scaled(7))
"""


def test_a_kernel_follows_an_edit_to_a_file_that_it_reaches_through_another(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "between.py").write_text("from strayfit.constants import FACTOR")
    for factor in (2, 3):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        said = subprocess.check_output([sys.executable, "-B", "-c", IN_A_COPY], cwd=tmp_path)
        assert int(said) == 7 * factor
