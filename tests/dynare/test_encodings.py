"""A file is read as it looks in an editor."""

import pytest

import dsgejax as dj

TEXT = """// Модель, 一般均衡
var y; varexo e;
parameters rho half;
rho = 0.9;
share = 0.5;
half = share * rho;
model; y = half * y(-1) + e; end;
shocks; var e = 1; end;
"""


def loaded(folder, content):
    (folder / "a.mod").write_bytes(content)
    return dj.load_model(folder / "a.mod")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
def test_wide_encodings(tmp_path, encoding):
    assert loaded(tmp_path, TEXT.encode(encoding)).parameters["half"] == 0.45


@pytest.mark.parametrize("space", ["\u200b ", " \ufeff", "\xa0", "\u2060\u202f", "\u200e \xad"])
def test_invisible_characters(tmp_path, space):
    text = TEXT.replace(" ", space).replace("\n", "\n" + space).replace("rho", "r\u200bho", 1)
    assert loaded(tmp_path, text.encode()).parameters["half"] == 0.45


def test_a_label_keeps_the_joiners_of_its_script(tmp_path):
    label = "\u0645\u06cc\u200c\u0634\u0648\u062f"
    text = TEXT.replace("var y;", f"var y (long_name='{label}');")
    assert loaded(tmp_path, text.encode()).labels["y"] == label


@pytest.mark.parametrize("content", [TEXT.encode("utf-32-be"), TEXT.encode("utf-16")[:-1]], ids=["32", "cut"])
def test_what_cannot_be_decoded_is_named(tmp_path, content):
    with pytest.raises(dj.ModelError, match="Save it as UTF-8"):
        loaded(tmp_path, content)
