"""The part of a finding that is a cell's own, and not its module's.

Cells of one module share their age, their air and their measuring board, so whole runs of cells
move together when a module is cooler than the rest, or has been replaced.
"""

from packwatch.core.jit import compiled
from packwatch.prediction.faults.records import Records

WINDOW = 5  # its median follows any run of three cells or more, and ignores one or two
FEWEST_CELLS = WINDOW + 1


@compiled
def _median(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@compiled
def keep_own(values: Records, sources: Records, targets: Records, line: Records) -> None:
    """Copy columns of one step's cells by features, less what the adjacent cells share."""
    count = len(values)
    for index in range(len(sources)):
        for cell in range(count):
            line[cell] = values[cell, sources[index]]
        for cell in range(count):
            own = line[cell]
            if count >= FEWEST_CELLS:
                at = min(max(cell - WINDOW // 2, 0), count - WINDOW)
                shared = _median(line[at], line[at + 1], line[at + 2], line[at + 3], line[at + 4])
                # Only ever towards zero: a cell is not faulty because its neighbours are.
                own -= min(max(shared, min(own, 0.0)), max(own, 0.0))
            values[cell, targets[index]] = own
