"""Training. `train` imports Lightning, of the `train` extra, when it runs; `teach` needs none."""

from .evaluation import evaluate
from .proposals import propose
from .recipes import train
from .teaching import teach

__all__ = ["evaluate", "propose", "teach", "train"]
