"""Text files as people save them."""

import codecs
import re
from pathlib import Path
from typing import Any

from ..engine.parameters import limits
from .yaml_text import parse_yaml

_PASTED = str.maketrans("\u00a0\u2009\u202f\u2212", "   -", "\ufeff\u200b\x1a")


def read_text(path: Path) -> str:
    """A file's text, as `decode` gives it. A file that cannot be read is a ValueError."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limits.FILE_BYTES:
        raise ValueError(f"{path} is larger than the limit of {limits.FILE_BYTES / 1e6:g} MB; is it the right file?")
    return decode(data)


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or a Western code page, with any line ending."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def as_typed(text: str) -> str:
    """Without the odd spaces, minus signs, invisible marks and fences of text pasted from a page or a mail."""
    return re.sub(r"(?m)^```\w*$", "", text.translate(_PASTED))


def read_yaml(path: Path) -> Any:
    """Raises ValueError with the line of a fault."""
    return parse_yaml(as_typed(read_text(path)), str(path))


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8-sig"
