"""What the manual shows of the package, which later releases keep working."""

import subprocess
import sys
from importlib.metadata import entry_points

import numpy as np
import phasecube
import phasecube.distributed
import pytest
from distributed import Client

OPTICS = {"wavelength": "532 nm", "pixel": "2 um"}
SHAPE = (2, 12, 16)
FRAMES = np.random.default_rng(0).uniform(0.8, 1.2, SHAPE)
JOB = {
    "model": "holography",
    "data": {"frames": FRAMES},
    "optics": {**OPTICS, "path": [{"propagate": "20 um", "margin": 4}]},
    "sample": {"frames": "each"},
    "prior": {"tv": 1e-3, "tv_time": 1e-3},
    "solver": {"algorithm": "fista", "iterations": 6},
}


def test_the_command_comes_with_the_package():
    (script,) = entry_points(group="console_scripts", name="phasecube")
    assert callable(script.load())
    shown = subprocess.run([sys.executable, "-m", "phasecube", "--version"], capture_output=True, text=True, check=True)
    assert shown.stdout.split() == ["phasecube", phasecube.__version__]


def test_exceptions_keep_their_bases_and_occasions():
    assert issubclass(phasecube.Error, Exception)
    assert issubclass(phasecube.JobWarning, UserWarning)
    assert issubclass(phasecube.InputError, ValueError)
    for error in [phasecube.InputError, phasecube.DeviceError, phasecube.OutputError, phasecube.DivergedError]:
        assert issubclass(error, phasecube.Error)

    with pytest.raises(phasecube.InputError, match="optics.wavelenght"):
        phasecube.run(JOB, "cpu", overrides={"optics.wavelenght": "1 um"})
    with pytest.raises(phasecube.DivergedError):
        phasecube.run(JOB, "cpu", overrides={"solver.step": 500, "solver.iterations": 200})
    with pytest.warns(phasecube.JobWarning, match="optics.path.0.margin"):
        result = phasecube.run(JOB, "cpu", overrides={"optics.path.0.margin": 0})
    assert any("optics.path.0.margin" in warning for warning in result.warnings)


def test_a_result_describes_itself():
    result = phasecube.run(JOB, "cpu")
    assert isinstance(result, phasecube.Result)
    assert result.object.shape == SHAPE and result.object.dtype == np.complex64
    assert np.allclose(result.amplitude, abs(result.object))
    assert np.allclose(result.phase, np.angle(result.object))
    assert result.flow is None
    assert result.cost.dtype == float and result.cost[-1] < result.cost[0]
    assert result.cost_iterations.dtype == int and result.cost_iterations.shape == result.cost.shape
    assert result.cost_iterations[[0, -1]].tolist() == [0, 6]
    assert result.iterations == 6
    assert result.solve_seconds > 0
    assert result.device.startswith("cpu")
    assert result.quantity == "transmittance"
    assert result.pitch == pytest.approx(2e-6)
    assert isinstance(result.warnings, list)
    assert isinstance(result.job, str) and "subiterations = 10" in result.job
    assert "transmittance" in repr(result)
    assert result._repr_png_().startswith(b"\x89PNG")
    assert "<img" in result._repr_html_()

    assert phasecube.run(JOB, "cpu", overrides={"sample.motion": "estimate"}).flow.shape == (*SHAPE, 2)
    real = phasecube.run(phasecube.simulate("farfield", size=8).job, "cpu", overrides={"solver.iterations": 2})
    assert real.object.dtype == np.float32 and real.pitch is None


def test_a_result_is_saved_and_replaced_only_on_request(tmp_path):
    first = phasecube.run(JOB, "cpu")
    second = phasecube.run(JOB, "cpu", overrides={"solver.iterations": 2})
    assert first.save(tmp_path / "out") is None
    with pytest.raises(phasecube.InputError):
        second.save(tmp_path / "out")
    assert np.array_equal(np.load(tmp_path / "out/object.npy"), first.object)
    second.save(folder=str(tmp_path / "out"), force=True)
    for job in [tmp_path / "out/job.toml", str(tmp_path / "out/job.toml")]:
        assert np.array_equal(phasecube.run(job, "cpu").object, second.object)


def test_run_takes_its_options():
    wanted = phasecube.run(JOB, "cpu").object
    reports = []
    for options in [
        {"progress": False},
        {"progress": lambda done, total, cost: reports.append((done, total, cost))},
        {"threads": 1},
        {"memory": "1GB"},
        {"memory": 10**9},
        {"overrides": {"data.frames": list(FRAMES), "data.dark": None}},
    ]:
        assert np.array_equal(phasecube.run(job=JOB, device="cpu", **options).object, wanted)
    done, total, cost = reports[0]
    assert done == 0 and total == 6 and cost > 0
    assert np.allclose(phasecube.run(JOB, "reference").object, wanted, atol=1e-4)
    with pytest.raises(phasecube.InputError, match="memory"):
        phasecube.run(JOB, "cpu", memory=100)
    with pytest.raises(phasecube.InputError, match="threads"):
        phasecube.run(JOB, "cpu", threads=0)

    given = []

    def denoiser(iterate):
        given.append(iterate.shape)
        return np.full_like(iterate, 0.5j)

    assert np.allclose(phasecube.run({**JOB, "prior": {}}, "cpu", denoiser=denoiser).object, 0.5j)
    assert given == [(2, 20, 24)] * 6


