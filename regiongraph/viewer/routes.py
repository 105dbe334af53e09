"""The routes. None takes a path: a page is one text, and all else is made in memory."""

from base64 import b64decode, b64encode
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from flask import Flask, Response, request

from ..image.legend import COLOUR
from ..io.annotations.collection import Feature
from ..io.annotations.corrections import Edit
from ..io.annotations.editor import Saved
from ..io.annotations.pairs import DELETE, OBJECT, is_edit, pair
from ..utils.formats import CLASS_OUTPUTS, OUTPUTS
from ..utils.units import check_min_area
from .downloads import as_bytes
from .levels import Level, as_runs
from .overview import Overview
from .session import Session, Stale

_LEVEL = "/hierarchies/<id>/<int:regions>"
_GESTURES = "merge", "stroke", "split", "cut", "delete", "revert"


def shown_by(first: Session | Overview) -> Session | Overview:
    return (first.session or first) if isinstance(first, Overview) else first


def add_routes(app: Flask, first: Session | Overview) -> None:
    def overview() -> Overview:
        if not isinstance(first, Overview):
            raise ValueError("the page shows all of this image, so it has no overview")
        return first

    def session() -> Session:
        """A page says which scene it shows. A script must say so to change anything."""
        if isinstance(found := shown_by(first), Overview):
            raise ValueError("no window of this scene is open; pick one on the overview")
        if request.method == "POST" and _body().get("scene") != found.scene:
            raise Stale
        return found

    def level_of(own: Session, id: str, regions: int) -> Level:
        area, least = (request.args.get(name) or None for name in ("min_area", "min_confidence"))
        pixels = area is not None and area.replace(".", "", 1).isdecimal()
        check_min_area(min_area := float(area) if area and pixels else area)
        return Level(own.find(id), regions, min_area, None if least is None else float(least))

    @app.get("/")
    def page() -> str:
        return shown_by(first).page()

    @app.get("/overview")
    def overview_page() -> str:
        return overview().page()

    @app.post("/window")
    def window() -> dict:
        if _body().get("scene") != overview().scene:
            raise Stale
        overview().open(_body().get("window") or [])
        return shown_by(first).status()

    @app.get("/status")
    def status() -> dict:
        return shown_by(first).status()

    @app.get("/arrays/<path:name>")
    def array(name: str) -> Response:
        return _binary((overview() if name == "overview" else session()).array(name))

    @app.post("/prepare/<any(edit, fit, map):work>")
    def prepare(work: str) -> dict:
        session().soon(work)
        return {}

    @app.route("/marks", methods=["GET", "POST"])
    def marks() -> dict:
        file = session().marks
        return _marks(file.change(*_change(_mark)) if request.method == "POST" else file.read())

    @app.post("/fit")
    def fit() -> dict:
        (own := session()).fit()
        return own.status()

    @app.post("/hierarchies/<id>/model")
    def model(id: str) -> dict:
        (own := session()).save_model(id)
        return own.status()

    @app.get(f"{_LEVEL}/labels")
    def labels(**cut: Any) -> Response:
        return _binary(as_runs((own := session()).levels.corrected(level_of(own, **cut))))

    @app.get(f"{_LEVEL}/regions/<int:number>")
    def region(number: int, **cut: Any) -> dict:
        return (own := session()).region(level_of(own, **cut), number)

    @app.post(f"{_LEVEL}/proposal")
    def proposal(**cut: Any) -> dict:
        own, skipped = session(), _points(_body().get("skipped", []), (2, 2), "a labelled pair")
        return dict(spans=own.proposal(level_of(own, **cut), skipped))

    @app.post(f"{_LEVEL}/edit")
    def edit(**cut: Any) -> dict:
        """Only works out the change. The page sends that to /marks, and can take it back."""
        own, points = session(), _points(_body().get("points"), (2,), "a point")
        if (gesture := _body().get("gesture")) not in _GESTURES or not len(points):
            raise ValueError(f"an edit needs 'points', and a 'gesture': {', '.join(_GESTURES)}")
        points = points.clip(-max(own.labels.shape), 2 * max(own.labels.shape))
        change = getattr(own.levels.editor(level_of(own, **cut)), gesture)(points)
        return {
            key: [_as_sent(*one) for one in part.items()] for key, part in change._asdict().items()
        }

    @app.post(f"{_LEVEL}/export")
    def export(**cut: Any) -> Response:
        own, suffix = session(), _suffix((*OUTPUTS, ".labels"))
        return _binary(own.export(level_of(own, **cut), suffix, float(_body().get("simplify", 0))))

    @app.route("/samples", methods=["GET", "POST"])
    def samples() -> dict:
        classifier = session().classifier
        if request.method == "POST":
            classifier.change(*_change(_sample))
        return classifier.listed()

    @app.get("/classes")
    def classes() -> Response:
        """Bytes: the number of classes, their colours, each pixel's class, its confidence."""
        model, kinds, confidence, _ = session().classifier.map()
        colours = bytes.fromhex("".join(colour[1:] for colour in model.colours))
        return _binary(
            bytes([len(model.classes)]) + colours + kinds.tobytes() + confidence.tobytes()
        )

    @app.post("/classes/export")
    def export_classes() -> Response:
        own = session()
        name = f"{own.facts['stem']}-classes{_suffix(CLASS_OUTPUTS)}"
        return _binary(as_bytes(name, own.classifier.write))

    @app.post(f"{_LEVEL}/sample")
    def proposed_sample(**cut: Any) -> dict:
        own, skipped = session(), _points(_body().get("skipped", []), (2,), "a point")
        return dict(at=own.proposed_sample(level_of(own, **cut), skipped))


