"""Installing by wheel, by git URL and by CMake, and running the result outside the checkout.

All three start from one sdist, which so proves complete. Nothing is downloaded: each new environment borrows
this one's third-party packages, and nothing of gr-rodd.
"""

import filecmp
import json
import os
import shutil
import site
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import rodd

ROOT = Path(__file__).parents[2]
BLOCKS = sorted(path.name for path in (ROOT / "gr-rodd" / "blocks").glob("*.yml"))
FLOWGRAPHS = sorted(path.name for path in (ROOT / "grc").glob("*.grc"))
LOOPBACK = ("loopback", "--nodes", "2", "--ideal", "--duration", "2", "--json")
TIMEOUT = 500  # Enough to compile every kernel on a busy machine, should no cache fit.

pytestmark = pytest.mark.timeout(TIMEOUT + 100)


def call(*arguments, cwd="/", check=True):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(
        [str(argument) for argument in arguments],
        cwd=cwd,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


class Environment:
    """A virtual environment with our dependencies, less those in `without`."""

    def __init__(self, path, without=()):
        call(sys.executable, "-m", "venv", "--without-pip", path)
        self.python, self.rodd = path / "bin" / "python", path / "bin" / "rodd"
        (self.packages,) = path.glob("lib/python3*/site-packages")
        borrowed = path / "borrowed"
        borrowed.mkdir()
        folders = [*site.getsitepackages(), *filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))]
        for entry in (entry for folder in map(Path, folders) for entry in folder.glob("*")):
            link = borrowed / entry.name
            if "rodd" not in entry.name and entry.name not in without and not link.is_symlink():
                link.symlink_to(entry)
        (self.packages / "borrowed.pth").write_text(f"{borrowed}\n")
        assert call(self.python, "-c", "import rodd", check=False).returncode

    def pip(self, *arguments):
        call(self.python, "-m", "pip", *arguments)

    def install(self, what):
        self.pip("install", "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", what)
        lend_kernels(self.packages / "rodd")


def lend_kernels(installed):
    """Compiling takes a minute. The same sources give the same kernels, so the checkout's will do."""
    ours = Path(rodd.__file__).parent
    for source in ours.rglob("*.py"):
        copy = installed / source.relative_to(ours)
        assert filecmp.cmp(source, copy, shallow=False)
        shutil.copystat(source, copy)
        for cached in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(cached, copy.parent / "__pycache__")


def check_installation(command, packages):
    result = json.loads(call(command, *LOOPBACK).stdout)
    assert result["delivered"] == result["expected"] > 0 and result["wrong"] == 0
    assert rodd.__version__ in call(command, "--version").stdout
    blocks = packages / "gnuradio" / "rodd"
    assert BLOCKS and sorted(os.listdir(blocks / "blocks")) == BLOCKS
    assert FLOWGRAPHS and sorted(os.listdir(blocks / "flowgraphs")) == FLOWGRAPHS
    assert os.listdir(packages / "gnuradio") == ["rodd"]


def build(kind, source, folder):
    call(sys.executable, "-m", "build", "--no-isolation", f"--{kind}", "--outdir", folder, source)
    (product,) = folder.iterdir()
    return product


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    return build("sdist", ROOT, tmp_path_factory.mktemp("sdist"))


@pytest.fixture
def source(sdist, tmp_path):
    with tarfile.open(sdist) as archive:
        archive.extractall(
            tmp_path / "source", **{"filter": "data"} if hasattr(tarfile, "data_filter") else {}
        )
    (folder,) = (tmp_path / "source").iterdir()
    return folder


@pytest.mark.slow
def test_from_a_wheel(source, tmp_path):
    environment = Environment(tmp_path / "env")
    environment.install(build("wheel", source, tmp_path / "dist"))
    shutil.rmtree(source)
    check_installation(environment.rodd, environment.packages)
    call(environment.rodd, "grc", "loopback_headless", "--compile", tmp_path / "compiled")
    assert list((tmp_path / "compiled").glob("*.py"))


@pytest.mark.slow
def test_from_a_git_url(source, tmp_path):
    settings = (
        "user.name=test",
        "user.email=test@example.org",
        "commit.gpgsign=false",
        "core.hooksPath=/dev/null",
    )
    git = ["git", *(part for setting in settings for part in ("-c", setting))]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "All"]):
        call(*git, *arguments, cwd=source)
    environment = Environment(tmp_path / "env")
    environment.install(f"git+{source.as_uri()}")
    shutil.rmtree(source)
    check_installation(environment.rodd, environment.packages)


def test_from_a_cmake_prefix_and_uninstalling(source, tmp_path):
    python, prefix, folder = Environment(tmp_path / "env").python, tmp_path / "a prefix", tmp_path / "build"
    options = f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPYTHON_EXECUTABLE={python}"
    assert "fetch" not in call("cmake", "-S", source, "-B", folder, *options).stdout
    call("cmake", "--build", folder)
    call("cmake", "--install", folder)
    (packages,) = prefix.glob("lib/python3*/site-packages")
    lend_kernels(packages / "rodd")
    away = source.rename(tmp_path / "away")
    check_installation(prefix / "bin" / "rodd", packages)
    assert sorted(os.listdir(prefix / "share/gnuradio/grc/blocks")) == BLOCKS

    away.rename(source)
    other = packages / "gnuradio" / "other.py"
    other.touch()
    call("cmake", "--build", folder, "--target", "uninstall")
    assert [path for path in prefix.rglob("*") if path.is_file()] == [other]
    assert sorted(packages.rglob("*")) == [other.parent, other]


def test_cmake_names_what_is_missing(tmp_path):
    def configure(name, without):
        python = Environment(tmp_path / name, without).python
        options = f"-DPYTHON_EXECUTABLE={python}", "-DRODD_FETCH_DEPENDENCIES=OFF"
        result = call("cmake", "-S", ROOT, "-B", tmp_path / name / "build", *options, check=False)
        return result.returncode, " ".join(result.stderr.split())

    status, said = configure("bare", ["gnuradio"])
    assert status and "apt install gnuradio" in said
    soxr = [entry.name for folder in site.getsitepackages() for entry in Path(folder).glob("soxr*")]
    status, said = configure("partial", soxr)
    assert not status and "has: soxr>=" in said


LIBRARY_ALONE = """
import importlib.util, numpy as np, rodd
assert "site-packages" in rodd.__file__ and not importlib.util.find_spec("gnuradio.gr")
books = [rodd.Codebook(address, "bench") for address in (2, 3)]
received = books[0].codeword(5) * 0.3j + books[1].codeword(900) + np.random.default_rng(0).normal(0, 0.01, 96)
print(*rodd.Decoder(books).decode(received, np.zeros(96, bool)).messages)
"""


def test_without_gnu_radio(source, tmp_path):
    environment = Environment(tmp_path / "env", without=["gnuradio", "pmt"])
    environment.install(source)
    assert call(environment.python, "-c", LIBRARY_ALONE).stdout == "5 900\n"
    recording = ROOT / "tests" / "data" / "recording-v1.sigmf.xz"
    assert "2: version 1 from 2" in call(environment.rodd, "decode", recording).stdout
    refusal = call(environment.rodd, "loopback", check=False)
    assert refusal.returncode == 1 and refusal.stderr.count("\n") == 1
    assert "apt install gnuradio" in refusal.stderr
