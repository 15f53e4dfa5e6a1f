import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

pytest.register_assert_rewrite("bench")


def error(got, truth):
    """Relative L2, with each frame's constant phase removed."""
    turn = np.exp(1j * np.angle((truth * got.conj()).sum((-2, -1), keepdims=True)))
    return np.linalg.norm(got * turn - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def client():
    """Of a Dask cluster with two workers."""
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Makes a scratch folder the working directory."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the installed command in a scratch folder, which is also the working directory."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        done = subprocess.run(
            [sys.executable, "-m", "phasecube", *line.split(), "--device", "cpu"],
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    return run
