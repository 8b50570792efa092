"""Hypervolume on the host, in float64: exact where that is quick, and else sampled."""

import numpy as np
from jaxtyping import Float

# By the number of objectives, the points whose exact volume takes about half a second.
EXACT_UP_TO = {5: 5_000, 6: 450, 7: 150, 8: 70, 9: 45, 10: 35, 11: 22, 12: 20}
EXACT_AT_ANY_SIZE, EXACT_IN_ANY_SPACE = 4, 12  # objectives; points
SAMPLES = 2**16


def is_too_large(points: int, objectives: int) -> bool:
    """Whether the exact volume would take long."""
    most = EXACT_UP_TO.get(objectives, EXACT_IN_ANY_SPACE)
    return objectives > EXACT_AT_ANY_SIZE and points > most


def volume_below(
    costs: Float[np.ndarray, "n m"], corner: Float[np.ndarray, " m"], estimate: bool
) -> float:
    """The hypervolume of points in which smaller is better. An estimate is the same every time."""
    import moocore

    inside = costs[(costs < corner).all(axis=1)]
    if not len(inside):
        return 0.0
    sides = corner - inside.min(axis=0)
    if len(corner) == 1:
        return float(sides[0])
    if not estimate:
        return float(moocore.hypervolume(inside, ref=corner))
    # The samples are directions, which cover a cube best.
    cube = (inside - corner) / sides
    return float(moocore.hv_approx(cube, ref=0 * corner, nsamples=SAMPLES, seed=0) * sides.prod())
