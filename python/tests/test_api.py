import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import phasecube
import pytest
from conftest import error

SHORT = {"solver.iterations": 10}
OPTICS = {"wavelength": "532 nm", "pixel": "2 um"}


@pytest.mark.parametrize("model", ["holography", "inline", "farfield", "tomography"])
def test_arrays_files_and_the_command_agree(command, model):
    command(f"simulate {model} -o sim --size 32")
    command("run sim/job.toml -o out --set solver.iterations=10")
    for job in [phasecube.simulate(model, size=32).job, Path("sim/job.toml")]:
        result = phasecube.run(job, "cpu", overrides=SHORT)
        assert np.array_equal(result.object, np.load("out/object.npy"))
        assert len(result.cost) == len(result.cost_iterations) > 0 and "<img" in result._repr_html_()
        result.save("saved", force=True)
        assert np.array_equal(phasecube.run("saved/job.toml", "cpu").object, result.object)
    with pytest.raises(phasecube.InputError, match="earlier run"):
        result.save("saved")
    assert phasecube.plan(job, "cpu")["peak_bytes"] > 0


def test_any_dtype_and_stride():
    job = phasecube.simulate(size=24, frames=3).job
    frames = np.round(job["data"]["frames"] / job["data"]["frames"].max() * 120)

    def solve(frames):
        return phasecube.run(
            job, "cpu", overrides={"data.frames": frames, "data.normalize": "auto", "solver.iterations": np.int32(10)}
        ).object

    views = [
        np.asfortranarray(frames),
        frames[:, ::-1].copy()[:, ::-1],
        np.repeat(frames, 2, 2)[..., ::2],
        list(frames),
    ]
    for form in views + [frames.astype(kind) for kind in ["u1", "i1", ">u2", "i8", "f2", ">f8", np.longdouble]]:
        assert error(solve(form), solve(frames)) < 1e-5


def test_errors_carry_the_command_s_message(command):
    command("simulate -o sim --size 24")
    with pytest.raises(ValueError, match="optics.wavelenght") as caught:
        phasecube.run("sim/job.toml", overrides={"optics.wavelenght": "1 nm"})
    assert str(caught.value) in command("run sim/job.toml -o out --set optics.wavelenght=1nm", 2)
    for frames in [np.array([["a"]]), [np.ones((2, 2)), np.ones((3, 3))], np.ones((0, 4, 4)), object()]:
        with pytest.raises(phasecube.InputError, match="data.frames"):
            phasecube.run("sim/job.toml", overrides={"data.frames": frames})


INTERRUPTED_RUN = """
import signal, threading, phasecube

# A background job inherits SIGINT as ignored, and Python then leaves it so.
signal.signal(signal.SIGINT, signal.default_int_handler)
job = phasecube.simulate(size=24, frames=2).job
threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
try:
    # With no callback to run, the timer's thread gets its turn only if the solver has released the GIL.
    phasecube.run(job, "cpu", overrides={"solver.iterations": 10**7}, progress=False, threads=1)
except KeyboardInterrupt:
    print("stopped")
"""


def test_another_thread_runs_meanwhile_and_ctrl_c_stops():
    # In a process of its own, so that a run that does not stop can be ended.
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED_RUN], capture_output=True, text=True, timeout=60, check=False
    )
    assert done.stdout.strip() == "stopped", done.stderr


def test_a_denoiser_replaces_tv_and_its_exception_comes_through():
    job = phasecube.simulate(size=24, frames=2).job
    plain = phasecube.run(job, "cpu", overrides={**SHORT, "prior.tv": 0}).object
    assert error(phasecube.run(job, "cpu", overrides=SHORT, denoiser=lambda x: x).object, plain) < 1e-5
    assert np.allclose(
        phasecube.run(job, "cpu", overrides=SHORT, denoiser=lambda x: x / abs(x)).amplitude, 1, atol=1e-5
    )
    with pytest.raises(ZeroDivisionError):
        phasecube.run(job, "cpu", overrides=SHORT, denoiser=lambda x: 1 / 0)
    with pytest.raises(phasecube.InputError, match="shape"):
        phasecube.run(job, "cpu", overrides=SHORT, denoiser=lambda x: x[0])


