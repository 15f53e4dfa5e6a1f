"""A recording's windows and tiles, a sweep of jobs, or a plate's wells, on a Dask cluster. It needs the `dask` extra.

Workers read their own frames and return solved pieces. Only the calling process writes to the store. A well is solved
whole, by a worker that writes its folder.
"""

import asyncio
import json
import os
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from operator import methodcaller
from pathlib import Path
from typing import Any

from . import _bridge, _errors, _native, _plate, _run

try:
    import distributed as _dask
    from dask.system import CPU_COUNT
    from distributed.deploy.utils import nprocesses_nthreads
    from distributed.system import MEMORY_LIMIT

    from . import _store
except ImportError as _cause:
    raise ImportError("phasecube.distributed needs Dask and Zarr: install phasecube[dask]") from _cause

__all__ = ["run", "run_each", "sweep"]

# In a worker: the run that it last worked on. The lock keeps it to one solve on its device.
_opened: dict[tuple[str, str], Any] = {}
_locks: dict[str, threading.Lock] = {}


@dataclass(eq=False)
class _Order:
    """What a worker is sent, once for each job."""

    name: str
    job: _bridge.Packed
    open: Callable[[_native.Task], Any]
    """Makes what the worker keeps from one task to the next."""
    device: str
    memory: _bridge.Memory = None


@contextmanager
def _taken_up(order: _Order) -> Iterator[Any]:
    worker = _dask.get_worker()
    with _locks.setdefault(worker.address, threading.Lock()):
        if (worker.address, order.name) not in _opened:
            for key in [key for key in _opened if key[0] == worker.address]:
                del _opened[key]
            device = os.environ.get("PHASECUBE_DEVICE", order.device)
            task = order.job.task(device, worker.state.nthreads, order.memory)
            _opened[worker.address, order.name] = order.open(task)
        yield _opened[worker.address, order.name]


def _solve(order: _Order, piece: int) -> Any:
    with _taken_up(order) as recording:
        return recording.solve(piece)


def _solve_well(order: _Order, well: _plate.Well) -> None:
    worker = _dask.get_worker()
    state = worker.state.tasks[worker.get_current_task()]

    # Dask cannot stop a task that has begun. Raising here saves the checkpoint, and frees the well's folder.
    def stop_if_cancelled(*_: object) -> None:
        if state.state == "cancelled":
            raise _errors.Error("stopped")

    with _taken_up(order) as solver:
        solver.solve(well.source, well.folder, stop_if_cancelled)


