"""The deployment's folder. A record of what was written tells its own files from the user's."""

import contextlib
import hashlib
import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import msgspec

from gridloop.deploy.plan import Login
from gridloop_core.errors import InputError
from gridloop_core.text import MEGABYTE, read_bytes, replace_file

log = logging.getLogger("gridloop")

RECORD = ".gridloop-deploy.json"
CONTAINER_USER = 65532
"""The user and group of the images."""
_LARGEST = 256 * MEGABYTE


@dataclass(frozen=True)
class File:
    content: bytes = field(repr=False)
    private: bool = False
    """At mode 600."""


Files = dict[str, File]
"""By their paths within the folder."""


def text_file(text: str, *, private: bool = False) -> File:
    return File(text.encode(), private)


def bundle_path(bundle: str) -> str:
    return f"bundles/{bundle}"


def secrets_owner() -> tuple[int, int]:
    """The user and group that can read the private files. Never root, since containers run as them."""
    if _is_root() or not hasattr(os, "geteuid"):
        return CONTAINER_USER, CONTAINER_USER
    return os.geteuid(), os.getegid()


class _Record(msgspec.Struct):
    login: Login = Login.NONE
    files: dict[str, str] = {}
    """The SHA-256 of each file as it was generated. Keys and passwords are not listed."""


class Folder:
    def __init__(self, path: Path, login: Login) -> None:
        self.path = path
        self._login = login
        self._record = _Record()
        with self._explaining():
            if path.exists() and not path.is_dir():
                raise InputError(f"--out {path}: this is a file; give a folder")
            if (path / RECORD).exists():
                self._record = _read_record(path / RECORD)
        if self._record.login not in (Login.NONE, login):
            raise InputError(
                f"--out {path}: it holds a deployment with {self._record.login.value}, and this one would "
                f"have {login.value}; give --broker and the login as you did before, or choose another folder"
            )

    def write(self, generated: Files, credentials: Files) -> None:
        """Write all, or refuse before the first. `credentials` are new, or were asked to be renewed."""
        with self._explaining():
            digests = {name: _digest(file.content) for name, file in generated.items()}
            outdated = self._outdated(digests)
            self.path.mkdir(parents=True, exist_ok=True)
            for name, file in (credentials | {name: generated[name] for name in outdated}).items():
                self._put(name, file)
            for name in self._record.files.keys() - generated.keys():
                self._retire(name)
            replace_file(self.path / RECORD, msgspec.json.encode(_Record(self._login, digests)))

    def _outdated(self, digests: Mapping[str, str]) -> list[str]:
        outdated, edited, conflicts = [], [], []
        for name, new in digests.items():
            found, written = self._digest_of(name), self._record.files.get(name)
            if found == new:
                continue
            if found in (None, written):
                outdated.append(name)
            elif new == written:
                edited.append(name)
            else:
                whose = "it has been edited" if written else "it is not from `gridloop deploy`"
                conflicts.append(
                    f"{self.path / name}: {whose}, and would be overwritten; "
                    "move it away, or choose another --out"
                )
        if conflicts:
            raise InputError(*conflicts)
        for name in edited:
            log.warning("%s: your changes to it are kept", self.path / name)
        return outdated

    def _digest_of(self, name: str) -> str | None:
        path = self.path / name
        return _digest(read_bytes(path, limit=_LARGEST)) if path.exists() else None

    def _put(self, name: str, file: File) -> None:
        """Modes are set outright, since a container's user must read its bundle whatever the umask."""
        path = self.path / name
        for parent in reversed(PurePosixPath(name).parents):
            if not (folder := self.path / parent).is_dir():
                folder.mkdir()
                folder.chmod(0o755)
        umask = os.umask(0o077)
        try:
            replace_file(path, file.content)
        finally:
            os.umask(umask)
        if not file.private:
            path.chmod(0o644)
        elif _is_root() and name.startswith(("bundles/", "broker/")):
            with contextlib.suppress(OSError):  # some file systems have no owners
                os.chown(path, *secrets_owner())

    def _retire(self, name: str) -> None:
        path = self.path / name
        if self._digest_of(name) == self._record.files[name]:
            path.unlink()
            with contextlib.suppress(OSError):
                os.removedirs(path.parent)  # the record keeps this from going past the deployment's folder
        elif path.exists():
            log.warning("%s: it is no longer used, but has been edited, so it is kept", path)

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"--out {self.path}: cannot write {error.filename or 'there'} ({error.strerror}); "
                "choose another folder"
            ) from None


def _is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_record(path: Path) -> _Record:
    with contextlib.suppress(msgspec.DecodeError):
        record = msgspec.json.decode(read_bytes(path, limit=_LARGEST), type=_Record)
        if not any(Path(name).is_absolute() or ".." in Path(name).parts for name in record.files):
            return record
    raise InputError(f"{path}: it is damaged; delete it, and deploy again")