def test_the_operator_has_its_adjoint_and_predicts_the_frames():
    job, random = phasecube.simulate(size=24, frames=3, snr="inf").job, np.random.default_rng(0)
    operator = phasecube.Operator(job)
    x, y = (random.normal(size=(*shape, 2)) @ [1, 1j] for shape in [operator.sample_shape, operator.sensor_shape])
    assert np.isclose(np.vdot(y, operator.forward(x)), np.vdot(operator.adjoint(y), x), rtol=1e-4)
    sample = phasecube.run(job, "cpu", overrides={"output.crop": False, "prior.tv": 0, "data.normalize": "none"}).object
    assert error(abs(operator.forward(sample)) ** 2, job["data"]["frames"]) < 0.02


def test_propagate_is_the_angular_spectrum_and_unwrap_undoes_wrapping():
    field = np.random.default_rng(0).normal(size=(2, 30, 41))
    squared = np.fft.fftfreq(30, 2e-6)[:, None] ** 2 + np.fft.fftfreq(41, 2e-6) ** 2
    wanted = np.fft.ifft2(np.fft.fft2(field) * np.exp(2j * np.pi * 1e-4 * np.sqrt(532e-9**-2 - squared)))
    assert error(phasecube.propagate(field, 1e-4, **OPTICS), wanted) < 1e-5
    hill = 15 * np.outer(np.hanning(60), np.hanning(50))
    assert np.allclose(phasecube.unwrap(np.angle(np.exp(1j * hill))), hill)


def test_phase_and_amplitude_follow_the_quantity():
    job = phasecube.simulate("inline", size=48).job
    result = phasecube.run(job, "cpu", overrides=SHORT)
    assert result.object.max() > 0.01
    assert np.array_equal(result.phase, result.object) and (result.amplitude == 1).all()
    result = phasecube.run(job, "cpu", overrides={**SHORT, "sample.kind": "absorbing"})
    assert np.allclose(result.amplitude, 1 - result.object) and not result.phase.any()


def test_a_run_into_a_folder_resumes_and_opens_again(tmp_path):
    job = phasecube.simulate(size=32, frames=3).job
    options = {"overrides": {"solver.iterations": 30}, "output": tmp_path / "out"}
    seen = []

    def interrupt(done, *_):
        # Reports come only every so often.
        time.sleep(0.2)
        if done >= 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        phasecube.run(job, "cpu", progress=interrupt, **options)
    with pytest.raises(phasecube.InputError, match="interrupted"):
        phasecube.run(job, "cpu", **options)
    result = phasecube.run(job, "cpu", resume=True, progress=lambda done, *_: seen.append(done), **options)
    assert seen[0] >= 3
    assert np.array_equal(result.object, phasecube.run(job, "cpu", overrides=options["overrides"]).object)
    assert np.array_equal(phasecube.open_result(tmp_path / "out").object, result.object)


def test_the_verdict_and_what_was_fitted(tmp_path):
    job = phasecube.simulate(size=48, frames=6).job
    frames = job["data"]["frames"] * np.array([1, 1.3, 1, 0.8, 1, 1])[:, None, None]
    result = phasecube.run(job, "cpu", overrides={"data.frames": frames})
    assert result.fit.verdict == "good" and 0 < result.fit.noise <= result.fit.residual
    assert any("exposure" in finding for finding in result.fitted)
    result.save(tmp_path / "out")
    assert phasecube.open_result(tmp_path / "out").fit == result.fit


def test_the_manual_s_off_axis_example_gives_the_phase():
    made = phasecube.simulate("offaxis", frames=2)
    page = (Path(__file__).parents[2] / "docs/offaxis.md").read_text()
    names = {"phasecube": phasecube, "holograms": made.job["data"]["frames"], "empty": made.job["data"]["background"]}
    exec(page.split("```python")[1].split("```")[0], names)  # noqa: S102
    truth = phasecube.unwrap(np.angle(made.truth))
    assert truth.max() > np.pi and np.std(names["phase"] - truth) < 0.02 and len(names["result"].cost) == 0


def test_a_far_field_result_has_its_transfer_function(tmp_path):
    result = phasecube.run(phasecube.simulate("farfield", size=32, snr=20).job, "cpu")
    result.save(tmp_path / "out")
    frequencies, agreement = np.transpose(phasecube.open_result(tmp_path / "out").fit.transfer)
    assert frequencies[0] < 0.02 and frequencies[-1] > 0.48 and agreement[0] > 0.99 > agreement[-1]
