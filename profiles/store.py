"""Where the daemon keeps profiles. Clients name one, and a name never becomes a path of their choosing."""

import contextlib
import hashlib
import itertools
import logging
import os
import re
import threading
from pathlib import Path

import msgspec

from wattpace.errors import InputError
from wattpace.files import write_atomically
from wattpace.profiles.format import Profile, load, save
from wattpace.profiles.learned import Learned, load_learned

log = logging.getLogger(__name__)

_MOST_NAMES = 256
_SHIPPED = Path(__file__).parent / "shipped"


def file_stem(name: str) -> str:
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,127}", name):
        return name
    return f"_{hashlib.sha256(name.encode()).hexdigest()[:24]}"


def shipped(board: str, name: str) -> Profile | None:
    """The modelled profile of a built-in pipeline on a mock board."""
    path = _SHIPPED / f"{file_stem(f'{name}-{board}')}.json"
    return load(path) if path.is_file() else None


def partial_path(path: Path) -> Path:
    """A sweep in progress is kept beside the profile that it will replace."""
    return path.with_name(f"{path.stem}.partial.json")


class ProfileStore:
    """One board's profiles and learned states, by name. Without a folder they last as long as the process."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._unsaved: dict[tuple[str, bool], Profile] = {}
        self._learned: dict[str, Learned] = {}
        self._lock = threading.Lock()

    def path(self, name: str) -> Path | None:
        return self._folder and self._folder / f"{file_stem(name)}.json"

    def get(self, name: str, complete: bool = True) -> Profile | None:
        """Raises `InputError` for a damaged file."""
        if (profile := self._unsaved.get((name, complete))) is not None:
            return profile
        if (path := self.path(name)) is None:
            return None
        path = path if complete else partial_path(path)
        return load(path) if os.path.exists(path) else None

    def put(self, profile: Profile) -> None:
        """Keep it in memory at once, and leave the slow part to `flush`."""
        with self._lock:
            self._unsaved.pop((profile.name, False), None)
            self._unsaved[profile.name, profile.complete] = profile

    def recall(self, name: str) -> Learned | None:
        """A file that cannot be used is set aside, with a warning."""
        if (learned := self._learned.get(name)) is not None:
            return learned
        if (path := self._learned_path(name)) is None or not os.path.exists(path):
            return None
        try:
            return load_learned(path)
        except InputError as error:
            aside = next(p for n in itertools.count(1) if not os.path.exists(p := path.with_suffix(f".aside{n}")))
            log.warning("%s; it is set aside as %s, and learning starts again", error, aside.name)
            with contextlib.suppress(OSError):
                path.replace(aside)
            return None

    def remember(self, learned: Learned) -> None:
        """For the thread that calls `flush`."""
        self._learned.pop(learned.name, None)
        self._learned[learned.name] = learned
        if len(self._learned) > _MOST_NAMES:  # With no folder or a full disk, and clients that keep making up names.
            del self._learned[next(iter(self._learned))]

    def _learned_path(self, name: str) -> Path | None:
        return self._folder and self._folder / f"{file_stem(name)}.learned.json"

    def flush(self) -> None:
        """Write what was put. May run on another thread than `put`. Raises `OSError`."""
        for name, learned in list(self._learned.items()):
            if (path := self._learned_path(name)) is not None:
                write_atomically(path, msgspec.json.encode(learned))
                del self._learned[name]
        for key, profile in list(self._unsaved.items()):
            if (path := self.path(profile.name)) is None:
                continue
            save(profile, path if profile.complete else partial_path(path))
            if profile.complete:
                partial_path(path).unlink(missing_ok=True)
            with self._lock:
                if self._unsaved.get(key) is profile:
                    del self._unsaved[key]
