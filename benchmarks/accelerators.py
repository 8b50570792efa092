"""What XLA's real compilers for a GPU and a TPU make of a program. No time is measured."""

import functools
import os
import re
import socket
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

import efjax
from benchmarks.store import gathered, save

DEVICE = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 49152,
    "shared_memory_per_block_optin": 166912,
    "shared_memory_per_core": 167936,
    "core_count": 108,
    "fpus_per_core": 64,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "memory_bandwidth": 2039040000000,
    "l2_cache_size": 41943040,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 85100068864,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "cuda_compute_capability": "{ major: 8 }",
}
SEEDS = 30
KERNELS = ("fusion", "custom-call", "sort", "copy", "scatter")


class Cost(NamedTuple):
    launches: int = 0  # a loop of unknown length counts for one turn
    waits: int = 0  # conditionals, and loops of unknown length


def a100(only=None):
    """A generation's launches, waits for the host and submissions on an A100, and its memory.

    The program is `vmap` of `run` over 30 seeds. It needs no GPU, but JAX_PLATFORMS=cpu, the
    jax-cuda12-plugin and jax-cuda12-pjrt of JAX's version, and nvidia-cuda-nvcc-cu12.
    """
    get = efjax.problems.get
    programs = {
        "zdt1": (get("zdt1"), "auto"),
        "uf8": (get("uf8"), "auto"),
        "zdt1 at 300,000 evaluations": (get("zdt1"), "auto", 300_000),
        "zdt1 at 1,000 evaluations": (get("zdt1"), "auto", 1_000),
        "mw1, with a constraint": (get("mw1"), "auto"),
        "zdt1 with noise": (noisy_zdt1(), "auto", 25_000),
        "zdt1 with 1,000 variables": (get("zdt1", variables=1_000), "auto"),
        "dtlz2 with N = 32,768, one seed": (get("dtlz2"), efjax.auto(32_768), 327_680, 1),
        "zdt1 by ef_pd": (get("zdt1"), "ef_pd"),
        "uf8 by ef_pd": (get("uf8"), "ef_pd"),
    }
    with tempfile.TemporaryDirectory() as dump:
        cost = functools.partial(generation_cost, Path(dump))
        cells = {name: functools.partial(cost, *programs[name]) for name in only or programs}
        frame = gathered("a100", cells)
    print(frame.round().to_string(index=False))
    if only is None:
        save(frame, "a100")


def tpu(only=None):
    """Compiles 30 runs of each algorithm on ZDT1 for a TPU v5e, and gives their memory.

    It needs no TPU, but JAX_PLATFORMS=cpu and the libtpu of JAX's version. That library looks for a
    cloud's metadata server, so run this without a network, as under `unshare -n`.
    """
    if any(name.startswith(("eth", "en", "wl")) for _, name in socket.if_nameindex()):
        raise SystemExit("This process has a network. Run it under `unshare -n`.")
    os.environ.update(
        TPU_SKIP_MDS_QUERY="1",
        TPU_ACCELERATOR_TYPE="v5litepod-4",
        TPU_WORKER_HOSTNAMES="localhost",
        TPU_WORKER_ID="0",
        TPU_LOG_DIR="disabled",
    )
    chip = topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]

    def compiled(name):
        program = lowered(chip, runs_of(efjax.problems.get("zdt1"), name), SEEDS).compile()
        yield {"megabytes": program.memory_analysis().temp_size_in_bytes / 1e6}

    names = only or efjax.algorithms.names()
    frame = gathered("tpu", {name: functools.partial(compiled, name) for name in names})
    print(frame.round().to_string(index=False))
    if only is None:
        save(frame, "tpu")


def noisy_zdt1():
    plain = efjax.problems.get("zdt1")

    def objective(x, key):
        return plain.objective(x) + 0.1 * jax.random.normal(key, (2,))

    return efjax.Problem(objective, plain.lower, plain.upper, noisy=True)


def runs_of(problem, algorithm, evaluations=None):
    return jax.jit(
        jax.vmap(lambda key: efjax.run(key, problem, algorithm, evaluations=evaluations))
    )


def lowered(device, runs, seeds):
    sharding = jax.sharding.SingleDeviceSharding(device)
    return runs.lower(jax.ShapeDtypeStruct((seeds, 2), np.uint32, sharding=sharding))


def generation_cost(dump, problem, algorithm, evaluations=None, seeds=SEEDS):
    jax.devices()  # loads the CUDA plugin
    fields = " ".join(f"{name}: {value}" for name, value in DEVICE.items())
    target = (
        f'gpu_device_info {{ {fields} }} platform_name: "CUDA" '
        'device_description_str: "NVIDIA A100-SXM4-80GB"'
    )
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    program = lowered(topology.devices[0], runs_of(problem, algorithm, evaluations), seeds)
    generations = program.out_info.history.shares.shape[1]
    # Triton's matrix products would need a real device to tune on.
    program = program.compile({"xla_gpu_enable_triton_gemm": False, "xla_dump_to": str(dump)})
    yield loop_cost(program.as_text(), generations)._asdict() | {
        "submissions": submissions(dump),
        "megabytes": program.memory_analysis().temp_size_in_bytes / 1e6,
    }


def submissions(dump):
    """The steps that the host takes in the last program's longest loop: 1 is one command buffer."""
    listing = max(dump.glob("*thunk_sequence_after_thunk_passes.txt")).read_text()
    bodies = re.findall(r"^  body:\n((?: .*\n|condition:\n)*)", listing, re.MULTILINE)
    return len(re.findall(r"^    \d+: ", max(bodies, key=len), re.MULTILINE))


def computations(hlo):
    """The instructions of each computation, by its name."""
    found = re.findall(r"^(?:ENTRY )?(%\S+) \(.*\{\n((?:.*\n)*?)\}", hlo, re.MULTILINE)
    return {name: body.splitlines() for name, body in found}


def loop_cost(hlo, turns):
    """The cost of one turn of the program's loop that makes `turns` turns."""
    bodies = computations(hlo)
    loops = [line for lines in bodies.values() for line in lines if _turns(line) == turns]
    if not loops:
        raise ValueError(f"The program has no loop of the known length {turns}.")
    return max(_cost(bodies, _called(line, "body")[0]) for line in loops)


def _cost(bodies, name):
    launches = waits = 0
    for line in bodies[name]:
        repeats, inner = 1, []
        if " while(" in line:
            repeats, inner = _turns(line) or 1, _called(line, "body")
            waits += _turns(line) is None
        elif " conditional(" in line:
            inner = _called(line, "(?:branch_computations|true_computation|false_computation)")
            waits += 1
        elif " call(" in line:
            inner = _called(line, "to_apply")
        else:
            launches += any(f" {kernel}(" in line for kernel in KERNELS)
        worst = max((_cost(bodies, callee) for callee in inner), default=Cost())
        launches, waits = launches + repeats * worst.launches, waits + repeats * worst.waits
    return Cost(launches, waits)


def _turns(line):
    known = re.search(r' while\(.*known_trip_count":\{"n":"(\d+)"', line)
    return known and int(known[1])


def _called(line, attribute):
    lists = re.findall(attribute + r"=(\{[^}]*\}|%[\w.\-]+)", line)
    return re.findall(r"%[\w.\-]+", " ".join(lists))
