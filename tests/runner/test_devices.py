"""Several devices and processes give the runs that one device gives."""

import contextlib
import ipaddress
import socket
import types
from concurrent.futures import Future

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from runs import BOWLS, MOEAD, N, assert_same_run, bowls, solve

import efjax
from efjax import storage
from efjax.runner import engines, memory, placement
from efjax.runner.plan import make_plan
from efjax.runner.programs import Program


def test_four_devices(python):
    code = """
        import jax
        from efjax.runner.engines import choose_engine
        from efjax.runner.plan import make_plan
        from runs import *

        assert choose_engine(make_plan(BOWLS, MOEAD, 6 * N), 7, None, None).width == 8
        last = jax.devices()[3:]
        one, four = solve(seeds=7, devices=last), solve(seeds=7)
        assert_same_run(four, one)
        assert_same_run(solve(seeds=3), one[:3])
        with jax.set_mesh(jax.make_mesh((4,), ("data",))):
            assert_same_bits(solve(seeds=7), four)

        used = set()
        watched = python_bowls(lambda x, c: used.add(jnp.zeros(1).device) or bowls(x, c))
        solve(watched, devices=last)
        assert used == set(last)

        solve(seeds=5, generations=2, checkpoint="four.ckpt")
        assert_same_bits(solve(seeds=7, checkpoint="four.ckpt"), four)
        solve(seeds=5, generations=2, checkpoint="one.ckpt", devices=last)
        assert_same_run(solve(seeds=7, checkpoint="one.ckpt"), four)
    """
    assert python(code, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="4").wait() == 0


def test_the_default_makes_a_plain_run_on_two_devices(python):
    """Its empty g and h pass between programs, and its many generations are queued."""
    code = """
        import faulthandler, jax
        from runs import *

        faulthandler.dump_traceback_later(600, exit=True)
        objective = lambda x: jnp.array([jnp.sum(x**2), jnp.sum((x - 1) ** 2)])
        problem, t = efjax.Problem(objective, [-5] * 3, 5), np.linspace(0, 1, 50)[:, None]
        front = 3 * np.hstack([t, 1 - t]) ** 2
        for seeds in 1, 2:
            result = efjax.minimize(problem, evaluations=8_000, seeds=seeds)
            assert efjax.score(result, front)["igd_plus"].max() < 0.02

        batched = efjax.Problem(jax.vmap(objective), [-5] * 3, 5, vectorized=True)
        result = efjax.minimize(batched, evaluations=8_000, seeds=2)
        assert efjax.score(result, front)["igd_plus"].max() < 0.02

        grid = {"mutation_eta": [10.0, 20.0]}
        whole = efjax.sweep(problem, efjax.auto, grid, evaluations=8_000)
        options = {"evaluations": 8_000, "checkpoint": "sweep"}
        cut = efjax.sweep(problem, efjax.auto, grid, callback=lambda _: True, **options)
        assert cut.evaluations.max() < 8_000
        assert_same_bits(efjax.sweep(problem, efjax.auto, grid, **options).f, whole.f)
    """
    assert python(code, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="2").wait() == 0


def test_idle_devices_share_a_runs_evaluations(python):
    code = """
        import jax, pytest
        from efjax.runner import programs
        from efjax.runner.engines import choose_engine
        from efjax.runner.plan import make_plan
        from runs import *

        def noisy(x, key):
            f = jnp.array(bowls(x, 2.0)) + 0.01 * jax.random.normal(key, (2,))
            aux = {"sign": x[0] > 0, "count": jnp.sum(x > 0), "half": x.astype(jnp.float16)}
            return efjax.Evaluation(f, g=x[0] - 4, aux=aux)

        options = {"algorithm": efjax.moead(10), "seeds": [5], "record": True}
        for objective, vectorized in (noisy, False), (jax.vmap(noisy), True):
            problem = efjax.Problem(objective, [-5] * 3, 5, noisy=True, vectorized=vectorized)
            if not vectorized:
                one = solve(problem, devices=jax.devices()[:1], **options)
            four = solve(problem, **options)
            assert_same_run(four.log.f, one.log.f)
            np.testing.assert_array_equal(four.aux["sign"], four.x[..., 0] > 0)
            np.testing.assert_array_equal(four.aux["count"], (four.x > 0).sum(axis=-1))
            np.testing.assert_array_equal(four.aux["half"], four.x.astype(jnp.float16))

        plan = make_plan(problem, efjax.moead(10), 6 * N, record=True)
        engine = choose_engine(plan, 1, None, None)
        texts = [program.compiled.result().as_text() for program in engine.programs]
        assert sorted(text.count(" all-gather(") for text in texts)[-2:] == [0, 1]

        programs._recent.clear()  # as in a new process
        events = []
        jax.monitoring.register_event_duration_secs_listener(lambda e, *_, **k: events.append(e))
        assert_same_bits(solve(problem, **options), four)
        assert not [event for event in events if event.endswith("backend_compile_duration")]

        mesh = jax.sharding.Mesh(np.array(jax.devices()), ("data",))
        data = jax.device_put(np.ones(4), jax.NamedSharding(mesh, jax.P("data")))
        sharded = efjax.Problem(lambda x, data: bowls(x, data.sum()), [-5] * 3, 5, args=data)
        with pytest.warns(efjax.SearchWarning, match="sharded over devices"):
            solve(sharded, generations=0)
    """
    assert python(code, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="4").wait() == 0


