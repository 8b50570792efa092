"""EF-PD in plain NumPy, one offspring at a time, written from the paper and sharing no code."""

import numpy as np


def dominates(a, b):
    return np.all(a <= b, axis=-1) & np.any(a < b, axis=-1)


def first_front(f):
    """The mask of the rows that none dominates, and that repeat no earlier row."""
    return np.array(
        [
            not dominates(f, row).any() and not (f[:i] == row).all(axis=1).any()
            for i, row in enumerate(f)
        ]
    )


def crowding(f, width=None):
    width = np.ptp(f, axis=0) if width is None else width
    distance = np.zeros(len(f))
    for column, extent in zip(f.T, width, strict=True):
        if extent > 0:
            order = np.argsort(column, kind="stable")
            distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / extent
            distance[order[[0, -1]]] = np.inf
    return distance


def prune(f, size):
    """The rows left after removing the most crowded and recomputing, again and again."""
    kept, width = list(range(len(f))), np.ptp(f, axis=0)
    while len(kept) > size:
        kept.pop(int(np.argmin(crowding(f[kept], width))))
    return kept


def sbx(rng, p, q, eta=20):
    child = q.copy()
    for j in np.flatnonzero((rng.random(len(p)) < 0.5) & (np.abs(p - q) > 1e-14)):
        low, high = sorted((p[j], q[j]))
        side, room = (1, 1 - high) if rng.random() < 0.5 else (-1, low)
        w = rng.random() * (2 - (1 + 2 * room / (high - low)) ** -(eta + 1))
        spread = w ** (1 / (eta + 1)) if w <= 1 else (2 - w) ** (-1 / (eta + 1))
        child[j] = (low + high + side * (high - low) * spread) / 2
    return np.clip(child, 0, 1)


def mutate(rng, x, eta=20):
    x = np.clip(x, 0, 1)
    for j in np.flatnonzero(rng.random(len(x)) < 1 / len(x)):
        u, e = rng.random(), eta + 1
        if u <= 0.5:
            x[j] += (2 * u + (1 - 2 * u) * (1 - x[j]) ** e) ** (1 / e) - 1
        else:
            x[j] += 1 - (2 - 2 * u + (2 * u - 1) * x[j] ** e) ** (1 / e)
    return np.clip(x, 0, 1)


def tchebycheff(f, weight, ideal):
    return np.max(np.maximum(weight, 1e-4) * np.abs(f - ideal), axis=-1)


def de_count(sbx_credit, de_credit, size):
    """Equations 7 and 8."""
    total = sbx_credit + de_credit
    return max(min(int((de_credit / total if total else 0.5) * size), size - 1), 1)


def ef_pd(objective, variables, size, evaluations, seed):
    """Algorithms 1 to 3 for two objectives on the unit box. Returns PP's objectives."""
    rng = np.random.default_rng(seed)
    weights = np.column_stack([np.linspace(0, 1, size), np.linspace(1, 0, size)])
    near = np.argsort(np.linalg.norm(weights[:, None] - weights, axis=2), axis=1)[:, :20]
    rays = 1 / np.maximum(weights, 1e-4)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    dp_x = rng.random((size, variables))
    dp_f = np.array([objective(x) for x in dp_x])
    pp_x, pp_f = dp_x[first_front(dp_f)], dp_f[first_front(dp_f)]
    ideal, potentiality, credit = dp_f.min(axis=0), np.ones(size), np.full(2, 1e-6)

    for generation in range(1, evaluations // size):
        by_de, children = de_count(*credit, size), []
        for _ in range(by_de):
            entrants = rng.integers(size, size=10)
            own = entrants[np.argmax(potentiality[entrants])]
            pool = near[own] if rng.random() < 0.9 else np.arange(size)
            a, b = dp_x[rng.choice(pool, 2, replace=False)]
            children.append((mutate(rng, dp_x[own] + 0.5 * (a - b)), own, pool))
        room = crowding(pp_f)
        for _ in range(size - by_de):
            p, q = (pp_x[max(rng.integers(len(pp_x), size=2), key=room.__getitem__)] for _ in "pq")
            children.append((mutate(rng, sbx(rng, p, q)), None, None))

        gains = np.zeros(2)
        for index in rng.permutation(size):
            x, own, pool = children[index]
            f = objective(x)
            ideal = np.minimum(ideal, f)
            visit = rng.permutation(near[np.argmax(rays @ (f - ideal))] if own is None else pool)
            gain = tchebycheff(dp_f[visit], weights[visit], ideal) - tchebycheff(
                f, weights[visit], ideal
            )
            taken = visit[gain > 0][:2]
            dp_x[taken], dp_f[taken], potentiality[taken] = x, f, 1
            gains[int(own is not None)] += gain[gain > 0][:2].sum()
            if not np.all(pp_f <= f, axis=1).any():
                stay = ~dominates(f, pp_f)
                pp_x, pp_f = np.vstack([pp_x[stay], x]), np.vstack([pp_f[stay], f])
                kept = prune(pp_f, size)
                if own is not None and kept[-1] == len(pp_f) - 1:
                    potentiality[own] = 1
                pp_x, pp_f = pp_x[kept], pp_f[kept]
        credit = gains / [size - by_de, by_de]
        if generation % 10 == 0:
            potentiality *= 0.95
    return pp_f
