import os
import signal
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import phasecube
import phasecube.distributed
import pytest
from conftest import error
from distributed import Client, LocalCluster, get_worker
from distributed.system import MEMORY_LIMIT
from ome_zarr.io import parse_url
from ome_zarr.reader import Reader

WINDOWS = {"sample.window": 8, "sample.overlap": 3, "solver.iterations": 120}


def test_a_killed_worker_and_a_restart_lose_nothing(command, client):
    command("simulate -o sim --size 48 --frames 48 --scan 0.4 --speed 0.2")
    truth, victim, totals = np.load("sim/truth.npy"), next(iter(client.run(os.getpid).values())), []

    def run(progress, **options):
        return phasecube.distributed.run(
            "sim/job.toml",
            "a.zarr",
            client=client,
            device="cpu",
            **{"overrides": WINDOWS, **options},
            progress=progress,
        )

    def interrupt(done, total, _):
        totals.append(total)
        if done == 2:
            raise KeyboardInterrupt

    def kill(done, total, _):
        totals.append(total)
        if done == 1:
            os.kill(victim, signal.SIGKILL)

    with pytest.raises(KeyboardInterrupt):
        run(interrupt)
    with pytest.raises(phasecube.InputError, match="another job"):
        run(False, overrides={})
    video = run(kill)["object"][:]
    assert totals[-1] == totals[0] - 2 > 2
    single = phasecube.run("sim/job.toml", "cpu", overrides=WINDOWS).object
    assert error(video, truth) < 1.05 * error(single, truth)
    # With one constant phase for the whole video.
    assert error(*(a.reshape(-1, 48) for a in (video, truth))) < 1.05 * error(
        *(a.reshape(-1, 48) for a in (single, truth))
    )
    assert np.array_equal(run(lambda *_: pytest.fail("nothing is left to solve"))["object"], video)

    image = next(iter(Reader(parse_url(os.path.abspath("a.zarr")))()))
    assert image.metadata["channel_names"] == ["amplitude", "phase"]
    assert np.allclose(np.asarray(image.data[0])[:, 1, 0], np.angle(video))


def test_a_sweep_gives_each_job_s_own_result(client, tmp_path):
    jobs = {
        model: {**phasecube.simulate(model, size=24).job, "solver": {"iterations": 10}}
        for model in ["holography", "inline", "farfield", "tomography", "offaxis"]
    }
    store = phasecube.distributed.sweep(jobs, tmp_path / "sweep.zarr", client=client, device="cpu")
    for model, job in jobs.items():
        assert np.array_equal(store[model]["object"], phasecube.run(job, "cpu").object), model
        assert store[model].attrs["phasecube"]["verdict"] == phasecube.run(job, "cpu").fit.verdict


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(phasecube.InputError, match="not a store"):
        phasecube.distributed.run(phasecube.simulate(size=24).job, tmp_path, force=True)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"notes.txt": "mine"}


def test_a_damaged_piece_is_solved_again(command, client):
    command("simulate -o sim --size 24 --frames 12 --scan 0.4")
    options = {"client": client, "device": "cpu", "overrides": {"sample.window": 4, "solver.iterations": 10}}

    def interrupt(done, *_):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        phasecube.distributed.run("sim/job.toml", "a.zarr", progress=interrupt, **options)
    piece = next(Path("a.zarr/pieces").glob("*.npy"))
    np.save(piece, np.load(piece) / 2)
    got, wanted = (phasecube.distributed.run("sim/job.toml", name, **options) for name in ["a.zarr", "b.zarr"])
    assert np.array_equal(got["object"], wanted["object"])


def test_pieces_spread_evenly_over_workers_of_several_threads(monkeypatch, tmp_path):
    # Each piece waits until another is being solved, which a single worker cannot do.
    meeting, solve, solvers = threading.Barrier(2, timeout=60), phasecube._native.Recording.solve, []

    def solve_together(recording, piece):
        solvers.append(get_worker().address)
        meeting.wait()
        return solve(recording, piece)

    monkeypatch.setattr(phasecube._native.Recording, "solve", solve_together)
    job = phasecube.simulate(size=24, frames=8, scan=0.4).job
    settings = {"sample.window": 2, "sample.overlap": 0, "solver.iterations": 5}
    with (
        LocalCluster(n_workers=2, threads_per_worker=4, processes=False, dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as own,
    ):
        phasecube.distributed.run(job, tmp_path / "a.zarr", client=own, device="cpu", overrides=settings)
    assert sorted(Counter(solvers).values()) == [2, 2]


def test_a_local_cluster_has_only_the_workers_that_its_pieces_leave_room_for():
    workers = phasecube.distributed._local_workers("cpu", int(0.4 * MEMORY_LIMIT))
    assert (workers["n_workers"], workers["memory_limit"]) == (1, 0)
