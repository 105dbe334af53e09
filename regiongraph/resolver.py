"""From a name, a model's file or `file.py:function` to a callable.

Everything below this module takes callables. Importing it does not import torch.
"""

import importlib.util
import os
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

from . import criteria, superpixels
from .catalogue import SHIPPED
from .engines.method import with_parameters
from .image.types import CriterionLike, FilePath, SuperpixelsLike
from .utils import paths
from .utils.traits import Traits, traits, traits_of
from .utils.urls import is_virtual, public

if TYPE_CHECKING:
    import torch

    from .image.image import Image

DEFAULT_CRITERION, DEFAULT_SUPERPIXELS = "contrast", "watershed"
USER_MODULE_PREFIX = "regiongraph_user_"  # of the modules that `file.py:function` imports


def resolve_criterion(
    criterion: CriterionLike,
    parameters: Mapping[str, Any] | None = None,
    device: "torch.device | None" = None,
) -> Any:
    """The function or model that `criterion` names, bound to `parameters`.

    A model from a file moves to `device`. A user's own stays as it is.
    """
    function: Any
    if not paths.is_path(criterion):
        function = criterion
    elif names_code(criterion):
        function = load_code(criterion)
    elif paths.is_model(criterion):
        from .models.serialization import load_criterion

        function = load_criterion(criterion)
    elif criterion in criteria.__all__:
        function = getattr(criteria, criterion)
    else:
        raise ValueError(
            f"there is no criterion {criterion!r}; choose from {', '.join(criteria.__all__)}, or "
            "name a .safetensors file or a function as file.py:function"
        )
    if device is not None and paths.is_path(criterion) and hasattr(function, "state_dict"):
        function.to(device).eval()
    return bind(function, criterion, parameters or {}, device)


def resolve_superpixels(
    labels: SuperpixelsLike,
    parameters: Mapping[str, Any] | None = None,
    device: "torch.device | None" = None,
) -> Any:
    """As `resolve_criterion`. A label map or polygons, or their file, is returned as it is."""
    function: Any = labels
    methods = ", ".join(dir(superpixels))
    if isinstance(labels, str) and labels in dir(superpixels):
        function = getattr(superpixels, labels)
    elif names_code(labels):
        function = load_code(labels)
    elif paths.is_model(labels) or (_is(labels, "general") and not paths.exists("general")):
        from .models.serialization import load

        function = load(function)
    elif paths.is_path(labels) and not paths.exists(labels):
        raise ValueError(
            f"{str(labels)!r} is neither a file of labels nor a superpixel method; "
            f"choose from {methods}"
        )
    if hasattr(function, "state_dict") and hasattr(function, "settings"):
        if function.settings.get("network") != "segat" and not traits_of(function).superpixels:
            name = labels if paths.is_path(labels) else "this model"
            raise ValueError(f"{name} has no superpixels; train segat to get a model that has")
        if device is not None:
            from .utils.modules import model_on

            function = model_on(function, device)
        function = function.superpixels
    if callable(function):
        return bind(function, labels, parameters or {}, device)
    if parameters:
        name = labels if paths.is_path(labels) else "a label map"
        raise ValueError(f"{name} takes no parameters; the superpixel methods are {methods}")
    return labels


def resolve_classifier(model: Any, device: str) -> Any:
    """A `Classifier` or an `ObjectClassifier`. Only one from a file is moved to `device`."""
    from .models.landcover.classifier import Classifier
    from .models.landcover.object_classifier import ObjectClassifier
    from .models.serialization import load_classifier
    from .utils.devices import check_device

    checked = check_device(device)
    if paths.is_path(model):
        return load_classifier(model, network=False).to(checked)
    if not isinstance(model, Classifier | ObjectClassifier):
        raise TypeError(f"`model` must be a Classifier or its file, got {type(model).__name__}")
    return model


