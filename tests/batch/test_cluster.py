"""A real scheduler and two workers, on loopback."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import zarr
from distributed import Client
from numpy.testing import assert_array_equal

import catmorph_cli as cm
from tests import samples
from tests.batch.test_faults import start, wait_for
from tests.conftest import COMMAND, files

VOLUME = samples.labels(0, (40, 48, 48))
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]


@contextmanager
def dask(folder, role, **environment):
    file = folder / "scheduler.json"
    line = [sys.executable, "-m", "dask", role, "--scheduler-file", str(file)]
    line += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    line += ["--port", "0"] if role == "scheduler" else ["--nthreads", "1", "--no-nanny"]
    with subprocess.Popen(
        line, cwd=folder, stderr=subprocess.DEVNULL, env=os.environ | environment
    ) as process:
        try:
            wait_for(lambda: file.exists() and file.stat().st_size)
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with (
        dask(folder, "scheduler"),
        dask(folder, "worker") as first,
        dask(folder, "worker") as second,
    ):
        with Client(scheduler_file=folder / "scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(2, 60)
            address = client.scheduler.address
        yield address, folder / "scheduler.json", [first, second]


def start_blocks(address):
    np.save("a.npy", VOLUME)
    line = f"open a.npy -o b.zarr -c 1 -r 2 --blocks 8 -q --scheduler {address}"
    process = subprocess.Popen([*COMMAND, *line.split()])
    wait_for(lambda: list(Path().glob(".*.blocks/c/1")))
    assert process.poll() is None
    return process


def test_a_batch_of_files(catmorph, cluster):
    os.mkdir("in")
    for number in range(4):
        np.save(f"in/{number}.npy", VOLUME[number])
    Path("in/bad.npy").touch()
    log = catmorph(f"nary-filter in -d out --scheduler {cluster[1]}", 1).stderr
    assert "error: in/bad.npy" in log and len(files("out")) == 4
    assert_array_equal(np.load("out/3.npy"), cm.nary_filter(VOLUME[3]))


def test_relations_in_blocks(catmorph, cluster):
    np.save("x.npy", VOLUME)
    np.save("y.npy", samples.objects(0, VOLUME.shape, 30))
    table = catmorph(f"rcc x.npy y.npy --blocks 20 --scheduler {cluster[0]}").stdout
    assert table == catmorph("rcc x.npy y.npy").stdout


@pytest.mark.parametrize("last", ["label", "measure"])
def test_a_chain_on_whole_regions(catmorph, cluster, last):
    np.save("a.npy", VOLUME)
    line = f"run a.npy --step 'sieve --keep-largest 3' --step fill-holes --step {last}"
    line += " -o {}.zarr" * (last == "label")
    there = catmorph(f"{line.format('b')} --blocks 24 --scheduler {cluster[0]}").stdout
    assert there == catmorph(line.format("c")).stdout
    if last == "label":
        assert_array_equal(zarr.open_array("b.zarr")[:], zarr.open_array("c.zarr")[:])
    assert not list(Path().glob(".catmorph-*"))


def test_a_killed_client_leaves_no_store(catmorph, cluster):
    process = start_blocks(cluster[0])
    process.kill()
    process.wait()
    assert not Path("b.zarr").exists() and not list(Path().rglob("zarr.json"))
    catmorph(f"open a.npy -o b.zarr -c 1 -r 2 --blocks 24 --scheduler {cluster[0]}")
    assert sorted(os.listdir()) == [".catmorph", "a.npy", "b.zarr"]


def test_blocks_from_a_cluster_are_resumed_here(catmorph, cluster):
    process = start_blocks(cluster[0])
    wait_for(lambda: len(next(Path().glob(".*.journal")).read_text().splitlines()) > 5)
    process.terminate()
    assert process.wait(30) == 143
    assert "resuming" in catmorph("open a.npy -o b.zarr -c 1 -r 2 --blocks 8").stderr
    assert_array_equal(zarr.open_array("b.zarr")[:], cm.opening(VOLUME, 1, radius=2))


@pytest.mark.parametrize("line", ["distance a.npy -o b.npy -c 1", "rcc a.npy a.npy"])
def test_an_unused_scheduler_is_mentioned(catmorph, cluster, line):
    np.save("a.npy", VOLUME)
    assert "not on the --scheduler" in catmorph(f"{line} --scheduler {cluster[0]}").stderr


def test_no_worker_then_one_of_another_version_then_no_scheduler(catmorph, tmp_path):
    np.save("a.npy", VOLUME)
    Path("old").mkdir()
    Path("old/sitecustomize.py").write_text(
        "import catmorph_cli; catmorph_cli.__version__ = '0.0.0'"
    )
    line = "open a.npy -o b.zarr -c 1 --scheduler scheduler.json"
    with dask(tmp_path, "scheduler") as scheduler:
        with start(line) as process:
            assert any("no workers" in said for said in process.stderr)
            with dask(tmp_path, "worker", PYTHONPATH=str(tmp_path / "old")):
                assert process.wait(60) == 1 and "catmorph 0.0.0" in process.stderr.read()
                assert "catmorph 0.0.0" in catmorph(line, 1).stderr
        with start(line) as process:
            assert any("no workers" in said for said in process.stderr)
            scheduler.kill()
            assert process.wait(60) == 1 and "unexpected" not in process.stderr.read()
    assert not Path("b.zarr").exists()


def test_a_killed_worker_changes_nothing(cluster):
    process = start_blocks(cluster[0])
    cluster[2][0].kill()
    assert process.wait(60) == 0
    assert_array_equal(zarr.open_array("b.zarr")[:], cm.opening(VOLUME, 1, radius=2))


def test_a_sieve_outlives_a_worker(tmp_path):
    np.save("a.npy", VOLUME)
    line = "sieve a.npy -o b.zarr --min-size 50 --blocks 8 -q --scheduler scheduler.json"
    with dask(tmp_path, "scheduler"), dask(tmp_path, "worker") as doomed, dask(tmp_path, "worker"):
        with Client(scheduler_file="scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(2, 60)
        with start(line) as process:
            wait_for(lambda: len(list(Path().glob(".*.work/*, regions, *"))) > 20)
            doomed.kill()
            assert process.poll() is None and process.wait(100) == 0
    assert_array_equal(zarr.open_array("b.zarr")[:], cm.sieve(VOLUME, min_size=50))


def test_an_unreachable_scheduler(catmorph):
    np.save("a.npy", VOLUME)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        start, address = time.monotonic(), f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        log = catmorph(f"open a.npy -o b.zarr -c 1 --scheduler {address}", 1).stderr
    assert f"no Dask scheduler answers at {address}" in log and time.monotonic() - start < 30
    assert os.listdir() == ["a.npy"]
