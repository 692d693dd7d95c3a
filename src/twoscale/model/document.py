"""From the bytes of a file, as people really save and type it, to TOML data."""

from __future__ import annotations

import codecs
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from twoscale import limits
from twoscale.errors import InputError
from twoscale.model.syntax_errors import not_a_name
from twoscale.model.tokens import NAME, normalise

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PIECE = re.compile(
    r"(?P<kept>\#.*|\"\"\"(?:\\[\s\S]|[^\\])*?\"{3,5}|'''[\s\S]*?'{3,5}"
    r"|\"(?:\\.|[^\"\\\n])*\"|'[^'\n]*')"
    r"|[“”„«\"](?P<double>[^“”„\"»\n]*)[“”»\"]"
    r"|[‘’‚'](?P<single>[^‘’'\n]*)[‘’']"
    r"|(?P<space>[^\S\n])"
    r"|(?P<word>[^\s=,\[\]{}#\"'“”„«‘’‚]+)"
)
_STRAY = re.compile("[\udc80-\udcff]")
# Western words have accents here and there, and not on three letters in a row.
_FOREIGN = re.compile("[\udca1-\udcff][^\x00-\x7f]{2}|[^\x00-\x7f]{2}[\udca1-\udcff]")
_FENCE = re.compile(r"\A\s*```\w*$|^```\s*\Z", re.MULTILINE)
_PLAIN_NUMBER = re.compile(r"([-+]?)([0-9]*)\.?([0-9]*)([eE][-+]?[0-9]+)?")
_KEY = re.compile(r"[\w.\s-]*")
_ESCAPES = {
    "b": "a backspace",
    "f": "a page break",
    "n": "a line break",
    "r": "a line break",
    "t": "a tab",
}
# The LaTeX commands that begin with one of those letters.
_COMMAND = re.compile(
    r"\\(?:beta|bar|big|begin|frac|forall|nu|nabla|neq|rho|right[a-z]*|rm|tau|theta|times|tfrac"
    r"|tilde|text[a-z]*|tanh?|to)(?![a-z])|\\\\"
)
_BACKSLASH = (
    "a backslash in double quotes starts an escape: in a formula write nu for \\nu and (a)/(b) for "
    "\\frac{a}{b}, and put other text in single quotes"
)
_POSITION = re.compile(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", re.DOTALL)


def read_bytes(path: str | Path, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit:,} bytes")
    return data


def decode(data: bytes, origin: str) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess (Windows-1252)."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"{origin}: byte {error.start} is not valid {encoding}") from None
        text, guessed = _as_western(data, origin), True
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{origin}: this is not a text file")
    return text, guessed


def _as_western(data: bytes, origin: str) -> str:
    """Read what is not UTF-8 as Windows-1252, unless it looks like another alphabet."""
    text = data.decode("utf-8", errors="surrogateescape")
    for number, line in enumerate(text.splitlines(), 1):
        if _FOREIGN.search(line.partition("#")[0]):
            raise InputError(f"{origin}: line {number}: the code page is unknown; save it as UTF-8")
    return _STRAY.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Return the data, with decimals exact. Slips of typing that have one reading are mended."""
    text = re.sub("\r+\n?", "\n", text.lstrip("\ufeff"))
    try:
        try:
            return tomllib.loads(text, parse_float=Decimal)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_PIECE.sub(_mend, _FENCE.sub("", text)), parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{origin}: {_explain(str(error), text)}") from None
    except RecursionError:
        raise InputError(f"{origin}: lists or tables are nested past the limit") from None
    except (ValueError, ArithmeticError):
        raise InputError(
            f"{origin}: a number has more digits than the limit of {limits.NUMBER_DIGITS:,}"
        ) from None


def _mend(piece: re.Match[str]) -> str:
    """Straighten quotes, quote a Greek key, and complete numbers such as .5 or −2."""
    text = piece[piece.lastgroup or 0]
    if piece.lastgroup == "double":
        return f'"{text}"'
    if piece.lastgroup == "single":
        return f"'{text}'"
    if piece.lastgroup == "space":
        return " "
    if piece.lastgroup != "word":
        return text
    word = normalise(text)
    if piece.string[piece.end() : piece.end() + 80].lstrip().startswith("="):
        return f'"{word}"' if not word.isascii() and NAME.fullmatch(word) else word
    number = _PLAIN_NUMBER.fullmatch(word)
    if number and (number[2] or number[3]):
        sign, whole, fraction, exponent = number.groups("")
        # 007 or 1,000 in a list has no sure reading, so TOML refuses it.
        return f"{sign}{whole or 0}{'.' + fraction if fraction else ''}{exponent}"
    if word.lower() in ("true", "false", "inf"):
        return word.lower()
    return "inf" if word in ("∞", "+∞") else word


def _explain(message: str, text: str) -> str:
    if text.lstrip().startswith("<"):
        return "this is XML, not a model file; `twoscale import` converts SBML"
    found = _POSITION.fullmatch(message)
    if found is None:
        return f"not valid TOML: {message}"
    lines = text.rstrip().split("\n")
    number = min(int(found[2] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    cause = found[1][0].lower() + found[1][1:]
    remedy = "the key is given twice" if "overwrite" in cause else _remedy(line, cause)
    return f"line {number}: not valid TOML: {cause}{remedy and '; '}{remedy}: {line[:100]!r}"


def _remedy(line: str, cause: str) -> str:
    key, equals, value = (part.strip() for part in line.partition("="))
    if equals and not _KEY.fullmatch(key) and key[:1] not in "[{#\"'" and not NAME.fullmatch(key):
        return not_a_name(key)
    if "\\" in value:
        return _BACKSLASH
    if value.count('"') % 2 and "\\n" in cause:
        return 'a closing " is missing; text that runs over several lines needs """ at both ends'
    bare = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line)
    if re.search(r"=\s*[-+]?\d+[,·⋅ ]\d|\d,0\d|\d·\d+\s*[],}]", bare):
        return "write numbers with a decimal point and no separators, as in 1000.5"
    if re.search(r"=\s*[\d.]+\s*(?:[–—±]|\.\.|to\b)", bare):
        return "a range is written as in k = { value = 1, range = [0.5, 2] }"
    if re.search(r"=\s*[\d.]+(?:\s*%|\s+[^\W\d]|\s*/\s*(?:day|week|month|year|hour)\b)", bare):
        return "write one number, such as 1.5e-3, or 0.05 for 5%; a unit belongs in a comment"
    if re.search(r"=\s*[^\"'\s\[{][^\"']*$", line.split("#")[0]):
        return 'a formula or a text needs quotes, as in k = "1/3"'
    return ""


def latex_escapes(text: str) -> list[str]:
    """Return a warning for each line on which TOML reads a LaTeX command as an escape."""
    found: dict[int, str] = {}
    for piece in _PIECE.finditer(text) if _COMMAND.search(text) else ():
        escaped = piece["double"] or piece[0].startswith('"')
        for command in _COMMAND.finditer(piece[0]) if escaped else ():
            if command[0] == "\\\\":
                continue
            line = text.count("\n", 0, piece.start() + command.start()) + 1
            letter, rest = command[0][1], command[0][2:]
            read = f"'{command[0]}' is read as {_ESCAPES[letter]} followed by '{rest}'"
            found.setdefault(line, f"line {line}: {read}; {_BACKSLASH}")
    return list(found.values())
