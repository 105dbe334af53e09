"""Training, on Lightning. It needs the `train` extra, which is imported only when `train` runs."""

from .evaluation import evaluate
from .recipes import train

__all__ = ["evaluate", "train"]
