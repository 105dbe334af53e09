"""The optional packages, and how to get them."""

from importlib.util import find_spec

_EXTRAS = {
    "train": ("lightning", "timm"),
    "dask": ("dask", "distributed"),
    "encoders": ("transformers",),
    "xarray": ("xarray", "h5netcdf", "h5py", "zarr"),
}


def has(package: str) -> bool:
    return find_spec(package) is not None


def has_dask() -> bool:
    return has("distributed")


def to_install(extra: str) -> str:
    # The second form serves those who have installed from a wheel or a URL.
    packages = " ".join(_EXTRAS[extra])
    return (
        f"install the `{extra}` extra: pip install '.[{extra}]' in a clone of the repository, or "
        f"else pip install {packages}"
    )


def need(package: str, purpose: str) -> None:
    if not has(package):
        extra = next(name for name, packages in _EXTRAS.items() if package in packages)
        raise ImportError(f"{purpose} needs {package}; {to_install(extra)}")
