"""Text in whatever encoding it was saved."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from relaysim.errors import RelaysimError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1251", "cp866", "gbk")
_COMMON_CYRILLIC = set("оеаинтсрвлкмдпуяызб")
_COMMON_SIGNS = set("°µ×²³±–—‘’“”«»№€§·…\u00a0")


class Decoded(NamedTuple):
    text: str
    guessed: str | None
    """The code page, when the file did not say and it is not UTF-8."""


def read_bytes(path: Path, limit: int, error: type[RelaysimError]) -> bytes:
    try:
        if path.is_dir():
            raise error(f"{path}: this is a folder; name a file")
        if (size := path.stat().st_size) > limit:
            raise error(f"{path}: {size / 1e6:,.0f} MB is more than the limit of {limit / 1e6:,.0f} MB")
        with path.open("rb") as file:
            return file.read() if size else file.read(limit)
    except FileNotFoundError:
        raise error(f"{path}: no such file; check the name and the folder") from None
    except OSError as problem:
        raise error(f"{path}: cannot be read: {problem.strerror}") from None


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zeros of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 and head[1 - offset :: 2].count(0) < len(head) / 20:
            return encoding
    return None


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    """Decode, and end every line with LF. Raises LookupError or UnicodeError for a wrong `encoding`."""
    guessed = None
    if encoding:
        text = data.decode(encoding)
    elif marked := unicode_encoding(data):
        text = data.decode(marked, "replace")
    else:
        text = data.decode("utf-8", "replace")
        strays, non_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
        if strays > non_ascii / 4:  # fewer are damage to a UTF-8 file, not a code page
            guessed = max(_CODE_PAGES, key=lambda page: _plausibility(data[:65536].decode(page, "replace")))
            text = data.decode(guessed, "replace")
    return Decoded(re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff")).replace("\x1a", ""), guessed)


def _plausibility(text: str) -> float:
    """How much the non-ASCII runs look like words. Channel names are too short for general detectors."""
    score = 0.0
    for match in re.finditer(r"[^\x00-\x7f]+", text):
        run, neighbours = match[0], text[max(match.start() - 2, 0) : match.start()] + text[match.end() :][:2]
        in_latin_word = bool(re.search("[A-Za-z].*[a-z]|[a-z].*[A-Za-z]", neighbours))
        for before, letter in zip(" " + run, run, strict=False):
            script = unicodedata.name(letter, "?").split()[0]
            if script == "CJK":
                first_byte = letter.encode("gb2312", "replace")[0]
                score += (2.4 if 0xB0 <= first_byte <= 0xD7 else -1) - (2 if in_latin_word else 0) / len(run)
            elif "а" <= letter.lower() <= "я":
                score += 1.25 if letter.lower() in _COMMON_CYRILLIC else 0.6
                score -= 2 * (before.islower() and letter.isupper()) + (in_latin_word and len(run) < 3)
            elif script == "LATIN":
                score += 1.1 if len(run) < 3 else -0.5
            else:
                inside_word = text[match.start() - 1].isalpha() and text[match.end() :][:1].isalpha()
                score += 1.3 if letter in _COMMON_SIGNS and len(run) < 3 and not inside_word else -2
    return score


def printable(text: object) -> str:
    """Text without the control characters that could steer a terminal."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "?", str(text))


def counted(count: int, thing: str) -> str:
    """ "1 record", or "1,200 records"."""
    return f"{count:,} {thing}{'s' * (count != 1)}"
