"""End-to-end learning: an outer optax loop trains a model through the design that is chosen.

An engineer sizes a cantilever's sections, and takes the lightest beam whose sag is within a limit.
We see only the beams that she chose for some limits, and learn the load that she had in mind.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import efjax

ALONG = (np.arange(8) + 0.5) / 8  # the sections, from the wall to the tip
HOOKS = np.array([0.375, 0.625, 1.0])  # where loads hang
LIMITS = jnp.array([0.3, 0.6, 1.2])


def beam(heights, loads):
    moment = jnp.maximum(HOOKS - ALONG[:, None], 0) @ loads
    return {"weight": heights.mean(), "sag": jnp.mean(moment * (1 - ALONG) / heights**3)}


# One search finds the front. It gives `refine` its starts, for these loads and for nearby ones.
problem = efjax.Problem(beam, jnp.full(8, 0.2), 2.0, args=jnp.ones(3))
result = efjax.run(jax.random.key(0), problem, efjax.nsga2(20), evaluations=2_000)


def chosen(loads):
    def lightest(limit):
        return efjax.refine(problem.with_args(loads), result, within={"sag": limit})[0]

    return jax.vmap(lightest)(LIMITS)


@jax.jit
def loss_and_slope(logarithms, seen):
    def loss(logarithms):
        beams = chosen(jnp.exp(logarithms))
        return jnp.mean((beams - seen) ** 2), beams

    return jax.value_and_grad(loss, has_aux=True)(logarithms)


truth, guess = jnp.array([4.0, 0.5, 0.25]), jnp.zeros(3)
(_, seen), _ = loss_and_slope(jnp.log(truth), jnp.zeros((3, 8)))  # her beams

optimizer = optax.apply_if_finite(optax.adam(0.1), 5)  # a slope is NaN where the choice has a kink
state, history = optimizer.init(guess), []
update = jax.jit(optimizer.update)
for _ in range(200):
    (value, beams), slope = loss_and_slope(guess, seen)
    change, state = update(slope, state)
    guess = optax.apply_updates(guess, change)
    history.append((value, beams))
print(f"learnt the loads {jnp.exp(guess).round(2)}; hers were {truth}")
assert jnp.allclose(jnp.exp(guess), truth, rtol=0.05)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.semilogy([value for value, _ in history])
left.set(xlabel="outer step", ylabel="squared error of the chosen beams")
right.plot(ALONG, history[0][1].T, ":", color="grey", label=["at first", "_", "_"])
right.plot(ALONG, history[-1][1].T, color="C0", label=["learnt", "_", "_"])
right.plot(ALONG, seen.T, "o", color="C1", markersize=4, label=["hers", "_", "_"])
right.set(xlabel="from the wall to the tip", ylabel="height")
right.legend(frameon=False)
figure.savefig("learn_through_choice.png", dpi=110)
