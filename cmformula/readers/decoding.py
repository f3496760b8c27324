"""From bytes to text."""

from __future__ import annotations

import codecs
import re

from cmformula.readers.request import Request

# UTF-32 stands first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    "--encoding, such as cp1252 (Western), cp1250 (Central European), cp1251 (Cyrillic), "
    "cp932 (Japanese) or mac-roman"
)


def decode(content: bytes, request: Request) -> str:
    """The text, with "\\n" at the end of each line and no byte-order marks."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or request.encoding or _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = content.count(b"\n", 0, start) + 1
        if encoding is None:
            text = _western(content, start, line, request)
        else:
            remedy = "Save it again as UTF-8." if marked else f"Give {_CODE_PAGES}."
            raise request.error(f"line {line} is not valid {encoding}. {remedy}") from error
    _refuse_binary(text, request)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, which shows in where the zero bytes stand."""
    start = content[:4096]
    zeros = [start[offset::4].count(0) > len(start) / 16 for offset in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _western(content: bytes, start: int, line: int, request: Request) -> str:
    """Text that is not UTF-8, as Windows-1252 if that is plausible. No file names its code page."""
    text = content.decode("cp1252", errors="replace")
    _refuse_binary(text, request)
    word = re.split(r'[\s,;|"]', text[max(start - 15, 0) : start])[-1]
    word += re.split(r'[ \t\r\n,;|"]', text[start : start + 15])[0]
    other_script = re.search(rb"[\x80-\xff]{4}", content)
    partly_utf8 = re.search(rb"[\xc2\xc3][\x80-\xbf]", content)
    if other_script or partly_utf8 or "\ufffd" in text:
        raise request.error(
            f"line {line} is not UTF-8, and the file does not look like Western text either "
            f"(it would hold {word!r}). Give {_CODE_PAGES}."
        )
    request.note(
        f"The file is not UTF-8 and was read as cp1252, which gives {word!r} in line {line}. "
        f"Confirm or correct this with {_CODE_PAGES}.",
        code="encoding-guessed",
    )
    return text


def _refuse_binary(text: str, request: Request) -> None:
    if "\0" in text or len(re.findall(r"[\x02-\x08\x0e-\x19]", text[:4096])) > 4:
        raise request.error(
            "it holds binary data of no known format. Export the table as CSV or, if it is "
            "text, give its --encoding."
        )
