"""Training, on Lightning. It needs the `train` extra, which is imported only when `train` runs."""

from .recipes import train

__all__ = ["train"]
