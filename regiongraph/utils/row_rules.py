"""Combining two rows of numbers inside a kernel, by the table of rules that `rag.rows` makes."""

import numpy as np

from .jit import step

# Rows are updated in place from the highest kind down: deviations before their means, and those
# before their weights.
SUM, MIN, MAX, PERIMETER, DEGREE, LAST_COST, MEAN, STD, COVARIANCE = range(9)


@step
def combine_rows(
    table: np.ndarray, rules: np.ndarray, out: int, i: int, j: int, length: float, cost: float
) -> None:
    """Row `out` becomes the union of the rows `i` and `j`, merged at `cost` across `length`."""
    for r in range(len(rules)):
        kind, column = rules[r, 0], rules[r, 1]
        x, y = table[i, column], table[j, column]
        if kind >= MEAN:
            wx, wy = table[i, rules[r, 2]], table[j, rules[r, 2]]
            total = wx + wy if wx + wy != 0 else 1.0
            if kind == MEAN:
                value = x + wy * (y - x) / total
            else:
                gap = table[i, rules[r, 3]] - table[j, rules[r, 3]]
                if kind == STD:
                    value = np.sqrt((wx * x * x + wy * y * y + wx * wy / total * gap * gap) / total)
                else:
                    gap *= table[i, rules[r, 4]] - table[j, rules[r, 4]]
                    value = (wx * x + wy * y + wx * wy / total * gap) / total
        elif kind == SUM:
            value = x + y
        elif kind == MIN:
            value = min(x, y)
        elif kind == MAX:
            value = max(x, y)
        elif kind == LAST_COST:
            value = max(x, y, cost)
        else:  # of a degree, the caller subtracts the common neighbours
            value = x + y - 2 * (length if kind == PERIMETER else 1.0)
        table[out, column] = value


@step
def reverse_row(table: np.ndarray, opposites: np.ndarray, row: int) -> None:
    for k in range(len(opposites)):
        i, j = opposites[k, 0], opposites[k, 1]
        table[row, i], table[row, j] = table[row, j], table[row, i]
