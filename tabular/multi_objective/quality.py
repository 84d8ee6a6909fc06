"""How good a front is: its accuracy, spread and extent. Every objective is to be maximized."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tabular.arrays.sequences import flattened
from tabular.arrays.tables import Floats
from tabular.arrays.validation import as_floats
from tabular.errors import ModelError


class FrontQuality(NamedTuple):
    """Indicators of a front's quality. The two distances are the generational distance and its inverse."""

    hypervolume: float  # of what lies above the reference point and below some point
    distance: float | None  # from a point to the nearest of the reference front, on average
    inverted_distance: float | None  # the other way round, which also counts the points that are missing
    spacing: float  # Schott's: the standard deviation of the city-block distances to the nearest neighbour
    extent: float  # the diagonal of the box around the points


def front_quality(
    points: ArrayLike, reference_point: ArrayLike, reference_front: ArrayLike | None = None
) -> FrontQuality:
    """Compute a front's hypervolume, spacing and extent, and its distances from a reference front.

    `points` and `reference_front` have a row for each point. The hypervolume is measured from `reference_point`.
    Distances are in the objectives' own units, and every objective is maximized.
    """
    from scipy.spatial import KDTree

    found = _rows("points", points)
    above = found - _rows("reference_point", [flattened(reference_point)], found.shape[1])
    distances: list[float | None] = [None, None]
    if reference_front is not None:
        true = _rows("reference_front", reference_front, found.shape[1])
        distances = [float(KDTree(to).query(start)[0].mean()) for start, to in [(found, true), (true, found)]]
    spacing = float(KDTree(found).query(found, 2, p=1)[0][:, 1].std(ddof=1)) if len(found) > 1 else 0.0
    extent = float(np.linalg.norm(np.ptp(found, axis=0)))
    return FrontQuality(_volume(above[(above > 0).all(axis=1)]), distances[0], distances[1], spacing, extent)


def _volume(corners: Floats) -> float:
    """Return the volume of the union of the boxes from the origin, by the WFG algorithm (While et al., 2012)."""
    corners = corners[np.argsort(corners[:, -1], kind="stable")]
    if corners.shape[1] <= 2:
        widths = np.maximum.accumulate(corners[::-1, :-1].prod(axis=1))[::-1]
        return float(np.diff(corners[:, -1], prepend=0) @ widths)
    total = 0.0
    for place, corner in enumerate(corners):
        covered = np.minimum(corners[place + 1 :, :-1], corner[:-1])
        total += corner[-1] * (corner[:-1].prod() - _volume(_undominated(covered) if len(corner) > 3 else covered))
    return float(total)


def _undominated(points: Floats) -> Floats:
    points = np.unique(points, axis=0)
    return np.asarray(points[(points[:, None] <= points).all(axis=2).sum(axis=1) == 1])


def _rows(what: str, given: Any, width: int | None = None) -> Floats:
    rows = as_floats(what, given)
    if rows.ndim != 2 or not rows.size or rows.shape[1] != (width or rows.shape[1]) or not np.isfinite(rows).all():
        each = "" if what == "reference_point" else "rows with "
        objectives = f"{width} objectives" if width else "objectives"
        raise ModelError(f"{what} must have {each}a finite number for each of the {objectives}.")
    return rows
