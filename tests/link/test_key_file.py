"""`rodd key`, and the file that it makes."""

import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from rodd import InputError, Node
from rodd.key_file import read_key, write_key
from rodd.link.cipher import Cipher
from rodd_cli import key
from rodd_cli.link_options import link_options

DIGITS = "0123456789abcdef" * 4


def test_a_key_is_new_private_never_shown_and_never_replaced(tmp_path):
    paths = tmp_path / "a", tmp_path / "b"
    said = [CliRunner().invoke(key.command, [str(path)]).output for path in paths]
    first, second = map(read_key, paths)
    assert first != second and len(first) == 32 and first.hex() not in said[0]
    assert sys.platform == "win32" or paths[0].stat().st_mode & 0o777 == 0o600
    assert "exists" in str(CliRunner().invoke(key.command, [str(paths[0])]).exception)
    assert read_key(paths[0]) == first


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_key_that_an_editor_has_saved_is_read(tmp_path, encoding):
    write_key(path := tmp_path / "key")
    path.write_bytes(f" {DIGITS.upper()}\r\n".encode(encoding))
    assert read_key(path).hex() == DIGITS


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (None, "64 hexadecimal digits"),
        (DIGITS, "not the key"),
        (f"{DIGITS}\n", "not the key"),
        (DIGITS[:-1], "No such file"),
        (f"0x{DIGITS}", "No such file"),
        (f"{DIGITS[:16]} is my pass phrase", "No such file"),
    ],
)
def test_a_bad_key_is_refused_and_not_shown(tmp_path, name, cause):
    write_key(path := tmp_path / "key")
    path.write_text(DIGITS[:-1])
    with pytest.raises(InputError, match=cause) as error:
        read_key(name or path)
    assert DIGITS[:16] not in str(error.value)


@pytest.mark.parametrize("words", [[DIGITS], ["key", DIGITS], ["key", "a", DIGITS], ["decode", DIGITS]])
def test_a_key_in_the_wrong_place_is_not_echoed(tmp_path, words):
    ended = subprocess.run([sys.executable, "-m", "rodd_cli", *words], cwd=tmp_path, capture_output=True)
    assert ended.returncode and b"Error: " in ended.stderr and DIGITS[:16].encode() not in ended.stderr
    assert not list(tmp_path.iterdir())


@pytest.fixture
def shared_key():
    """In a folder that anyone can reach, which pytest's are not."""
    if sys.platform != "linux":
        pytest.skip("modes and access lists as Linux has them")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o755)
        write_key(path := Path(folder, "key"))
        yield path


def is_accepted(path):
    try:
        return len(read_key(path)) == 32
    except InputError as error:
        assert f"chmod 600 {path}" in str(error)
        return False


@pytest.mark.parametrize(
    ("folder", "mode", "accepted"),
    [
        (0o755, 0o600, True),
        (0o711, 0o604, False),
        (0o755, 0o602, False),
        (0o700, 0o440, True),
        (0o700, 0o644, True),
    ],
)
def test_a_key_is_judged_by_its_folder_too(shared_key, folder, mode, accepted):
    shared_key.chmod(mode)
    shared_key.parent.chmod(folder)
    assert is_accepted(shared_key) == accepted


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_link_in_a_private_folder_does_not_hide_a_public_key(shared_key, link):
    shared_key.chmod(0o644)
    (private := shared_key.parent / "private").mkdir(0o700)
    link(shared_key, private / "key")
    assert not is_accepted(private / "key")


@pytest.mark.parametrize(("members", "accepted"), [(["me"], True), (["me", "other"], False), ([], False)])
def test_a_group_may_read_a_key_if_nobody_else_is_in_it(shared_key, monkeypatch, members, accepted):
    import grp
    import pwd

    ids = {"me": os.geteuid(), "other": 54321}
    users = [pwd.struct_passwd((name, "", number, 54321, "", "", "")) for name, number in ids.items()]
    monkeypatch.setattr(pwd, "getpwall", lambda: users)
    monkeypatch.setattr(grp, "getgrgid", lambda number: grp.struct_group(("staff", "", number, members)))
    if not shared_key.stat().st_gid:  # Root's own group is known to have nobody unlisted.
        os.chown(shared_key, -1, 50)
    shared_key.chmod(0o640)
    assert is_accepted(shared_key) == accepted


@pytest.mark.parametrize("for_another", [False, True])
def test_an_access_list_counts_for_whom_it_names(shared_key, for_another):
    """This is how systemd hands a key to a service's user, and it shows as mode 0440."""
    user, nobody = 54321 if for_another else os.geteuid(), 0xFFFFFFFF
    entries = [(0x1, 4, nobody), (0x2, 4, user), (0x4, 0, nobody), (0x10, 4, nobody), (0x20, 0, nobody)]
    packed = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)
    os.setxattr(shared_key, "system.posix_acl_access", packed)
    assert shared_key.stat().st_mode & 0o777 == 0o440 and is_accepted(shared_key) != for_another


def test_no_encrypt_is_refused_without_a_key(tmp_path):
    CliRunner().invoke(key.command, [path := str(tmp_path / "key")])
    command = click.command()(link_options(lambda **_: None))
    assert CliRunner().invoke(command, ["--no-encrypt", "--key", path]).exit_code == 0
    assert "needs --key" in CliRunner().invoke(command, ["--no-encrypt"]).output
    with pytest.raises(InputError, match="needs a key"):
        Node(1, encrypt=False)


def test_a_node_takes_the_file_for_its_key(tmp_path):
    CliRunner().invoke(key.command, [str(path := tmp_path / "key")])
    node = Node(1, key=path)
    node.send(b"secret")
    assert Cipher(read_key(path), True).open(1, node.link.pull(0).data).endswith(b"secret")
