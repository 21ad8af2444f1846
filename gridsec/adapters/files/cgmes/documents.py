"""The XML documents in a zip, a folder or a single file, within the size limit."""

import io
import zipfile
from pathlib import Path, PurePosixPath

from gridsec.adapters.files.foreign import refuse_foreign_parts
from gridsec.adapters.files.text import check_file_size, read_bytes
from gridsec.errors import GridsecError

MAX_NESTING = 3
"""A model is often a zip of one zip for each profile."""


def read_documents(path: Path) -> list[tuple[str, bytes]]:
    """The name and the content of each document. The size limit holds for all of them together, once unpacked."""
    reader = _Reader(path)
    for file in _files(path) if path.is_dir() else [path]:
        data = read_bytes(file)
        reader.charge(len(data))
        reader.add(file.name, data, 0)
    if not reader.documents:
        refuse_foreign_parts(
            path, reader.other_stems | ({file.stem for file in path.iterdir()} if path.is_dir() else set())
        )
        kind = "a folder" if path.is_dir() else "a zip"
        raise GridsecError(f"{path} is {kind} with no CGMES .xml files; give a grid file in it, unpacked, by its name")
    return reader.documents


def _is_wanted(name: str) -> bool:
    """macOS packs a hidden copy of each file's attributes, under the same suffix."""
    file = PurePosixPath(name)
    return file.suffix.lower() in (".xml", ".zip") and not file.name.startswith(".")


def _files(folder: Path) -> list[Path]:
    """Those in a folder or, where it has none, those one level down, as unpacking a zip often leaves them."""
    try:
        found = [file for file in folder.iterdir() if _is_wanted(file.name) and file.is_file()]
        return sorted(found or (file for file in folder.glob("[!.]*/*") if _is_wanted(file.name) and file.is_file()))
    except OSError as error:
        raise GridsecError(f"cannot read {folder}: {error.strerror}") from error


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.size = path, 0
        self.documents: list[tuple[str, bytes]] = []
        self.other_stems: set[str] = set()

    def charge(self, size: int) -> None:
        self.size += size
        check_file_size(self.size, f"{self.path}, once unpacked,")

    def add(self, name: str, data: bytes, depth: int) -> None:
        if not name.lower().endswith(".zip"):
            self.documents.append((name, data))
            return
        subject = self.path if name == self.path.name else f"{self.path}: {name}"
        if depth >= MAX_NESTING:
            raise GridsecError(f"{subject} is a zip within {MAX_NESTING} others; unpack them")
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                self.other_stems |= {PurePosixPath(member).stem for member in archive.namelist()}
                members = [member for member in archive.infolist() if _is_wanted(member.filename)]
                self.charge(sum(member.file_size for member in members))
                contents = {member.filename: _unpacked(archive, member) for member in members}
        except GridsecError:
            raise
        except Exception as error:  # A damaged archive can raise anything.
            raise GridsecError(
                f"{subject} is cut off, damaged, locked by a password or no zip ({error}); copy or pack it again"
            ) from error
        for member in sorted(contents):
            self.add(member, contents[member], depth + 1)


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No more than the member states as its size. Only these two methods let the reading stop there."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} is not packed by the usual method, deflate")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)
