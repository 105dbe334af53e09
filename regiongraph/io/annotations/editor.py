"""A pairs file or a samples file that is edited one feature at a time, by several writers."""

import hashlib
import json
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import shapely
from filelock import FileLock, Timeout

from ...image.georeference import Georeference
from ...image.legend import COLOUR
from . import pairs
from .collection import (
    Feature,
    Format,
    Placement,
    as_text,
    new_collection,
    read_collection,
    shape_of,
    write_collection,
)


class Saved(NamedTuple):
    """What a file held when it had this `stamp`: its features by id, in pixel coordinates."""

    stamp: str
    features: dict[str, Feature]


class _Contents(NamedTuple):
    saved: Saved
    texts: dict[str, str]  # the JSON of each feature, with all its properties
    members: dict[str, Any]
    placement: Placement


class EditedFile:
    """A change starts from what is on disk, so everything that others have written is kept."""

    def __init__(self, path: str | os.PathLike, georef: Georeference, format: Format):
        self.name, self.path = Path(path), Path(path).resolve()
        self.georef, self.format = georef, format
        self._removed: dict[str, tuple[Feature, str]] = {}  # so that an undo brings all back
        self._last: _Contents | None = None
        self._lock = threading.RLock()

    def stamp(self) -> str:
        """Changes whenever the file does."""
        with suppress(FileNotFoundError):
            stat = self.path.stat()
            return f"{stat.st_ino}-{stat.st_mtime_ns}-{stat.st_size}"
        return ""

    def read(self) -> Saved:
        return self._contents().saved

    def change(self, add: Mapping[str, Feature], remove: Sequence[str]) -> Saved:
        """Returns once the change is on disk. Repeating a change does nothing."""
        frame = shapely.box(0, 0, *self.georef.shape[::-1])
        for one in add.values():  # an edit from another window may reach beyond this one
            if not (frame.intersects if pairs.is_edit(one) else frame.covers)(one.shape.envelope):
                raise ValueError(f"the {self.format.name} must lie within the image")
        try:
            with self._lock, FileLock(self.path.with_name(f".{self.path.name}.lock"), timeout=10):
                self._last = self._changed(self._contents(), add, remove)
                return self._last.saved
        except Timeout:
            raise OSError(f"another viewer keeps {self.name} locked; close that viewer") from None
        except OSError as error:
            raise OSError(
                f"cannot write {self.name} ({os.strerror(error.errno or 0)}); free some space, or "
                f"start again with `{self.format.name}` set to a file in another folder"
            ) from error

    def _changed(
        self, old: _Contents, add: Mapping[str, Feature], remove: Sequence[str]
    ) -> _Contents:
        features, texts = dict(old.saved.features), dict(old.texts)
        for id in set(remove) & features.keys():
            self._removed[id] = features.pop(id), texts.pop(id)
        for id in (id for id in add if id not in features):
            if id in self._removed:
                features[id], texts[id] = self._removed[id]
            else:  # as a later reader will find it
                placed = old.placement.in_file(add[id])
                features[id], texts[id] = old.placement.on_grid(placed), placed.text(mark=id)
        # Without edits, the first release can still read the file.
        version = 2 if any(map(pairs.is_edit, features.values())) else 1
        write_collection(self.path, old.members, texts.values(), self.format.name, version)
        _sync(self.path.parent)
        return old._replace(saved=Saved(self.stamp(), features), texts=texts)

    def _contents(self) -> _Contents:
        with self._lock:
            stamp = self.stamp()  # first: one that is too old only costs another reading
            if self._last is None or self._last.saved.stamp != stamp:
                if stamp:
                    members, crs, features = read_collection(self.path, self.format)
                else:
                    (members, crs), features = new_collection(self.georef), []
                placement, whole = Placement(self.georef, crs), members.pop("features", [])
                if self._last and self._last.placement.crs != crs:
                    self._removed.clear()
                ids = _ids(whole)
                saved = Saved(stamp, dict(zip(ids, map(placement.on_grid, features), strict=True)))
                texts = dict(zip(ids, map(as_text, whole), strict=True))
                self._last = _Contents(saved, texts, members, placement)
            return self._last


def _ids(features: Iterable[dict[str, Any]]) -> list[str]:
    """A feature from elsewhere, or one that a GIS has copied, is known by its content."""
    ids: dict[str, None] = {}
    for feature in features:
        id = feature["properties"].get("mark")
        while not (isinstance(id, str) and id.isalnum()) or id in ids:
            id = hashlib.sha256(json.dumps([id, feature]).encode()).hexdigest()[:12]
        ids[id] = None
    return list(ids)


def _sync(folder: Path) -> None:
    """So that the rename survives a power cut too, where a folder can be opened."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _sample(number: int, feature: dict[str, Any]) -> Feature:
    properties, shape = feature.get("properties") or {}, shape_of(feature.get("geometry"))
    name, colour = properties.get("class"), properties.get("colour")
    if shape is None or not (isinstance(name, str) and name.strip()):
        raise ValueError(f"feature {number} lacks a geometry, or text as its 'class'")
    colour = colour if isinstance(colour, str) and COLOUR.fullmatch(colour) else None
    return Feature(shape, {"class": name.strip(), "colour": colour})


SAMPLES = Format(
    "samples", 1, _sample, "points or polygons, each with text in the property 'class'"
)
