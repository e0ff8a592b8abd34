"""This installation of gridloop, packed as a wheel again, so that images and hosts need no checkout."""

import base64
import hashlib
import io
import zipfile
from collections.abc import Iterator
from importlib import import_module, metadata
from pathlib import Path

from gridloop import __version__
from gridloop.deploy.folder import File, Files

WHEEL = f"gridloop-{__version__}-py3-none-any.whl"
_PACKAGES = ("gridloop", "gridloop_agents", "gridloop_broker", "gridloop_core", "gridloop_plant")
_INFO = f"gridloop-{__version__}.dist-info"
_TAGS = "Wheel-Version: 1.0\nGenerator: gridloop\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def installer_files() -> Files:
    """The wheel, and the pinned versions of its dependencies if it runs from a checkout that has them."""
    files = {WHEEL: File(_wheel())}
    checkout = _folder_of("gridloop").parent.parent
    pins = checkout / "constraints.txt"
    if (checkout / "core" / "gridloop_core").is_dir() and pins.is_file():
        files[pins.name] = File(pins.read_bytes())
    return files


def _wheel() -> bytes:
    members = dict(_sources()) | dict(_description())
    listing = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in members.items()]
    members[f"{_INFO}/RECORD"] = "".join([*listing, f"{_INFO}/RECORD,,\n"]).encode()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in members.items():
            entry = zipfile.ZipInfo(name)  # undated, so that the same code gives the same bytes
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _sources() -> Iterator[tuple[str, bytes]]:
    for folder in map(_folder_of, _PACKAGES):
        for path in sorted(folder.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                yield path.relative_to(folder.parent).as_posix(), path.read_bytes()


def _description() -> Iterator[tuple[str, bytes]]:
    installed = metadata.distribution("gridloop")
    for name in ("METADATA", "entry_points.txt", "licenses/LICENSE"):
        text = installed.read_text(name) or ""
        # An editable installation keeps the version that it was made at.
        text = text.replace(f"\nVersion: {installed.version}\n", f"\nVersion: {__version__}\n", 1)
        yield f"{_INFO}/{name}", text.encode()
    yield f"{_INFO}/WHEEL", _TAGS.encode()


def _folder_of(package: str) -> Path:
    return Path(import_module(package).__path__[0])


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
