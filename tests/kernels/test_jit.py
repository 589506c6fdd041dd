import subprocess
import sys

from rodd._kernels import jit


def test_a_cached_kernel_follows_a_change_in_one_that_it_calls(tmp_path):
    header = "from rodd._kernels.jit import kernel\n"
    (tmp_path / "outer.py").write_text(f"{header}from inner import one\n@kernel\ndef two(): return 2 * one()")
    for value in (1, 21):
        (tmp_path / "inner.py").write_text(f"{header}@kernel\ndef one(): return {value}")
        command = [sys.executable, "-c", "import outer; print(outer.two())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == 2 * value
    assert len(list(tmp_path.glob("__pycache__/outer*.nbi"))) == 1


def test_a_kernel_that_cannot_be_cached_still_runs_and_says_so(caplog):
    scope = {}
    exec("def double(x):\n    return 2 * x", scope)  # It has no file to be cached beside.
    assert jit.kernel(scope["double"])(21) == 42
    assert "NUMBA_CACHE_DIR" in caplog.text
