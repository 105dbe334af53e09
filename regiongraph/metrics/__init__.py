"""Scores of a segmentation. docs/scores.md gives each formula and its source."""

from ._classes import classes
from ._evaluate import evaluate, objects
from ._levels import Levels, levels

__all__ = ["Levels", "classes", "evaluate", "levels", "objects"]