def _body() -> dict[str, Any]:
    sent = request.get_json()  # only as application/json, which no form can send
    if not isinstance(sent, dict):
        raise Stale
    return sent


def _binary(data: bytes) -> Response:
    return Response(data, mimetype="application/octet-stream")


def _suffix(known: tuple[str, ...]) -> str:
    if (suffix := f".{_body().get('format')}") not in known:
        raise ValueError(f"the format must be one of {', '.join(known)}, without the dot")
    return suffix


def _marks(saved: Saved) -> dict[str, Any]:
    """Of an edit only the id, since the page gets its pixels with the level."""
    lines = [_as_sent(id, one) for id, one in saved.features.items() if not is_edit(one)]
    edits = [id for id, one in saved.features.items() if is_edit(one)]
    return dict(stamp=saved.stamp, marks=lines, edits=edits)


def _as_sent(id: str, feature: Feature) -> dict[str, Any]:
    if is_edit(feature):
        return dict(id=id, wkb=b64encode(feature.shape.wkb).decode(), **feature.properties)
    ends = shapely.get_coordinates(feature.shape).tolist() or [[-1, -1]] * 2
    return dict(id=id, ends=ends, **feature.properties)


def _change(parse: Callable[[dict], Feature]) -> tuple[dict[str, Feature], list[str]]:
    add, remove = _body().get("add", []), _body().get("remove", [])
    sound = isinstance(add, list) and isinstance(remove, list)
    sound = sound and all(isinstance(one, dict) for one in add)
    ids = [one.get("id") for one in add] if sound else []
    if not (sound and all(isinstance(id, str) and id.isalnum() for id in ids + remove)):
        raise ValueError(
            "a change needs 'add', a list of features with ids; and 'remove', a list of ids"
        )
    return dict(zip(ids, map(parse, add), strict=True)), remove


def _mark(sent: dict[str, Any]) -> Feature:
    if type(sent.get("same")) is bool:
        return pair(_points([sent.get("ends")], (2, 2), "a labelled pair")[0], sent["same"])
    shape = shapely.from_wkb(b64decode(sent.get("wkb", "")), on_invalid="ignore")
    is_polygon = isinstance(shape, shapely.Polygon | shapely.MultiPolygon)
    if is_polygon and sent.get("edit") in (OBJECT, DELETE):
        return Edit.of(shape, sent["edit"]).feature
    raise ValueError("a labelled pair needs 'same' and 'ends', and an edit 'edit' and 'wkb'")


def _sample(sent: dict[str, Any]) -> Feature:
    name, colour = sent.get("class"), sent.get("colour")
    if not (isinstance(name, str) and name.strip()) or not COLOUR.fullmatch(colour or "#000000"):
        raise ValueError("a sample needs text as its 'class', and may have a 'colour' as #RRGGBB")
    point = shapely.Point(_points([sent.get("at")], (2,), "a point")[0])
    return Feature(point, {"class": name.strip(), "colour": colour})


def _points(sent: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    """(P, *shape) from a list."""
    found = np.array(sent, float) if sent else np.empty((0, *shape))
    if found.shape[1:] != shape or not np.isfinite(found).all():
        form = "[[x, y], [x, y]]" if len(shape) == 2 else "[x, y]"
        raise ValueError(f"{what} must be {form} in pixels")
    return found
