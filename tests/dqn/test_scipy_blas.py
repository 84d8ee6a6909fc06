import subprocess
import sys

import pytest

ALONE = "from dqn.scipy_blas import cython_blas; ours = cython_blas()"
WHOLE = "import scipy.linalg.cython_blas"


@pytest.mark.parametrize("imports", [(ALONE, WHOLE), (WHOLE, ALONE)])
def test_it_is_scipys_own_module_whichever_is_imported_first(imports):
    checks = "assert scipy.linalg.cython_blas is ours", "assert scipy.linalg.solve([[2.0]], [6.0]) == 3"
    subprocess.run([sys.executable, "-c", "\n".join([*imports, *checks])], check=True)
