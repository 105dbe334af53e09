"""The overview of a scene, on which the user picks the window to segment."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from ..image.georeference import Window
from ..image.image import Image
from ..io.annotations.editor import EditedFile
from ..io.scene import checked_window
from ..io.writers.preview import PAGE_PIXELS, PAGE_SIDE, picture
from .content import about, place_of
from .page import page
from .session import Session, Stale, scene_id


class Overview:
    """`session` is that of the last window, or None.

    Args:
        marks: the pairs file, on the grid of the whole scene.
        read: gives three bands of the whole scene, in fewer pixels.
    """

    def __init__(
        self,
        title: str,
        bands: int,
        marks: EditedFile,
        read: Callable[[], Image],
        segment: Callable[[Window], Session],
    ):
        self.title, self.bands, self.marks = title, bands, marks
        self._read, self._segment, self._lock = read, segment, threading.Lock()
        self.scene = scene_id(marks)
        self.session: Session | None = None
        self.translate: Callable[[str], str] = str

    @cached_property
    def picture(self) -> np.ndarray:
        image = self._read()
        return picture(image.pixels, image.valid, [], (0, 1, 2))

    def open(self, window: Any) -> None:
        chosen = checked_window(window, self.marks.georef, self.title)
        with self._lock:
            if self.session is None or self.session.window != chosen:
                self.show(self._segment(chosen))

    def show(self, session: Session) -> None:
        self.session, session.overview = session, self.scene

    def page(self) -> str:
        (height, width), (rows, columns, _) = self.marks.georef.shape, self.picture.shape
        corrected = shapely.centroid([one.shape for one in self.marks.read().features.values()])
        facts = dict(
            title=self.title,
            about=about(self.marks.georef, self.bands),
            width=width,
            height=height,
            picture=dict(width=columns, height=rows),
            place=place_of(self.marks.georef),
            most=dict(pixels=PAGE_PIXELS, side=PAGE_SIDE),
            corrected=shapely.get_coordinates(corrected).round().tolist(),
            window=self.session and self.session.window,
            server=dict(scene=self.scene),
        )
        return page(facts, {}, "overview")

    def status(self) -> dict[str, Any]:
        return dict(scene=self.scene, overview=self.scene, window=None, hierarchies={})

    def array(self, name: str) -> bytes:
        if name != "overview":
            raise Stale
        return self.picture.tobytes()
