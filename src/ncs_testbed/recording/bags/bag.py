"""A bag as one series of messages, however many files and whichever format it has."""

import shutil
import tempfile
import weakref
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ncs_testbed.errors import InputError
from ncs_testbed.recording.bags import mcap_file, ros1_file, sqlite_file, ulog_file
from ncs_testbed.recording.bags.compression import ZSTD_MAGIC, decompress_file
from ncs_testbed.recording.bags.files import find_files, first_bytes
from ncs_testbed.recording.bags.storage import Heads, Message, Storage, StoredTopic, heads_of


class Bag:
    """It holds no file open between calls. `notes` is complete once the messages were read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        with self._reading():
            files, self._declared = find_files(path, self.notes)
            self._files = [storage for file in files if (storage := self._open(file))]
        readable = any(storage.topics for storage in self._files)
        problems = [note for note in self.notes if note.startswith(tuple(f.name for f in files))]
        if problems and not readable:
            cause = problems[0].partition(";")[0].rstrip(".")
            raise InputError(f"{path}: no topic can be read: {cause}")

    @property
    def topics(self) -> Mapping[str, StoredTopic]:
        topics: dict[str, StoredTopic] = {}
        for found in (*(storage.topics.values() for storage in self._files), self._declared):
            for topic in found:
                topics.setdefault(topic.name, topic)
        return topics

    @property
    def size(self) -> int:
        """The bytes of its files."""
        with self._reading():
            return sum(storage.path.stat().st_size for storage in self._files)

    def messages(self, topics: Collection[str] | None = None) -> Iterator[Message]:
        """(topic, receive ns, publish ns or None, serialised message) in the order of writing.

        Only MCAP stores a publish time, and many writers fill it with the receive time.
        """
        with self._reading():
            for storage in self._files:
                yield from storage.messages(None if topics is None else frozenset(topics))

    def heads(self, needed: Collection[str] | None = None) -> Iterator[Heads]:
        """The times and first bytes of all messages: faster, and light on memory.

        A ULog has to load whole topics, so it gives only those that are `needed`.
        """
        with self._reading():
            for storage in self._files:
                is_ulog = isinstance(storage, ulog_file.UlogFile)
                yield from heads_of(storage.messages(needed)) if is_ulog else storage.heads()

    def _open(self, file: Path) -> Storage | None:
        label, start = file.name, first_bytes(file)
        if start.startswith(ZSTD_MAGIC):
            packed, file = file, self._scratch_folder() / "unpacked"
            decompress_file(packed, file)
            start = first_bytes(file)
        if start.startswith(mcap_file.MAGIC):
            return mcap_file.McapFile(file, label, self.notes)
        if start.startswith(ros1_file.MAGIC):
            return ros1_file.Ros1File(file, label, self.notes)
        if start.startswith(sqlite_file.MAGIC):
            return sqlite_file.SqliteFile(file, label, self.notes, self._scratch_folder)
        if start.startswith(ulog_file.MAGIC):
            return ulog_file.UlogFile(file, label, self.notes)
        if start.startswith(b"version https://"):
            cause = "is a Git LFS pointer, not the data (run `git lfs pull`)"
        else:
            cause = "is not an MCAP, SQLite or ROS 1 (2.0) bag, nor a ULog" if start else "is empty"
        self.notes.append(f"{label} {cause}; it was left out.")
        return None

    def _scratch_folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="ncs-bag-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            place = error.filename or self.path
            raise InputError(f"{place}: cannot read the bag: {error.strerror or error}") from error


def open_bag(path: Path) -> Bag:
    """Open a bag's folder, its metadata.yaml, one of its files, or the folder of a run."""
    return Bag(path)
