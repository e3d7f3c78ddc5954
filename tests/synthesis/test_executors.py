"""An executor changes the time and nothing else."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import koopsym as ks
from koopsym.certificate.storage import encode
from koopsym.systems import reference


def outcomes(executor):
    plant = reference.van_der_pol()
    model = ks.identify(ks.sample(plant, [(-2, 2)] * 2, dt=0.01, samples=40_000), executor=executor)
    found = ks.synthesize(model, executor=executor)
    reshaped = ks.synthesize(ks.System(["x", "y"], ["-y", "x + (x^2 - 1)*y"]), executor=executor)
    assert (found.verdict, reshaped.verdict) == ("global", "regional")
    audited = ks.audit(plant, found.controller, executor=executor)
    return *map(encode, (found, reshaped, audited)), found.validate(plant, starts=450, executor=executor)


@pytest.fixture(scope="module")
def serial():
    return outcomes(None)


def test_threads(serial):
    with ThreadPoolExecutor(2) as executor:
        assert outcomes(executor) == serial


def test_processes(serial):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert outcomes(executor) == serial


def test_a_dask_cluster_over_loopback(serial):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert outcomes(client.get_executor()) == serial
        assert outcomes(client) == serial  # whose `map` returns futures
