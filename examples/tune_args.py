"""An outer optax loop that improves a whole front.

A workshop builds many variants of a beam, trading its weight against its sag. All variants share
one taper, which is tuned here so that the range of beams is as good as it can be.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import optax

import efjax

ALONG = jnp.linspace(0.05, 0.95, 10)  # from the wall to the tip
REFERENCE = jnp.array([2.0, 8.0])


def beam(x, taper):
    width, height = x
    heights = height * jnp.exp(-taper[0] * ALONG - taper[1] * ALONG**2)
    weight = jnp.mean(width * heights)
    sag = jnp.mean((1 - ALONG) ** 2 / (width * heights**3))
    return weight, sag


def front(taper, key):
    problem = efjax.Problem(beam, [0.5, 0.3], [1.0, 3.0], args=taper)
    return efjax.run(key, problem, efjax.ef_plus(40), evaluations=2_000)


@jax.jit
@jax.value_and_grad
def loss(taper, key):
    return -front(taper, key).hypervolume(REFERENCE)


optimizer = optax.adam(0.1)
taper = start = jnp.array([-0.5, 0.0])
state, volumes = optimizer.init(taper), []
for key in jax.random.split(jax.random.key(0), 40):
    value, slope = loss(taper, key)
    change, state = optimizer.update(slope, state)
    taper = optax.apply_updates(taper, change)
    volumes.append(-value)
print(f"hypervolume {volumes[0]:.2f} -> {volumes[-1]:.2f}, with the taper {taper}")
assert volumes[-1] > volumes[0]

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.plot(volumes)
left.set(xlabel="outer step", ylabel="hypervolume")
for label, shape in {"before": start, "after": taper}.items():
    right.plot(*front(shape, jax.random.key(1)).front()[1].T, "o-", markersize=3, label=label)
right.set(xlabel="weight", ylabel="sag", xlim=(0, REFERENCE[0]), ylim=(0, REFERENCE[1]))
right.legend(frameon=False)
figure.savefig("tune_args.png", dpi=110)
