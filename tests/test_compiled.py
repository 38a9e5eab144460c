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