def name_is_loopback():
    """The CPU's collectives listen wherever the machine's name points."""
    try:
        addresses = socket.getaddrinfo(socket.gethostname(), None)
    except OSError:
        return False
    return all(ipaddress.ip_address(address[4][0]).is_loopback for address in addresses)


def test_two_processes(python, tmp_path):
    if not name_is_loopback():
        pytest.skip("it would listen beyond loopback")
    code = """
        import sys
        import jax, pytest

        address, rank = sys.argv[1], int(sys.argv[2])
        local = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
        jax.distributed.initialize(address, 2, rank, **local)
        from runs import *

        assert jax.device_count() == 4
        solve(seeds=[0, 1, 2, 8, 9], generations=2, checkpoint="run.ckpt", memory=2**32 + rank)
        shared = solve(seeds=5, checkpoint="run.ckpt")
        alone = solve(seeds=5, devices=jax.local_devices()[:1], checkpoint=f"own{rank}.ckpt")
        assert_same_run(shared, alone)
        assert_same_run(solve(seeds=1), alone[:1])  # all four devices share its evaluations
        with pytest.raises(efjax.FileFormatError, match="see different files"):
            solve(checkpoint=["run.ckpt", "absent.ckpt"][rank])

        def only_in_one(x, centre):
            assert rank == 0
            return bowls(x, centre)

        traced = efjax.Problem(only_in_one, np.full(3, -5.0), 5.0, args=2.0)
        problems = {"python": python_bowls(only_in_one), "traced": traced, "sound": BOWLS}
        with pytest.warns(efjax.StudyWarning):
            study = efjax.compare(problems, MOEAD, seeds=5, evaluations=6 * N)
        assert list(study.cells) == [("sound", "moead")]
    """
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    variables = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2", "no_grpc_proxy": "127.0.0.1"}
    children = [python(code, address, rank, **variables) for rank in range(2)]
    assert [child.wait(600) for child in children] == [0, 0]
    assert {path.name for path in tmp_path.iterdir()} == {"run.ckpt", "own0.ckpt", "own1.ckpt"}


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Call it, and a lone CPU too gets its seeds as one `vmap`. It returns the groups' widths."""

    def switch():
        widths = []

        start = engines.Engine.start

        def watched(self, search, seed):
            if not self._steps._dry:
                widths.append(len(seed))
            return start(self, search, seed)

        monkeypatch.setattr(placement, "SEQUENTIAL_PLATFORMS", ())
        monkeypatch.setattr(engines, "_has_threads", lambda devices: False)
        monkeypatch.setattr(engines.Engine, "start", watched)
        return widths

    return switch


def test_the_form_that_a_gpu_gets(as_on_a_gpu, compilations):
    options = {"algorithm": efjax.ef_pd(N), "generations": 4, "snapshot_every": 2 * N}
    expected = solve(seeds=5, devices=jax.devices("cpu")[:1], **options)
    widths = as_on_a_gpu()
    assert_same_run(solve(seeds=5, devices=jax.devices()[:1], **options), expected)
    compilations.clear()
    options["generations"] = 11
    solve(BOWLS.with_args(1.0), seeds=range(5, 10), devices=jax.devices()[:1], **options)
    assert widths == [5, 5]
    assert not compilations


