"""Writes release_0_3/killed_python.ckpt and its journal. Run it there, under release 0.3.0."""

import os

import numpy as np

import efjax

N, FINISHED = 12, 41
calls = []


def simulate(x):
    calls.append(x)
    if __name__ == "__main__" and len(calls) > FINISHED:
        os._exit(0)
    return [(x**2).sum(), ((x - 2) ** 2).sum()]


def run(path, **options):
    problem = efjax.Problem.from_numpy(simulate, np.full(3, -5.0), 5.0, objectives=2)
    return efjax.minimize(problem, efjax.nsga2(N), evaluations=6 * N, checkpoint=path, **options)


if __name__ == "__main__":
    run("killed_python.ckpt")
