"""Checking what people type into a configuration, with messages that name the key."""

import re
from typing import Any, TypeVar

import msgspec

from wattpace.errors import unknown

Checked = TypeVar("Checked", bound=msgspec.Struct)


def convert(data: Any, kind: type[Checked], noun: str) -> Checked:
    """`data` as `kind`, or a `ValueError` that names the key and, if it is misspelt, the right one."""
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        text, _, where = str(error).partition(" - at `$.")
        where = where.rstrip("`")
        if stray := re.fullmatch(r"Object contains unknown field `(.*)`", text, re.DOTALL):
            keys = _keys(msgspec.inspect.type_info(kind), "")
            here = f"{where}." if where else ""
            misplaced = [key for key in keys if key.rpartition(".")[2] == stray[1]]
            if misplaced:
                table = misplaced[0].rpartition(".")[0]
                place = f"under [{table}]" if table else "above the first [table]"
                raise ValueError(f"the {noun} {here + stray[1]!r} belongs {place}") from error
            siblings = [key for key in keys if key.rpartition(".")[0] == where]
            raise ValueError(unknown(noun, here + stray[1], siblings)) from error
        if where.endswith("_hz"):
            text = "a rate is a number in Hz, such as 1.2e9 for 1.2 GHz"
        raise ValueError(f"{noun} {where!r}: {text}" if where else text) from error


def _keys(info: msgspec.inspect.Type, prefix: str) -> list[str]:
    if isinstance(info, msgspec.inspect.UnionType):
        return [key for member in info.types for key in _keys(member, prefix)]
    if not isinstance(info, msgspec.inspect.StructType):
        return []
    return [key for field in info.fields for key in (prefix + field.name, *_keys(field.type, f"{prefix}{field.name}."))]
