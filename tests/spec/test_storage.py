"""A specification's file, as editors and word processors save it."""

import pytest

import cmformula as cm

TEXT = 'format = 1\ntreatment = "A ~ größe"  # it\'s so\noutcome = "Y ~ A + `a\u00a0b`"\n'
SPEC = cm.Spec("A ~ größe", "Y ~ A + `a\u00a0b`")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(("old", "new"), [("\n", "\r\n"), (" = ", "\u00a0=\u202f"), ("\n", "\r")])
def test_encodings_line_ends_and_pasted_spaces(tmp_path, encoding, old, new):
    (tmp_path / "spec.toml").write_bytes(TEXT.replace(old, new).encode(encoding))
    assert cm.Spec.from_toml(tmp_path / "spec.toml") == SPEC


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace('"A ~ größe"', "“A ~ x”").encode(), "Line 2 holds '“' .left double quot"),
        (TEXT.encode("cp1252"), r"\(line 2\). Save it as UTF-8"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, content, message):
    (tmp_path / "spec.toml").write_bytes(content)
    with pytest.raises(cm.SpecError, match=message):
        cm.Spec.from_toml(tmp_path / "spec.toml")


def test_a_block_copied_with_its_fence(tmp_path):
    (tmp_path / "spec.toml").write_text(f"```toml\n{TEXT}```\n", encoding="utf-8")
    assert cm.Spec.from_toml(tmp_path / "spec.toml") == SPEC