def test_plan_and_devices():
    plan = phasecube.plan(JOB, "cpu", overrides={"sample.window": 1}, memory="1GB")
    assert isinstance(plan, dict)
    assert plan["device"].startswith("cpu")
    assert [plane["name"] for plane in plan["planes"]] == ["propagate", "sensor"]
    assert [plane["shape"] for plane in plan["planes"]] == [[20, 24], [12, 16]]
    assert plan["pieces"] == 2 and plan["iterations"] == 6
    assert min(plan["dispatches"], plan["bytes_moved"], plan["peak_bytes"]) > 0
    assert isinstance(plan["warnings"], list)
    with pytest.raises(phasecube.InputError, match="memory"):
        phasecube.plan(job=JOB, device="cpu", memory=100)

    adapters = phasecube.devices()
    assert isinstance(adapters, list) and adapters, "no GPU adapter: scripts/test installs a software one"
    first = adapters[0]
    assert [type(first[key]) for key in ["name", "api", "driver", "software"]] == [str, str, str, bool]
    for device in ["gpu", first["name"]]:
        assert first["name"] in phasecube.plan(JOB, device)["device"]


def test_simulate_takes_the_command_s_flags(tmp_path):
    made = phasecube.simulate(
        size=16, frames=3, phantom="texture", speed=-1, rotation=2.0, scan=1, diffuser="binary-phase", feature=2
    )
    assert isinstance(made, phasecube.Simulation) and isinstance(made.job, dict)
    assert made.job["model"] == "holography"
    assert made.job["data"]["frames"].shape == made.truth.shape == (3, 16, 16)
    assert made.job["optics"]["path"][0]["shift"].tolist() == [[-1, 0], [0, 0], [1, 0]]
    assert set(np.unique(made.job["optics"]["path"][2]["mask"])) == {-1, 1}

    assert phasecube.simulate("holography", size=8, frames=2, upsample=2, snr="inf").truth.shape == (1, 16, 16)
    assert "rotations" in phasecube.simulate(model="tomography", size=16, frames=3, geometry="rotations").job["sample"]
    noisy = [phasecube.simulate("inline", size=16, snr=20, seed=seed).job["data"]["frames"] for seed in (1, 1, 2)]
    assert np.array_equal(noisy[0], noisy[1]) and not np.array_equal(noisy[0], noisy[2])
    np.save(tmp_path / "picture.npy", np.eye(8))
    assert phasecube.simulate("farfield", size=8, image=tmp_path / "picture.npy").truth.shape == (1, 16, 16)
    with pytest.raises(phasecube.InputError, match="colour"):
        phasecube.simulate(colour="red")


def test_propagate_and_unwrap():
    squared = np.fft.fftfreq(12, 2e-6)[:, None] ** 2 + np.fft.fftfreq(16, 2e-6) ** 2

    def filtered(phase):
        return np.fft.ifft2(np.fft.fft2(FRAMES) * np.exp(1j * phase))

    exact = filtered(2 * np.pi * 1e-4 * (np.sqrt(532e-9**-2 - squared) - 1 / 532e-9))
    assert np.allclose(phasecube.propagate(FRAMES, "0.1 mm", **OPTICS), exact, atol=1e-5)
    fresnel = phasecube.propagate(
        field=FRAMES[0],
        distance=1e-4,
        wavelength=532e-9,
        pixel=2e-6,
        medium_index=1.33,
        propagator="fresnel",
        device="reference",
    )
    assert fresnel.shape == SHAPE[1:]
    assert np.allclose(fresnel, filtered(-np.pi * 532e-9 / 1.33 * 1e-4 * squared)[0], atol=1e-5)

    ramp = np.add.outer(np.arange(6.0), np.arange(8.0))
    for phase in [ramp, np.stack([ramp, -ramp])]:
        unwrapped = phasecube.unwrap(phase=np.angle(np.exp(1j * phase)))
        assert unwrapped.shape == phase.shape
        assert np.allclose(unwrapped - unwrapped[..., :1, :1], phase, atol=1e-5)