def resolve_parameters(
    method: object, parameters: Mapping[str, Any], device: "torch.device | None" = None
) -> dict[str, Any]:
    """With the boundary network in place of a `gradient` that names a model.

    Only for a `method` that is built in or given by name. A user's own function object gets its
    parameters as they are.
    """
    gradient = parameters.get("gradient", "")
    if _is(gradient, "general") and paths.exists(gradient):  # a raster of that name
        return dict(parameters)
    if not (names_model(gradient) and (paths.is_path(method) or built_in_name(method))):
        return dict(parameters)
    from .models.serialization import load_boundaries

    return {**parameters, "gradient": load_boundaries(gradient, device)}


def brings_superpixels(criterion: object, labels: object, parameters: Mapping[str, Any]) -> bool:
    """Whether a criterion has superpixels of its own, and the caller has asked for no others."""
    return labels is None and not parameters and traits_of(criterion).superpixels is not None


def own_superpixels(criterion: Callable, image: "Image", device: Any) -> tuple[Callable, Callable]:
    """The superpixel function that a criterion brings, and the criterion for its graph."""
    function, parameters = unbound(criterion)
    find: Any = traits_of(function).superpixels
    labels, ready = find(function, image, device, parameters)
    return partial(_found, labels=labels), ready


@traits(connected=True)
def _found(image: "Image", labels: Any) -> Any:
    return labels


def superpixel_traits(labels: SuperpixelsLike) -> Traits:
    """Without loading a model or a user's code."""
    if isinstance(labels, str) and labels in dir(superpixels):
        return traits_of(getattr(superpixels, labels))
    return traits_of(labels)


def built_in_name(function: object) -> str | None:
    """The name of one of our own criteria or superpixel methods; None for any other object."""
    name = getattr(function, "__name__", "")
    if not str(getattr(function, "__module__", "")).startswith("regiongraph."):
        return None
    modules = (module for module in (criteria, superpixels) if name in dir(module))
    return name if any(getattr(module, name) is function for module in modules) else None


def names_model(value: object) -> bool:
    return paths.is_model(value) or _is(value, *SHIPPED)


def _is(value: object, *names: str) -> bool:
    return isinstance(value, str) and value in names


def names_code(value: object) -> TypeGuard[FilePath]:
    """Whether `value` has the form file.py:function, of which the file must then exist."""
    text = os.fspath(value) if paths.is_path(value) else ""
    if not (text.endswith(".py") or ".py:" in text):
        return False
    if is_virtual(text):
        raise ValueError(f"code is never run from {public(text)}; download it and read it first")
    file, _, name = text.rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise ValueError(f"{text} names no function; write it as file.py:function")
    paths.check_exists(file)
    return True


def unbound(function: Any) -> tuple[Any, dict[str, Any]]:
    """The function and the keywords of a `functools.partial`."""
    if isinstance(function, partial) and not function.args:
        return function.func, dict(function.keywords)
    return function, {}


def load_code(text: str | os.PathLike) -> Any:
    """Import the file as Python would run it, with its folder on the path."""
    file, _, name = os.fspath(text).rpartition(":")
    path = Path(file).resolve()
    spec = importlib.util.spec_from_file_location(USER_MODULE_PREFIX + path.stem, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        spec.loader.exec_module(module)
    except SyntaxError as error:
        raise ValueError(f"{error.filename}, line {error.lineno}: {error.msg}") from error
    if not callable(getattr(module, name, None)):
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", "") == spec.name]
        raise ValueError(f"{file} has no function {name}; it has {', '.join(own) or 'none'}")
    return getattr(module, name)


def bind(
    function: Callable,
    given: Any,
    parameters: Mapping[str, Any],
    device: "torch.device | None" = None,
) -> Any:
    """`given` is what the caller has passed, which has resolved to `function`."""
    plain, keywords = unbound(function)
    if built_in_name(plain):
        function, given, parameters = plain, plain, keywords | dict(parameters)
    return with_parameters(function, resolve_parameters(given, parameters, device))
