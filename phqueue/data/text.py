"""Reading files as people save them: the one place where bytes become text."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from phqueue.common import limits
from phqueue.common.errors import InputError, within

PathLike = str | os.PathLike[str]

_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3,}|[ÂÃ][^\0-\x7f]")  # how other pages look when read as Windows-1252
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: PathLike, most: int) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > most
            chunks: list[bytes] = []
            while not too_large and (chunk := file.read(2**20)):
                chunks.append(chunk)
                too_large = len(chunks) * 2**20 > most
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}; check the path") from None
    if too_large:
        raise InputError(f"the file is above the limit of {most // 2**20:,} MiB; use a part of it")
    return b"".join(chunks)


def decode(data: bytes) -> str:
    """Text with newlines as \\n. Bytes that are not Unicode are read as Windows-1252: digits are alike in all pages."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:4096]:
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file, or it is damaged; save it again as UTF-8 text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_table(path: PathLike) -> dict[str, Any]:
    """The contents of a TOML or JSON file."""
    with within(str(path)):
        data = read_bytes(path, limits.MODEL_BYTES)
        text = decode(data)
        is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
        try:
            table = json.loads(text, object_pairs_hook=_once_each) if is_json else tomllib.loads(text)
        except RecursionError:
            raise InputError(f"nesting is deeper than the limit of {limits.NESTING} levels") from None
        except ValueError as error:
            raise InputError(f"not valid {'JSON' if is_json else 'TOML'}: {error}") from None
        if not isinstance(table, dict) or not table:
            raise InputError("the file must hold a table of keys and values, and holds none")
        check_nesting(table)
        in_code_page = b"\0" not in data and data.decode(errors="ignore").encode() != data
        if in_code_page and (odd := _NOT_WESTERN.search(repr(table))):
            raise InputError(f"the text {odd[0]!r} is in a code page that cannot be told; save the file as UTF-8")
        return table


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice; keep one")
        table[key] = value
    return table


def check_nesting(value: object, depth: int = 0) -> None:
    if depth > limits.NESTING:
        raise InputError(f"nesting is deeper than the limit of {limits.NESTING} levels")
    for item in value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ():
        if isinstance(item, dict | list):
            check_nesting(item, depth + 1)


def folded(word: object) -> str:
    """A key in its one spelling: lower case, with underscores."""
    return str(word).strip().lower().replace("-", "_").replace(" ", "_")


def fold_keys(table: object) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table of keys and values, not {type(table).__name__}")
    result: dict[str, Any] = {}
    for key, value in table.items():
        if folded(key) in result:
            raise InputError(f"the key {folded(key)!r} is given twice, in different spellings; keep one")
        result[folded(key)] = value
    return result