def _local_workers(device: str, peak_bytes: int) -> dict[str, Any]:
    """As many as the memory holds pieces for; one where they would share a GPU."""
    on_gpu = device not in ("cpu", "reference") and (
        device != "auto" or any(not gpu["software"] for gpu in _run.devices())
    )
    usual, _ = nprocesses_nthreads()
    count = 1 if on_gpu else max(1, min(usual, int(0.6 * MEMORY_LIMIT) // peak_bytes))
    # Dask's own limit is an equal share for each worker, at which it would kill one in the middle of a piece.
    return {"n_workers": count, "threads_per_worker": max(1, CPU_COUNT // count), "memory_limit": 0}


@contextmanager
def _connected(client: Any, device: str, peak_bytes: int) -> Iterator[Any]:
    if isinstance(client, str):
        with _dask.Client(client, set_as_default=False) as own:
            yield own
        return
    try:
        client = client or _dask.default_client()
    except ValueError:
        client = None
    if client is not None:
        yield client
        return
    workers = _local_workers(device, peak_bytes)
    with (
        _dask.LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **workers) as cluster,
        _dask.Client(cluster, set_as_default=False) as own,
    ):
        yield own


def _spread(
    cluster: Any, solve: Callable[[_Order, Any], Any], tasks: Sequence[tuple[_Order, Any]]
) -> Generator[tuple[int, Any], None, None]:
    """Yields each task's place in the list, and its future once that is done.

    A worker solves one piece at a time with all its threads, whereas Dask would give it one for each thread. So each is
    sent the next piece only when it is free.
    """
    # As tasks and not scattered, so that the scheduler can send them again when a worker dies.
    orders = {order.name: order for order, _ in tasks}
    sent = {name: cluster.submit(replace, order, key=f"phasecube-job-{name}") for name, order in orders.items()}
    waiting = deque(enumerate(tasks))
    running: dict[Any, tuple[int, str | None]] = {}

    def fill() -> None:
        workers = list(cluster.nthreads())
        # A piece whose worker has gone, or had not come yet, takes up one of those that seem free.
        free = [worker for worker in workers if all(worker != own for _, own in running.values())]
        places: list[str | None] = free[len(running) - (len(workers) - len(free)) :]
        for worker in (places if workers or running else [None])[: len(waiting)]:
            index, (order, piece) = waiting.popleft()
            where = {"workers": [worker], "allow_other_workers": True} if worker else {}
            future = cluster.submit(solve, sent[order.name], piece, key=f"phasecube-{order.name}-{index}", **where)
            running[future] = index, worker

    try:
        while waiting or running:
            fill()
            with cluster.as_current(), suppress(TimeoutError, asyncio.TimeoutError):
                _dask.wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
            done = [(running.pop(future)[0], future) for future in list(running) if future.done()]
            fill()
            for index, future in done:
                yield index, future
                future.release()
    finally:
        cluster.cancel(list(running))


def _join(recording: _native.Recording, store: "_store.Store") -> None:
    store.create_arrays()
    for piece in range(store.state["pieces"]):
        for frames in recording.join(store.piece(piece)):
            store.append(frames)
    store.finish()


def _execute(
    jobs: Mapping[Path, _bridge.Packed],
    client: Any,
    device: str,
    memory: _bridge.Memory,
    force: bool,
    progress: _bridge.Progress,
) -> list[str]:
    # Every job is checked before any is begun.
    runs = []
    for path, job in jobs.items():
        recording = job.task("cpu", memory=memory).recording(None)
        description = recording.describe()
        runs.append((job, recording, description, _store.Store(path, description["fingerprint"], force)))

    pending = []
    for job, recording, description, store in runs:
        if store.state.get("complete"):
            continue
        store.begin(description)
        if store.state["decided"] != description["decided"]:
            # The choices of an interrupted run stand.
            recording = job.task("cpu").recording(store.state["decided"])
        # The decisions hold the whole job, with its paths as they are now.
        order = _Order(uuid.uuid4().hex, job.arrays_alone(), methodcaller("recording", recording.decisions()), device)
        pending.append(
            (order, recording, store, [piece for piece in range(store.state["pieces"]) if not store.has(piece)])
        )

    tasks = [(order, piece) for order, _, _, pieces in pending for piece in pieces]
    stores = {order.name: store for order, _, store, _ in pending}
    if tasks:
        peak_bytes = max(recording.peak_bytes() for _, recording, _, _ in pending)
        with (
            _connected(client, device, peak_bytes) as cluster,
            _bridge.reporting(progress, "piece") as report,
            closing(_spread(cluster, _solve, tasks)) as outcomes,
        ):
            for done, (index, future) in enumerate(outcomes, 1):
                order, piece = tasks[index]
                stores[order.name].keep(piece, *future.result())
                if report:
                    report(done, len(tasks), None)
    for _, recording, store, _ in pending:
        _join(recording, store)
    return [warning for *_, store in runs for warning in store.state["warnings"]]


def run(
    job: _bridge.Job,
    store: str | os.PathLike[str],
    *,
    client: Any = None,
    device: str = "auto",
    overrides: Mapping[str, Any] | None = None,
    memory: _bridge.Memory = None,
    force: bool = False,
    progress: _bridge.Progress = True,
) -> Any:
    """Reconstructs one recording into an OME-Zarr store, and returns its Zarr group, whose `"object"` is the result.

    Called again after an interruption, it solves only the pieces that are missing.

    Args:
        job: As for `phasecube.run`. Workers must see its files under the same paths.
        store: The folder to write, such as "video.zarr".
        client: A `dask.distributed.Client` or a scheduler's address. By default the current client, or else a local
            cluster on loopback.
        device: Each worker's, unless its environment has `PHASECUBE_DEVICE`.
        overrides: Dotted keys and their values.
        memory: What one piece may take on a worker. By default, 60% of this computer's.
        force: Starts afresh in a store that holds a run.
        progress: Whether to show a bar; or a function of the pieces done, their total and `None`.
    """
    _errors.warn(_execute({Path(store): _bridge.Packed.of(job, overrides)}, client, device, memory, force, progress))
    return _store.open_group(Path(store), "r")


def sweep(
    jobs: Mapping[str, _bridge.Job] | Sequence[_bridge.Job],
    store: str | os.PathLike[str],
    *,
    client: Any = None,
    device: str = "auto",
    memory: _bridge.Memory = None,
    force: bool = False,
    progress: _bridge.Progress = True,
) -> Any:
    """Like `run` for several jobs at once. Each is an image in the store, under its name or its place in the list."""
    if isinstance(jobs, str):
        raise _errors.InputError("jobs: give a list of jobs, or a dict of names and jobs")
    named = jobs if isinstance(jobs, Mapping) else {str(index): job for index, job in enumerate(jobs)}
    for name in named:
        if not isinstance(name, str) or not name or name.startswith(".") or set(name) & set("/\\:"):
            raise _errors.InputError(f"{name!r} cannot name a folder in the store; use letters, digits and dashes")
    packed = {Path(store) / name: _bridge.Packed.of(job) for name, job in named.items()}
    _errors.warn(_execute(packed, client, device, memory, force, progress))
    _store.open_group(Path(store))
    return _store.open_group(Path(store), "r")


def _peak_bytes(job: _bridge.Packed, wells: Sequence[_plate.Well], memory: _bridge.Memory) -> int:
    """Of the first well that can be read."""
    for well in wells:
        with suppress(_errors.Error):
            own = replace(job, values=[*job.values, ("data.frames", json.dumps(str(well.source), ensure_ascii=False))])
            return int(json.loads(own.task("cpu", memory=memory).plan())["peak_bytes"])
    return MEMORY_LIMIT


def _error_of(future: Any) -> str | None:
    try:
        future.result()
    except _errors.Error as error:
        return str(error)
    except _dask.KilledWorker:
        return "each worker that took it died; give the workers more memory, or pass a smaller memory="
    return None


def run_each(
    job: _bridge.Job,
    each: _plate.Patterns,
    output: str | os.PathLike[str],
    *,
    client: Any = None,
    device: str = "auto",
    overrides: Mapping[str, Any] | None = None,
    memory: _bridge.Memory = None,
    resume: bool = False,
    force: bool = False,
    progress: _bridge.Progress = True,
) -> list[_plate.Well]:
    """`phasecube.run_each` with the recordings spread over the workers. It writes the same files.

    Workers must see the job's files and `output` under the same paths. `client` and `device` are as for `run`, and
    `memory` is what one recording may take on a worker.
    """
    packed = _bridge.Packed.of(job, overrides).anchored()
    plate = packed.task("cpu", memory=memory).plate(_plate.listed(each), output, resume, force)
    _errors.warn(plate.warnings)
    known = enumerate(_plate.Well(**fields) for fields in plate.wells())
    waiting = [(index, well) for index, well in known if well.status == "waiting"]
    # The plate has refused any run that was in the way. A checkpoint can now only be that of a worker that died.
    order = _Order(uuid.uuid4().hex, packed, methodcaller("well_solver", resume or not force, force), device, memory)
    ended: list[tuple[int, str | None]] = []
    try:
        with (
            _connected(client, device, _peak_bytes(packed, [well for _, well in waiting], memory)) as cluster,
            _bridge.reporting(progress, "recording") as report,
            closing(_spread(cluster, _solve_well, [(order, well) for _, well in waiting])) as outcomes,
        ):
            for place, future in outcomes:
                ended.append((waiting[place][0], _error_of(future)))
                if report:
                    report(len(ended), len(waiting), None)
    finally:
        wells = [_plate.Well(**fields) for fields in plate.finish(ended)]
    _errors.warn(_plate.failures(wells))
    return wells
