import codecs

import pytest

from agentsim.errors import InputError
from agentsim.files.text import read_text

TEXT = 'name = "Zürich €"\nseed = 1\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_endings_give_the_same_text(tmp_path, codec, ending):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(codec))
    assert read_text(tmp_path / "a", 1000) == TEXT


def test_a_named_or_declared_code_page_is_used(tmp_path):
    declared = '<?xml version="1.0" encoding="windows-1251"?><a>Москва</a>'
    (tmp_path / "a").write_bytes("Москва".encode("cp1251"))
    (tmp_path / "b").write_bytes(declared.encode("cp1251"))
    assert read_text(tmp_path / "a", 1000, "cp1251") == "Москва"
    assert read_text(tmp_path / "b", 1000) == declared


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"x" * 101, None, "beyond the limit of 100"),
        (b"\x1f\x8b\x08", None, "cannot be read as a gzip file"),
        (b"\x01\x02\x03", None, "binary data"),
        ("é\nü\n".encode() + b"\xe9", None, "line 3.*not valid utf-8"),
        (b"abc", "hex", "not a known encoding"),
        (codecs.BOM_UTF8 + b"abc", "cp1251", "is in utf-8, not cp1251"),
    ],
)
def test_unusable_content_is_refused(tmp_path, content, encoding, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", 100, encoding)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    (tmp_path / "patients.csv").touch()
    with pytest.raises(InputError, match=r"no such file. Did you mean 'patients.csv'"):
        read_text(tmp_path / "patient.csv", 100)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 100)
