"""However a text file was saved, it reads the same."""

import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._settings.text import read_text


def read(directory, data):
    path = directory / "job.toml"
    path.write_bytes(data)
    return read_text(path, "job file")


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    comment=st.text("abc éßЖ中一😀", max_size=8),
    encoding=st.sampled_from(["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]),
    mark=st.sampled_from(["", "\ufeff"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    padding=st.sampled_from(["", "\x1a", "\0" * 100]),
)
def test_encodings_line_ends_and_padding_vanish(tmp_path_factory, comment, encoding, mark, line_end, padding):
    text = f"# {comment}\nsize = 32\n\nseed = 1\n"
    data = (mark + text.replace("\n", line_end) + padding).encode(encoding)
    assert read(tmp_path_factory.getbasetemp(), data) == text


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (b"", ""),
        ("# Müller\nseed = 1".encode("cp1252"), "# Müller\nseed = 1"),
        (b"# \xe9\n" + "coupling\u00a0= \u22121".encode(), "# é\ncoupling = -1"),
        ("seed = 1\n".encode("utf-16") + b"\x1a", "seed = 1\n"),
    ],
)
def test_legacy_bytes_and_typography(tmp_path, data, text):
    assert read(tmp_path, data) == text


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(b"seed = 1", mtime=0),
        b"\x89HDF\r\n\x1a\n\0\0\x08",
        b"seed = 1\n\0\0\0size = 4",
        b"\xff\xfea",
    ],
)
def test_binary_files_are_refused(tmp_path, data):
    with pytest.raises(InputError, match=r"job file .* is not a text file"):
        read(tmp_path, data)


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "does not exist"), (".", "is a directory"), ("x" * 300, "cannot be read")],
)
def test_paths_that_cannot_be_read_are_explained(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name, "job file")
