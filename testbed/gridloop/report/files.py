"""Writing a page and its figures. A file is replaced or removed only if it is ours, and unchanged.

Each file carries a seal: a digest of its name and the rest of its content.
"""

import hashlib
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path

from gridloop_core.errors import InputError
from gridloop_core.text import MEGABYTE, replace_file

_PNG_END = 12
_LARGEST = 500 * MEGABYTE


def figure_folder(page: Path) -> Path:
    return page.with_name(f"{page.stem}-figures")


def check_page(page: Path) -> None:
    """Refuse early what `write` would refuse at the end."""
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {page}: a report is a web page; give a file name that ends in .html")
    try:
        _refuse_foreign(page)
    except OSError as error:
        raise _unwritable(page, error) from None


def write(page: Path, html: str, figures: Mapping[str, bytes]) -> None:
    folder = figure_folder(page)
    contents = {folder / name: content for name, content in figures.items()} | {page: html.encode()}
    try:
        for path in contents:
            _refuse_foreign(path)
        (folder if figures else page.parent).mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            replace_file(path, _sealed(path, content))
        for path in list(folder.iterdir()) if folder.is_dir() else ():
            if path not in contents and path.suffix in (".svg", ".png") and _is_ours(path):
                path.unlink()
    except OSError as error:
        raise _unwritable(page, error) from None


def _unwritable(page: Path, error: OSError) -> InputError:
    return InputError(
        f"{error.filename or page}: cannot write the report there ({error.strerror}); "
        "choose another place with --out"
    )


def _refuse_foreign(path: Path) -> None:
    if (path.exists() or path.is_symlink()) and not _is_ours(path):
        raise InputError(
            f"{path}: gridloop did not write this, or it was edited since, and it would be overwritten; "
            "move it away, or choose another name with --out"
        )


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file() or path.stat().st_size > _LARGEST:
        return False
    content = path.read_bytes()
    end = _seal_position(path, content)
    return _sealed(path, content[: end - len(_seal(path, b""))] + content[end:]) == content


def _sealed(path: Path, content: bytes) -> bytes:
    position = _seal_position(path, content)
    return content[:position] + _seal(path, content) + content[position:]


def _seal_position(path: Path, content: bytes) -> int:
    return len(content) - _PNG_END * (path.suffix == ".png")


def _seal(path: Path, content: bytes) -> bytes:
    """A text chunk for a PNG, and a comment for the others."""
    digest = hashlib.sha256(path.name.encode(errors="replace") + content).hexdigest().encode()
    if path.suffix != ".png":
        return b"<!-- gridloop " + digest + b" -->\n"
    chunk = b"tEXtgridloop\0" + digest
    return struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
