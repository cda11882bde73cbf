"""Find the storage files of a bag, with or without its metadata.yaml."""

import re
from pathlib import Path
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.files.text import read_text, regular_file_size
from ncs_testbed.files.yaml_in import parse_yaml
from ncs_testbed.recording.bags import mcap_file, ros1_file, sqlite_file, ulog_file
from ncs_testbed.recording.bags.compression import ZSTD_MAGIC
from ncs_testbed.recording.bags.storage import StoredTopic, offers_latching

METADATA = "metadata.yaml"
_STORAGE_NAME = re.compile(r"[^.].*\.(?:db3|mcap|ulg|bag|bag\.active)(?:\.zstd?)?", re.IGNORECASE)
_SPLIT_NUMBER = re.compile(r"^(\d+)_.*\d{4}_\d\d_\d\d-|_(\d+)\.[a-zA-Z]")
_MAGICS = (mcap_file.MAGIC, sqlite_file.MAGIC, ros1_file.MAGIC[:9], ulog_file.MAGIC, ZSTD_MAGIC)


def is_bag(path: Path) -> bool:
    """Whether `path` is meant as a bag: a folder, or a file with a bag's name or first bytes."""
    try:
        if path.is_dir() or path.name == METADATA or _STORAGE_NAME.fullmatch(path.name):
            return True
        return path.is_file() and first_bytes(path).startswith(_MAGICS)
    except OSError:
        return False


def holds_bag(folder: Path) -> bool:
    return (folder / METADATA).exists() or (folder / "bag").is_dir() or bool(_storage_files(folder))


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def find_files(path: Path, notes: list[str]) -> tuple[list[Path], list[StoredTopic]]:
    """The storage files in the order of recording, and the topics that the metadata declares."""
    folder = path.parent if path.name == METADATA and path.is_file() else path
    if not folder.is_dir():
        regular_file_size(path)
        return [path], []
    present = _storage_files(folder)
    if not present and (folder / "bag").is_dir():
        # The output folder of `ncs run`.
        folder /= "bag"
        present = _storage_files(folder)
    if not present:
        inside = sorted(file.parent.name for file in folder.glob(f"*/{METADATA}"))
        hint = f"; name one of the bags inside it, such as {inside[0]}" if inside else ""
        raise InputError(f"{folder}: this folder holds no .mcap, .db3 or .bag file{hint}")
    listed, topics = _read_metadata(folder, notes)
    if present.keys() & listed:
        for name in sorted(listed - present.keys()):
            notes.append(f"{name} is listed in {METADATA} but absent, so its messages are missing.")
        # A recorder that was killed has not listed its last files.
        series = {_series(name) for name in listed}
        for name in [name for name in present if name not in listed]:
            if _series(name) not in series:
                notes.append(f"{present.pop(name).name} is not part of this bag and was left out.")
    elif len(present) > 1 and not _are_splits(list(present)):
        first, second, *_ = present
        raise InputError(
            f"{folder}: {first} and {second} are not parts of one recording; name one file"
        )
    return list(present.values()), topics


def _storage_files(folder: Path) -> dict[str, Path]:
    """By unpacked name. Playing a compressed bag leaves the unpacked copy beside the original."""
    files = [file for file in folder.iterdir() if _STORAGE_NAME.fullmatch(file.name)]
    files.sort(key=lambda file: (_split_number(file.name) or 0, file.name))
    return {_unpacked_name(file.name): file for file in files if file.is_file()}


def _unpacked_name(name: str) -> str:
    return re.sub(r"\.zstd?$", "", re.split(r"[/\\]", name)[-1])


def _split_number(name: str) -> int | None:
    match = _SPLIT_NUMBER.search(name)
    return int(match[1] or match[2]) if match else None


def _series(name: str) -> str:
    return re.sub(r"\d+", "", name)


def _are_splits(names: list[str]) -> bool:
    numbers = {_split_number(name) for name in names} - {None}
    return len(numbers) == len(names) and len(set(map(_series, names))) == 1


def _read_metadata(folder: Path, notes: list[str]) -> tuple[set[str], list[StoredTopic]]:
    """The files describe themselves, so metadata of any version only adds to them."""
    path = folder / METADATA
    if not path.exists():
        notes.append(f"There is no {METADATA}, as after an interrupted recording.")
        return set(), []
    try:
        document = parse_yaml(read_text(path, 20_000_000), str(path))
        bag: Any = document.data["rosbag2_bagfile_information"]
        topics = [entry["topic_metadata"] for entry in bag.get("topics_with_message_count") or ()]
        return set(map(_unpacked_name, bag["relative_file_paths"])), list(map(_topic, topics))
    except (InputError, KeyError, TypeError, AttributeError):
        notes.append(f"{METADATA} is damaged; the bag was read without it.")
        return set(), []


def _topic(entry: dict[str, Any]) -> StoredTopic:
    latched = offers_latching(str(entry.get("offered_qos_profiles")).replace("'", ""))
    return StoredTopic(str(entry["name"]), str(entry["type"]), latched=latched)
