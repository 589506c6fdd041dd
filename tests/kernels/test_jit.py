import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rodd
from rodd._kernels import cache, jit
from rodd._kernels.sources import sources_of

HEADER = "from rodd._kernels.jit import kernel\n"
LIBRARY = Path(rodd.__file__).parent


def start(folder, before=""):
    """The answer of outer.two(), whether it came from the cache, and what was said."""
    script = f"{before}\nimport outer; print(outer.two(), len(outer.two.stats.cache_hits))"
    settings = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    ended = subprocess.run([sys.executable, "-c", script], cwd=folder, env=settings, capture_output=True)
    assert ended.returncode == 0, ended.stderr.decode()
    answer, hits = map(int, ended.stdout.split())
    return answer, bool(hits), ended.stderr.decode()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernels")
    (folder / "constants.py").write_text("ONE = 1")
    (folder / "inner.py").write_text(f"{HEADER}from constants import ONE\n@kernel\ndef one(): return ONE")
    (folder / "outer.py").write_text(f"{HEADER}import inner\n@kernel\ndef two(): return 2 * inner.one()")
    assert start(folder) == (2, False, "")
    return folder


@pytest.fixture
def compiled(original, tmp_path):
    def copy(source, target):  # shutil.copy2 needs a call that Wine lacks.
        shutil.copystat(source, shutil.copyfile(source, target))

    return Path(shutil.copytree(original, tmp_path / "copy", copy_function=copy))


def test_a_cached_kernel_follows_a_constant_in_one_that_it_calls_and_no_other_file(compiled):
    (compiled / "unrelated.py").write_text("ONE = 5")
    assert start(compiled) == (2, True, "")
    (compiled / "constants.py").write_text("ONE = 21")
    assert start(compiled) == (42, False, "")
    assert len(list(compiled.glob("__pycache__/outer*.nbi"))) == 1


def test_the_librarys_kernels_follow_what_they_import():
    tones = sources_of(LIBRARY / "receive/tones.py", "rodd.receive")
    assert {LIBRARY / "air/window.py", LIBRARY / "_kernels/simd.py"} <= tones
    assert not any(path.parent.name == "decode" for path in tones)
    assert LIBRARY / "_kernels/quick_math.py" in sources_of(
        LIBRARY / "modems/wide/mcs.py", "rodd.modems.wide"
    )


def test_an_empty_index_is_compiled_again_and_kept(compiled):
    next(compiled.glob("__pycache__/outer*.nbi")).write_bytes(b"")
    assert [start(compiled), start(compiled)] == [(2, False, ""), (2, True, "")]


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "one bit": lambda content: content[:200] + bytes([content[200] ^ 1]) + content[201:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    ("damage", "killed"), [*((name, False) for name in DAMAGE), *((name, True) for name in list(DAMAGE)[:3])]
)
def test_only_the_damaged_kernel_is_thrown_away(compiled, suffix, damage, killed):
    folder = compiled / "__pycache__"
    if killed:  # before it could record any checksum
        for path in list(folder.glob("*.crc")):
            path.unlink()
    damaged = next(folder.glob(f"outer*.{suffix}"))
    damaged.write_bytes(DAMAGE[damage](damaged.read_bytes()))
    for module in ("inner", "outer"):
        digest = next(folder.glob(f"{module}*.nbi")).name.split(cache.MARK)[1][:10]
        assert cache.make_usable(folder, module, digest)
    assert sorted(path.name[:5] + path.suffix for path in folder.glob(f"*{cache.MARK}*")) == [
        "inner.crc",
        "inner.nbc",
        "inner.nbi",
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size to set")
def test_a_disk_that_takes_no_more_costs_only_time(compiled):
    shutil.rmtree(compiled / "__pycache__")
    answer, _, said = start(compiled, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))")
    assert answer == 2 and said.count("free some disk space") == 1


def test_a_nearly_full_disk_is_not_used(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1 << 20))
    assert not cache.make_usable(tmp_path, "outer", "0" * 10)


def test_a_kernel_that_cannot_be_cached_still_runs_and_says_so(caplog):
    scope = {}
    exec("def double(x):\n    return 2 * x", scope)  # It has no file to be cached beside.
    assert jit.kernel(scope["double"])(21) == 42
    assert "NUMBA_CACHE_DIR" in caplog.text
