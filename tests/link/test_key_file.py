"""`rodd key`, and the file that it makes."""

import click
import pytest
from click.testing import CliRunner

from rodd import InputError, Node
from rodd.key_file import read_key
from rodd.link.cipher import Cipher
from rodd_cli import key
from rodd_cli.link_options import link_options

DIGITS = "0123456789abcdef" * 4


def test_a_key_is_new_private_never_shown_and_never_replaced(tmp_path):
    paths = tmp_path / "a", tmp_path / "b"
    said = [CliRunner().invoke(key.command, [str(path)]).output for path in paths]
    first, second = map(read_key, paths)
    assert first != second and len(first) == 32 and first.hex() not in said[0]
    assert paths[0].stat().st_mode & 0o777 == 0o600
    assert "exists" in str(CliRunner().invoke(key.command, [str(paths[0])]).exception)
    assert read_key(paths[0]) == first


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_key_that_an_editor_has_saved_is_read(tmp_path, encoding):
    (path := tmp_path / "key").touch(0o600)
    path.write_bytes(f" {DIGITS.upper()}\r\n".encode(encoding))
    assert read_key(path).hex() == DIGITS


@pytest.mark.parametrize(
    ("content", "mode", "name", "cause"),
    [
        (DIGITS, 0o640, None, "chmod 600"),
        (DIGITS[:-1], 0o600, None, "64 hexadecimal digits"),
        (DIGITS, 0o600, DIGITS, "not the key"),
        (DIGITS, 0o600, f"{DIGITS}\n", "not the key"),
        (DIGITS, 0o600, "missing", "No such file"),
    ],
)
def test_a_bad_key_file_is_named_without_its_content(tmp_path, content, mode, name, cause):
    (path := tmp_path / "key").write_text(content)
    path.chmod(mode)
    with pytest.raises(InputError, match=cause) as error:
        read_key(name or path)
    assert DIGITS[:16] not in str(error.value)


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
