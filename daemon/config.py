"""The administrator's configuration, version 1. Every key is optional."""

import contextlib
import re
from datetime import datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta

from wattpace.drivers.board import DOMAINS
from wattpace.drivers.clock import Bounds
from wattpace.errors import InputError, unknown
from wattpace.files import read_text
from wattpace.link import KEY_PATTERN
from wattpace.messages import DEFAULT_ENDPOINT

CONFIG_PATH = "etc/wattpace/wattpace.toml"
STATE_PATH = "var/lib/wattpace"

# The lower end catches a rate given in kHz or MHz.
RateHz = Annotated[float, Meta(ge=10_000_000, le=1e11)]
Checked = TypeVar("Checked", bound=msgspec.Struct)


class Strict(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class ClockRange(Strict, frozen=True):
    min_hz: RateHz | None = None
    max_hz: RateHz | None = None

    def __post_init__(self) -> None:
        if self.min_hz and self.max_hz and self.min_hz > self.max_hz:
            raise ValueError("min_hz is above max_hz")


class ClockRanges(Strict, frozen=True):
    cpu: ClockRange = ClockRange()
    gpu: ClockRange = ClockRange()
    emc: ClockRange = ClockRange()


class Limits(Strict, frozen=True):
    power_w: Annotated[float, Meta(gt=0, le=1000)] | None = None
    temperature_c: Annotated[float, Meta(ge=20, le=125)] | None = None
    battery_until: Any = None
    """A time of day, or a date and time."""
    battery_reserve_pct: Annotated[float, Meta(ge=0, lt=100)] = 5
    battery_capacity_wh: Annotated[float, Meta(gt=0, le=1e6)] | None = None

    def __post_init__(self) -> None:
        self.until()

    def until(self) -> time | datetime | None:
        if self.battery_until is None or isinstance(self.battery_until, time | datetime):
            return self.battery_until
        for kind in (time, datetime):
            with contextlib.suppress(TypeError, ValueError):
                if ":" in self.battery_until:
                    return kind.fromisoformat(re.sub(r"^(\d):", r"0\1:", self.battery_until))
        raise ValueError('battery_until must be a time of day such as "18:30", or a date and time')


class Tcp(Strict, frozen=True):
    endpoint: Annotated[str, Meta(pattern=r"^tcp://.+:\d+$")]
    secret_key_file: str
    client_keys: Annotated[tuple[str, ...], Meta(min_length=1)]

    def __post_init__(self) -> None:
        if not all(re.fullmatch(KEY_PATTERN, key) for key in self.client_keys):
            raise ValueError("each of client_keys must be a public key of 40 characters, as `wattpace keygen` prints")


class Config(Strict, frozen=True):
    version: Literal[1] = 1
    endpoint: str = DEFAULT_ENDPOINT
    group: Annotated[str, Meta(pattern=r"^[A-Za-z_][\w.-]{0,31}$")] = "wattpace"
    memory_clock: bool = False
    total_rails: tuple[str, ...] = ()
    clocks: ClockRanges = ClockRanges()
    limits: Limits = Limits()
    tcp: Tcp | None = None

    def bounds(self) -> dict[str, Bounds]:
        ranges: dict[str, ClockRange] = {domain: getattr(self.clocks, domain) for domain in DOMAINS}
        return {domain: Bounds(_whole(span.min_hz), _whole(span.max_hz)) for domain, span in ranges.items()}


def _whole(rate_hz: float | None) -> int | None:
    return None if rate_hz is None else round(rate_hz)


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
        if where.endswith("_hz") and ">= 1" in text:
            text = "a rate is in Hz, such as 1.2e9 for 1.2 GHz"
        raise ValueError(f"{noun} {where!r}: {text}" if where else text) from error


def _keys(info: msgspec.inspect.Type, prefix: str) -> list[str]:
    if isinstance(info, msgspec.inspect.UnionType):
        return [key for member in info.types for key in _keys(member, prefix)]
    if not isinstance(info, msgspec.inspect.StructType):
        return []
    return [key for field in info.fields for key in (prefix + field.name, *_keys(field.type, f"{prefix}{field.name}."))]


def load_config(path: Path | None, root: Path | None) -> Config:
    """The file at `path`, or else the one under `root` if there is one, or else the defaults."""
    if path is None:
        if root is None or not (root / CONFIG_PATH).exists():
            return Config()
        path = root / CONFIG_PATH
    try:
        return convert(msgspec.toml.decode(read_text(path)), Config, "key")
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from error
