"""A rosbag2 SQLite file of any schema version."""

import os
import shutil
import sqlite3
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ncs_testbed.recording.bags.compression import ZSTD_MAGIC, decompress
from ncs_testbed.recording.bags.storage import (
    HEAD_BYTES,
    Heads,
    Message,
    Storage,
    StoredTopic,
    heads_of,
    offers_latching,
)

MAGIC = b"SQLite format 3\0"
# SQLite's own message about a damaged table can be invalid UTF-8, and a damaged length huge.
_DAMAGE = (sqlite3.Error, UnicodeDecodeError, MemoryError)
_LAST_ID = 2**62
_BATCH = 50_000
# SQLite joins the columns of a batch several times faster than Python fetches its rows.
_JOINED = f"""
    SELECT count(*), max(id), group_concat(topic_id), group_concat(timestamp),
           group_concat(hex(substr(data, 1, {HEAD_BYTES})))
    FROM messages NOT INDEXED WHERE id > ? AND id <= ?
"""


class SqliteFile(Storage):
    """A file that needs repair is copied to a folder from `scratch` and repaired there."""

    def __init__(
        self, path: Path, label: str, notes: list[str], scratch: Callable[[], Path]
    ) -> None:
        super().__init__(path, label, notes)
        self._names: dict[int, str] = {}
        self._uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
        size, (page_size, pages) = path.stat().st_size, _declared_pages(path)
        journals = [path.with_name(path.name + ending) for ending in ("-wal", "-journal")]
        journals = [each for each in journals if each.is_file() and each.stat().st_size]
        self._is_cut = not journals and size < pages * page_size
        if self._is_cut:
            self.note_cut()
        elif journals:
            self.note("was not closed; it was read together with its journal")
        if journals or size % page_size:
            copy = scratch() / path.name
            for each in (path, *journals):
                shutil.copyfile(each, copy.with_name(each.name))
            # SQLite would fill half a page with zeros, and so invent stamps.
            os.truncate(copy, size - size % page_size)
            self._uri = copy.resolve().as_uri()
        try:
            with closing(self._connect()) as database:
                self._read_topics(database)
        except _DAMAGE:
            self._note_failure()

    def messages(self, topics: Collection[str] | None) -> Iterator[Message]:
        return self._rows(topics, -_LAST_ID)

    def heads(self) -> Iterator[Heads]:
        done = -_LAST_ID
        try:
            with closing(self._connect()) as database:
                following = "SELECT id FROM messages WHERE id > ? ORDER BY id LIMIT 1"
                while self._names and (row := database.execute(following, (done,)).fetchone()):
                    batch = database.execute(_JOINED, (done, row[0] + _BATCH)).fetchone()
                    if not batch[0] or batch[1] <= done or not (heads := self._columns(*batch)):
                        break
                    yield heads
                    done = batch[1]
                else:
                    return
        except (*_DAMAGE, ValueError, OverflowError):
            pass
        yield from heads_of(self._rows(None, done))

    def _columns(self, count: int, _last: int, ids: str, times: str, starts: str) -> Heads | None:
        """None for a batch that needs reading row by row: a compressed or damaged one."""
        if not all(_holds_integers(text, count) for text in (ids, times)):
            return None
        if f",{ZSTD_MAGIC.hex().upper()}" in f",{starts}":
            return None
        if len(starts) == count * (2 * HEAD_BYTES + 1) - 1:
            starts = starts.replace(",", "")
        else:
            starts = "".join(start.ljust(2 * HEAD_BYTES, "0") for start in starts.split(","))
        used, topic = np.unique(np.fromstring(ids, np.int64, sep=","), return_inverse=True)
        if not self._names.keys() >= set(used.tolist()):
            return None
        return Heads(
            [self._names[identifier] for identifier in used.tolist()],
            topic,
            np.fromstring(times, np.int64, sep=","),
            None,
            np.frombuffer(bytes.fromhex(starts), np.uint8).reshape(count, HEAD_BYTES),
        )

    def _rows(self, topics: Collection[str] | None, done: int) -> Iterator[Message]:
        """Rows in the order of writing. Past a damaged page, try ever longer steps ahead."""
        wanted = [at for at, name in self._names.items() if topics is None or name in topics]
        only = "" if topics is None else f"AND topic_id IN ({','.join(map(str, wanted))})"
        query = f"""SELECT id, topic_id, timestamp, data FROM messages NOT INDEXED
                    WHERE id > ? {only} ORDER BY id"""
        step = 1
        while wanted and done < _LAST_ID:
            try:
                with closing(self._connect()) as database:
                    for row, topic, time, data in database.execute(query, (done,)):
                        if not isinstance(row, int) or row <= done:
                            raise sqlite3.DatabaseError
                        done, step = row, 1
                        if topic in self._names and type(time) is int and type(data) is bytes:
                            if data.startswith(ZSTD_MAGIC):
                                data = decompress("zstd", data)
                            yield self._names[topic], time, None, data
                        else:
                            self._note_failure()
                return
            except _DAMAGE:
                self._note_failure()
                done, step = max(done, 0) + step, 2 * step

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._uri, uri=True)
        database.text_factory = lambda text: text.decode("utf-8", "replace")
        try:
            # This also makes SQLite open a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            database.execute("PRAGMA cell_size_check = ON")
        except _DAMAGE:
            database.close()
            raise
        return database

    def _read_topics(self, database: sqlite3.Connection) -> None:
        listed = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        tables = {name for (name,) in listed}
        if not tables >= {"topics", "messages"}:
            self.note("is a database without the tables of a bag")
            return
        definitions = {}
        try:
            if "message_definitions" in tables:
                rows = _records(database, "message_definitions")
                definitions = {
                    r.get("topic_type"): r.get("encoded_message_definition") for r in rows
                }
        except _DAMAGE:
            self._note_failure()
        for row in _records(database, "topics"):
            if not isinstance(row.get("id"), int) or not isinstance(row.get("name"), str):
                self._note_failure()
                continue
            topic = StoredTopic(
                row["name"],
                str(row.get("type") or ""),
                str(row.get("serialization_format") or "cdr"),
                str(definitions.get(row.get("type")) or ""),
                offers_latching(str(row.get("offered_qos_profiles"))),
            )
            self._names[row["id"]] = self.topics.setdefault(topic.name, topic).name

    def _note_failure(self) -> None:
        if not self._is_cut:
            self.note_damage()


def _records(database: sqlite3.Connection, table: str) -> Iterator[dict[str, Any]]:
    cursor = database.execute(f"SELECT * FROM {table}")
    names = [column[0] for column in cursor.description]
    return (dict(zip(names, row, strict=True)) for row in cursor)


def _holds_integers(text: object, count: int) -> bool:
    if not isinstance(text, str) or text.count(",") != count - 1 or ",," in f",{text},":
        return False
    return not text.encode().translate(None, b"0123456789,")


def _declared_pages(path: Path) -> tuple[int, int]:
    """The size of a page and the number of pages, by the file's header."""
    with path.open("rb") as file:
        header = file.read(32)
    page_size, pages = int.from_bytes(header[16:18], "big"), int.from_bytes(header[28:], "big")
    return page_size if page_size > 1 else 65536, max(pages, 1)
