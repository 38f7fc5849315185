"""The original value of every setting that we may have changed, on disk before the first write. Version 1."""

import contextlib
import logging
import os
import re
import time
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec

from wattpace.drivers.power_mode import mode_id, read_power_mode
from wattpace.drivers.sysfs import Sysfs
from wattpace.errors import WattpaceError
from wattpace.files import write_atomically

log = logging.getLogger(__name__)

VERSION = 1
BOOT_ID = "/proc/sys/kernel/random/boot_id"
# Twice, because a journal that the disk has damaged is the one loss that no later run can make good.
_NAMES = ("journal.json", "journal.copy.json")
_SETTLE_S = 0.5
_LARGEST_KHZ = 2**31 - 1

Writes = dict[str, str]
Kept = TypeVar("Kept", bound=msgspec.Struct)


class _Header(msgspec.Struct):
    version: int


class _Contents(_Header):
    boot_id: str | None
    power_mode: int | None
    settings: dict[str, dict[Annotated[str, msgspec.Meta(pattern=r"^/sys/")], str]]


def read_copies(paths: list[Path], kind: type[Kept], latest: int) -> tuple[Kept | None, list[Path]]:
    """The first copy that is whole, and the copies that exist."""
    found: list[Path] = []
    for path in paths:
        try:
            data = path.read_bytes()
            if (version := msgspec.json.decode(data, type=_Header).version) > latest:
                raise WattpaceError(f"{path} is a version {version} journal; restore it with a newer wattpace")
            return msgspec.json.decode(data, type=kind), [*found, path]
        except (FileNotFoundError, NotADirectoryError):
            continue
        except PermissionError as error:
            raise WattpaceError(f"cannot read {path}: {error.strerror}") from error
        except (msgspec.DecodeError, ValueError, OSError) as error:
            log.warning("%s is damaged: %s", path, error)
            found.append(path)
    return None, found


def write_copies(paths: list[Path], contents: msgspec.Struct | None) -> None:
    """`None` removes them. Raises `OSError`."""
    for path in reversed(paths):
        if contents is not None:
            write_atomically(path, msgspec.json.encode(contents))
        elif os.path.exists(path):
            path.unlink()


def write_back(sysfs: Sysfs, writes: Writes) -> dict[str, OSError]:
    """Make every write, whatever fails. A second pass takes those that the kernel refused for their order."""
    errors: dict[str, OSError] = {}
    for paths in (writes, errors):
        for path in list(paths):
            try:
                sysfs.write(path, writes[path])
                errors.pop(path, None)
            except OSError as error:
                if not (path.endswith("/set_freq") and isinstance(error, FileNotFoundError)):  # Gone with its governor.
                    errors[path] = error
    return errors


def under_new_mode(sysfs: Sysfs, settings: dict[str, Writes]) -> dict[str, Writes]:
    """For after a change of power mode. The old caps may be higher, so each gives way to the mode's own."""
    mode, fitted = read_power_mode(sysfs), {}
    for setting, writes in settings.items():
        cpu = re.search(r"/(?:policy|cpu)(\d+)", setting)
        cap_hz = mode.limit_hz((f"cpu{cpu[1]}" if cpu else "emc" if "bwmgr" in setting else "gpu",), "max")
        max_path = f"{setting}/{'scaling_' * bool(cpu)}max_freq"
        fitted[setting] = new = {path: text for path, text in writes.items() if path != max_path}
        cap = sysfs.int_or_none(max_path)  # nvpmodel's, unless its file has a figure.
        if cap_hz is not None and max_path in writes:
            cap = min(cap_hz // 1000 if cpu else cap_hz, _LARGEST_KHZ * (1 if cpu else 1000))
            fitted[setting] = new = {max_path: str(cap), **new}
        for path, text in new.items():
            if path.endswith("min_freq") and cap and text.isdigit():
                new[path] = str(min(int(text), cap))
    return fitted


class Journal:
    """With no folder it is kept in memory, for a mock board that dies with its process."""

    def __init__(self, sysfs: Sysfs, folder: Path | None) -> None:
        self._sysfs = sysfs
        self._paths = [folder / name for name in _NAMES] if folder else []
        self._boot_id = sysfs.text_or_none(BOOT_ID)
        self._power_mode = mode_id(sysfs)
        self.settings: dict[str, Writes] = {}
        self.lost = False
        """Whether a journal was found that could not be read."""

    def save(self, setting: str, originals: Writes, power_mode: int | None) -> None:
        """Raises `OSError`, and then the setting must not be touched."""
        if self.settings.get(setting) != originals or power_mode != self._power_mode:
            others = self.settings if power_mode == self._power_mode else under_new_mode(self._sysfs, self.settings)
            self._store({**others, setting: originals}, power_mode)

    def drop(self, setting: str) -> None:
        if setting in self.settings:
            self._store({key: writes for key, writes in self.settings.items() if key != setting}, self._power_mode)

    def restore(self) -> tuple[int, list[OSError]]:
        """Undo what an earlier run left. Returns the number of settings put back, and the writes that failed.

        A setting that failed stays in `settings` and on disk.
        """
        self.settings = left = self._load()
        failed = {setting: errors for setting, writes in left.items() if (errors := write_back(self._sysfs, writes))}
        self._await({path: text for key in left if key not in failed for path, text in left[key].items()})
        self.settings = {setting: left[setting] for setting in failed}
        try:
            self._store(self.settings, self._power_mode)
        except OSError as error:
            log.warning("cannot update the journal: %s", error)
        return len(left) - len(failed), [error for errors in failed.values() for error in errors.values()]

    def peek(self) -> Writes:
        """The originals on disk, changing nothing."""
        contents = read_copies(self._paths, _Contents, VERSION)[0]
        settings = self._current(contents) if contents else {}
        return {path: text for writes in settings.values() for path, text in writes.items()}

    def _await(self, writes: Writes) -> None:
        """A limit reads as before for a moment, and the next reader would take that for the original."""
        limits = {path: text for path, text in writes.items() if "/scaling_" in path}
        end_s = time.monotonic() + _SETTLE_S
        while any(self._sysfs.text_or_none(path) != text for path, text in limits.items()) and time.monotonic() < end_s:
            time.sleep(0.01)

    def _load(self) -> dict[str, Writes]:
        contents, found = read_copies(self._paths, _Contents, VERSION)
        if contents is None:
            self.lost = bool(found)
            for path in found:
                with contextlib.suppress(OSError):
                    path.replace(path.with_suffix(".damaged"))
            return {}
        return self._current(contents)

    def _current(self, contents: _Contents) -> dict[str, Writes]:
        if (contents.boot_id is None) != (self._boot_id is None):
            raise WattpaceError(f"{self._paths[0]} belongs to another board: check --sysfs-root and --state-dir")
        if contents.boot_id != self._boot_id:
            log.info("the journal is from before a reboot, which has reset the clocks; discarding it")
            return {}
        return (
            contents.settings
            if contents.power_mode == self._power_mode
            else under_new_mode(self._sysfs, contents.settings)
        )

    def _store(self, settings: dict[str, Writes], power_mode: int | None) -> None:
        write_copies(self._paths, _Contents(VERSION, self._boot_id, power_mode, settings) if settings else None)
        self.settings, self._power_mode = settings, power_mode


LOST_ADVICE = (
    "the journal was damaged and has been set aside, so some clocks may still be as a dead daemon left them; "
    "set the power mode again with nvpmodel, or reboot"
)
