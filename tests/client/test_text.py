import pytest

from phaseless import text
from phaseless.errors import InputError
from tests.client.resaved import RESAVED


@pytest.mark.parametrize(
    ("token", "value"),
    [
        ("1.5D-3", 1.5e-3),
        ("−.5", -0.5),
        ("+2.", 2),
        ("0.25-100", 0.25e-100),
        ("2.1*^-6", 2.1e-6),
        ("１．５", 1.5),
    ],
)
def test_numbers(token, value):
    assert text.number(token) == value


@pytest.mark.parametrize(
    "token", ["", "nan", "inf", "1e999", "1_0", "1,5", "10⁻³", "1.0-2", "0x10", "٣", "1/2"]
)
def test_what_is_no_number(token):
    with pytest.raises(ValueError, match="not a number"):
        text.number(token)


@pytest.mark.parametrize(
    ("line", "columns"),
    [
        ("H 0,5 -1,25 0", ["H", "0.5", "-1.25", "0"]),
        ("H 0,1,2", ["H", "0", "1", "2"]),
        ("H, 0.5,1.5, 2", ["H", "0.5", "1.5", "2"]),
    ],
)
def test_commas(line, columns):
    assert text.split_columns(line) == columns


@pytest.mark.parametrize("way", RESAVED)
def test_pieces_are_the_whole_text_cut_at_line_ends(way, tmp_path):
    data = RESAVED[way]("a line of -1.5 Å\n" * 40)
    (tmp_path / "file").write_bytes(data)
    pieces = list(text.read_in_pieces(tmp_path / "file", size=50))
    assert len(pieces) > 5
    assert all(piece.endswith("\n") for piece in pieces[:-2])
    assert "".join(pieces).split() == text.decode(data).split()


@pytest.mark.parametrize(
    ("name", "saved", "local"),
    [("Ångström", "cp1252", "UTF-8"), ("Вода", "cp1251", "cp1251"), ("水の表", "cp932", "cp932")],
)
def test_legacy_code_pages(name, saved, local, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: local)
    assert (text.decode(name.encode(saved)), text.guessed_encoding(name.encode(saved))) == (name, saved)
    assert (text.decode(name.encode()), text.guessed_encoding(name.encode())) == (name, None)


def test_a_stray_byte_spoils_only_itself():
    assert text.decode("Ångström ".encode() + b"\xe9") == "Ångström \ufffd"


@pytest.mark.parametrize("data", [b"\x89HDF\r\n\x1a\n\0\0", b"\x1f\x8b\x08abc", "text".encode("utf-16")[:-1]])
def test_binary_and_damaged_files_are_refused(data):
    with pytest.raises(InputError, match=r"binary|damaged") as refusal:
        text.decode(data, "molecule.file")
    assert refusal.value.field == "molecule.file"
