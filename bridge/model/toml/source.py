"""Reading a config file as people save it, and filling in environment variables."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from bridge.model.toml.problems import ConfigError, Key

_LARGEST = 16 * 2**20
_DEEPEST = 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_VARIABLE = re.compile(r"\$(\$)?\{([A-Za-z_][A-Za-z0-9_]*)(?::-([^}]*))?\}")
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
# tomllib's time and memory grow with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{100}}", re.MULTILINE)
_COMMENT_LINE = re.compile(r"^[ \t]*+#.*", re.MULTILINE)
_TOO_DEEP = "A value is too long or too deeply nested. Shorten it."


def read_tables(
    path: Path, problems: list[tuple[Key, str]] | None, kind: str = "config"
) -> dict[str, Any]:
    """Environment variables are filled in only if there are `problems` to add to."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise _error(path, f"{error.strerror}. Give the path of a TOML {kind} file.") from None
    if len(data) > _LARGEST:
        raise _error(path, f"It is larger than any {kind}. Give the path of a TOML {kind} file.")
    try:
        text = decoded_text(data)
    except UnicodeDecodeError:
        raise _error(path, "It is not text. Save it as UTF-8.") from None
    text = re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")
    if _ENDLESS_KEY.search(_COMMENT_LINE.sub("", text)):
        raise _error(path, _TOO_DEEP)
    try:
        tables: dict[str, Any] = _expanded(tomllib.loads(text), (), problems)
    except tomllib.TOMLDecodeError as error:
        raise _error(path, _syntax_error(str(error), text)) from None
    except (RecursionError, ValueError):
        raise _error(path, _TOO_DEEP) from None
    return tables


def _error(path: Path, text: str) -> ConfigError:
    return ConfigError(path, [((), text)])


def decoded_text(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252")  # what older Windows editors call ANSI


def _syntax_error(error: str, text: str) -> str:
    """The line itself is never quoted, since it may hold a password."""
    match = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", error, re.DOTALL)
    if not match:
        return f"{error}. Check for a quote or bracket that is never closed."
    cause, line = match[1], text.split("\n")[int(match[2]) - 1]
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        mend = 'Use plain " quotes, not curly ones.'
    elif "\xa0" in line:
        mend = "It holds a no-break space. Type its spaces again."
    elif "\\" in line:
        mend = "Put a Windows path in 'single quotes'."
    elif "twice" in cause or "overwrite" in cause:
        mend = "Each key and table may appear only once."
    elif re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        mend = "Write true and false in lower case."
    elif line.lstrip().startswith("["):
        mend = 'A table is named like [drives.pump1], with letters, digits, "_" and "-".'
    else:
        mend = 'Write key = value, with text and durations in quotes: poll = "100ms".'
    return f"line {match[2]}, column {match[3]}: {cause}. {mend}"


def _expanded(value: Any, key: Key, problems: list[tuple[Key, str]] | None) -> Any:
    """With ${NAME} and ${NAME:-default} filled in. $${NAME} stands for that text itself."""
    if len(key) > _DEEPEST:
        raise RecursionError
    if isinstance(value, dict):
        return {name: _expanded(item, (*key, name), problems) for name, item in value.items()}
    if isinstance(value, list):
        return [_expanded(item, key, problems) for item in value]
    if not isinstance(value, str) or problems is None:
        return value

    def fill(match: re.Match[str]) -> str:
        escaped, name, default = match.groups()
        if escaped:
            return match[0][1:]
        if default is not None:
            return os.environ.get(name) or default
        if name not in os.environ:
            mend = f"Set it, or give a default: ${{{name}:-value}}."
            problems.append((key, f"The environment variable {name} is not set. {mend}"))
        return os.environ.get(name, match[0])

    # Past the last brace, each "${NAME:-" would search the rest of the text in vain.
    end = value.rfind("}") + 1
    return _VARIABLE.sub(fill, value[:end]) + value[end:]