def test_the_operator():
    operator = phasecube.Operator(job=JOB, device="reference")
    assert operator.sample_shape == (2, 20, 24)
    assert operator.sensor_shape == SHAPE
    assert operator.margin == (4, 4)
    assert operator.pitch == pytest.approx(2e-6)
    sample = np.pad(FRAMES, [(0, 0), (4, 4), (4, 4)])
    there = phasecube.propagate(sample, "20 um", **OPTICS)[:, 4:-4, 4:-4]
    back = phasecube.propagate(sample, "-20 um", **OPTICS)
    assert np.allclose(operator.forward(sample=sample), there, atol=1e-5)
    assert np.allclose(operator.adjoint(field=FRAMES), back, atol=1e-5)
    assert np.allclose(phasecube.Operator(JOB, "cpu").forward(sample), there, atol=1e-5)


def test_focus(tmp_path):
    squares = np.kron(np.random.default_rng(0).random((16, 16)) < 0.05, np.ones((6, 6)))
    frame = abs(phasecube.propagate(1 - 0.6 * squares, "600 um", **OPTICS, medium_index=1.33)) ** 2
    np.save(tmp_path / "frame.npy", 100 * frame + 10)
    for frames in [100 * frame + 10, tmp_path / "frame.npy", str(tmp_path / "frame.npy")]:
        distance = phasecube.focus(
            frames=frames,
            wavelength=532e-9,
            pixel="8 um",
            between=("200 um", 1e-3),
            medium_index=1.33,
            magnification=4,
            background=np.full((96, 96), 110),
            dark=np.full((96, 96), 10),
            device="cpu",
        )
        assert isinstance(distance, float) and distance == pytest.approx(6e-4, rel=0.01)


def test_calibrate_diffuser():
    diffuser = np.exp(1j * np.kron(np.random.default_rng(0).uniform(0, 1, (16, 16)), np.ones((2, 2))))
    shifts = np.array([[x, y] for y in (-2, 0, 2) for x in (-2, 0, 2)])
    moved = [np.roll(diffuser, (y, x), (0, 1)) for x, y in shifts]
    frames = abs(phasecube.propagate(moved, "30 um", **OPTICS))[:, 8:-8, 8:-8] ** 2
    totals = []
    found = phasecube.calibrate_diffuser(
        frames + 5,
        shifts,
        distance=30e-6,
        **OPTICS,
        iterations=20,
        fixed_positions=True,
        dark=np.full((16, 16), 5),
        device="cpu",
        progress=lambda done, total, cost: totals.append(total),
    )
    assert isinstance(found, phasecube.Diffuser)
    assert found.diffuser.ndim == found.probe.ndim == 2
    assert np.iscomplexobj(found.diffuser) and np.iscomplexobj(found.probe)
    assert np.allclose(found.shifts, shifts)
    assert isinstance(found.residual, float) and found.residual < 0.05
    assert totals[0] == 20


def test_calibrate_shifts():
    made = phasecube.simulate(size=48, frames=3, scan=2, speed=0, diffuser="none")
    made.job["optics"]["path"][0]["shift"] = np.zeros((3, 2))
    found = phasecube.calibrate_shifts(job=made.job, device="cpu", progress=False)
    assert np.allclose(found - found[0], [[0, 0], [2, 0], [4, 0]], atol=0.5)


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        yield client


def test_distributed_run(client, tmp_path):
    store = tmp_path / "video.zarr"
    reports = []
    group = phasecube.distributed.run(
        JOB,
        store,
        client=client,
        device="cpu",
        overrides={"sample.window": 1},
        memory="1GB",
        progress=lambda done, total, cost: reports.append((done, total, cost)),
    )
    assert reports == [(1, 2, None), (2, 2, None)]
    assert group["object"].shape == SHAPE and group["0"].shape == (2, 2, 1, 12, 16)
    assert np.allclose(group["0"][:, 0, 0], abs(group["object"][:]))
    assert "window = 1" in group.attrs["phasecube"]["job"]
    assert isinstance(group.attrs["phasecube"]["warnings"], list)
    assert group.attrs["multiscales"][0]["datasets"][0]["path"] == "0"

    with pytest.raises(phasecube.InputError, match="force"):
        phasecube.distributed.run(JOB, store, device="cpu")
    group = phasecube.distributed.run(
        job=JOB, store=str(store), client=client.scheduler.address, device="cpu", force=True, progress=False
    )
    assert np.array_equal(group["object"], phasecube.run(JOB, "cpu").object)


def test_distributed_sweep(client, tmp_path):
    strong = {**JOB, "prior": {"tv": 0.1}}
    # With no client named, it takes the current one.
    listed = phasecube.distributed.sweep([JOB, strong], tmp_path / "listed.zarr", device="cpu")
    named = phasecube.distributed.sweep(
        jobs={"weak": JOB, "strong": strong},
        store=str(tmp_path / "named.zarr"),
        client=client,
        device="cpu",
        memory=10**9,
        force=True,
        progress=False,
    )
    for job, place, name in [(JOB, "0", "weak"), (strong, "1", "strong")]:
        wanted = phasecube.run(job, "cpu").object
        assert np.array_equal(listed[place]["object"], wanted)
        assert np.array_equal(named[name]["object"], wanted)