@pytest.mark.slow
def test_a_gpu_keeps_the_default_when_the_objective_is_edited(as_on_a_gpu, compilations):
    as_on_a_gpu()
    options = {"algorithm": efjax.auto(N), "generations": 250, "seeds": 3}
    solve(devices=jax.devices()[:1], **options)
    compilations.clear()
    edited = efjax.Problem(lambda x, centre: bowls(x, -centre), [-5] * 3, 5, args=2.0)
    x, _ = solve(edited, devices=jax.devices()[:1], **options).front()
    assert {event["fun_name"] for event in compilations} == {"jit(_evaluate)"}
    assert ((x > -2.3) & (x < 0.3)).all()


def hungry(x, table):
    """Sorting keeps the compiler from fusing away a table for each candidate."""
    return jnp.sort(jnp.sin(table * x[0]))[7] + x[1], jnp.sum(x**2)


def test_seeds_run_in_groups_that_fit_with_their_objective(as_on_a_gpu):
    table = jnp.linspace(0, 1, 20_000)
    problem = efjax.Problem(hungry, [0, 0], 1, args=table)
    need = N * table.nbytes
    assert memory.run_bytes(make_plan(problem, MOEAD, N)) < need / 10, "the estimate cannot know"
    options = {"generations": 1, "seeds": 5, "devices": jax.devices()[:1]}
    expected = solve(problem, **options)
    assert_same_run(solve(problem, memory=need // 2, **options), expected)  # in chunks
    with pytest.raises(MemoryError, match=r"With its objective.*one candidate at a time"):
        solve(problem, memory=table.nbytes, **options)
    widths = as_on_a_gpu()
    assert_same_run(solve(problem, memory=4.5 * need, **options), expected)
    assert len(widths) > 1
    assert len(set(widths)) == 1


def test_a_group_that_runs_out_of_memory_in_compiling_is_retried_smaller(as_on_a_gpu, monkeypatch):
    widths, compile_for = as_on_a_gpu(), placement.Sharded.compile

    def exhausted_beyond_three(self, *arguments, **options):
        program, failed = compile_for(self, *arguments, **options), Future()
        failed.set_exception(jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory"))
        return program if self.capacity <= 3 else Program(program.outputs, failed)

    monkeypatch.setattr(placement.Sharded, "compile", exhausted_beyond_three)
    assert len(solve(seeds=6, devices=jax.devices()[:1])) == 6
    assert widths == [3, 3]


def test_a_gpus_headroom_counts():
    stats = {"bytes_limit": 1000, "bytes_in_use": 200}
    gpu = types.SimpleNamespace(process_index=0, memory_stats=lambda: stats)
    assert memory.free_bytes([gpu]) == 700


def test_a_checkpoint_from_a_gpu_resumes_despite_its_rounding(tmp_path):
    weights = jnp.arange(6.0).reshape(2, 3)
    problem, path = efjax.Problem(lambda x: weights @ x**2, [-1] * 3, 1), tmp_path / "run.ckpt"
    for error in (1e-3, 0.1):
        solve(problem, generations=1, checkpoint=path)
        header, arrays = storage.read(path, "checkpoint")
        probe = np.array(header["identity"]["probe"]) * (1 + error)
        header["identity"] |= {"program": "another", "tracer": "gpu", "probe": probe.tolist()}
        storage.write(path, "checkpoint", header, arrays)
        with pytest.raises(efjax.FileFormatError) if error > 0.01 else contextlib.nullcontext():
            assert solve(problem, generations=1, checkpoint=path).evaluations == 2 * N


def test_an_objective_that_factorises_matrices_does_not_block_the_threads(python):
    """A thread for each core would leave none for LAPACK's batches."""
    code = """
        import efjax, jax.numpy as jnp

        def objective(x):
            factor = jnp.linalg.cholesky(jnp.eye(96) * (1 + x[1]) + x[0])
            return factor.sum(), -factor[5, 5]

        problem = efjax.Problem(objective, jnp.zeros(2), 1.0)
        assert efjax.minimize(problem, "nsga2", evaluations=3_000, seeds=8).valid.any()
    """
    assert python(code).wait(timeout=200) == 0
