"""The static folder, with the engine in Chromium itself. After `scripts/web`: `pytest -m web`."""

import json
import shutil
import subprocess
import time
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from browser import WEBGPU, downloaded, drop, enter, run_to_the_end, until, until_the_result, visited
from conftest import error
from particles import cloud
from PIL import Image

pytestmark = [pytest.mark.web, pytest.mark.usefixtures("scratch")]

OPTICS = 'optics = { wavelength = "532 nm", pixel = "3.45 um", path = [{ propagate = "2 mm" }] }\n'
NAMED = 'solver = { algorithm = "fista", iterations = 20 }\n'


def hologram(seed=0, side=128):
    return cloud(seed, side=side, count=4, depths=(2e-3, 2e-3)).hologram


def named_job():
    """Its files."""
    np.save("a.npy", hologram())
    Path("job.toml").write_text(f'model = "holography"\ndata.frames = "a.npy"\n{OPTICS}{NAMED}')
    return ["a.npy", "job.toml"]


def unpacked(page, into="."):
    """The folder of the result that the page shows."""
    with zipfile.ZipFile(downloaded(page, "Download result")) as archive:
        archive.extractall(into)
        return Path(into) / archive.namelist()[0].split("/")[0]


def difference(result, other):
    ours, theirs = (np.load(Path(folder) / "object.npy") for folder in (result, other))
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def add_to_the_job(page, text):
    page.click("#source summary")
    page.fill("#text", page.input_value("#text") + text)
    page.locator("#text").blur()
    until(page, "view.table.solver")


@pytest.mark.parametrize("flag, device, name", [("--disable-gpu", "cpu", "SIMD128"), (WEBGPU, "gpu", "webgpu")])
def test_from_a_dropped_tiff_through_focus_and_run_to_a_result_that_the_command_repeats(command, flag, device, name):
    frame = hologram()
    tifffile.imwrite("<img src=x>.tif", frame, compression="zlib")
    with visited(flag) as page:
        assert page.locator("#welcome").is_visible() and not page.locator("#follow").is_visible()
        assert ("no WebGPU" if device == "cpu" else "emulates") in page.inner_text("#why-cpu")
        page.select_option("#device", device)
        drop(page, "<img src=x>.tif")
        until(page, "stage.picture")
        assert page.evaluate("stage.picture.values[9 * 128 + 5]") == frame[9, 5] and page.locator("img").count() == 0

        enter(page, "Wavelength", "532")
        enter(page, "Sensor pixel", "3.45")
        until(page, "stage.picture?.range")
        page.click("#autofocus")
        until(page, "Math.abs(stage.picture.distance - 2e-3) < 9e-5 && view.valueAt(DISTANCE)")
        add_to_the_job(page, '\n[solver]\nalgorithm = "fista"\niterations = 20\n')
        run_to_the_end(page)
        assert name in page.inner_text("#status") and page.inner_text("#verdict")
        result = unpacked(page)
        page.click("#save")
        shutil.copy(downloaded(page, "Save", exact=True), "saved.toml")

    summary = json.loads((result / "run.json").read_text())
    assert name in summary["device"] and all((result / file).is_file() for file in summary["files"])
    result = result.rename("result")
    for job, folder in [("saved.toml", "first"), ("result/job.toml", "second")]:
        command(f"run {job} -o {folder}")
        assert difference(result, folder) < 1e-4
    # The command takes it for a finished run of its own.
    command("run saved.toml -o result --resume --set output.unwrap=true")
    assert (result / "phase-unwrapped.tif").is_file()


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", ["holography", "inline", "offaxis", "farfield", "tomography"])
def test_every_example_runs_and_comes_with_its_recording(command, model):
    with visited() as page:
        page.select_option("#model-of-example", model)
        page.click("#example")
        until_the_result(page)
        assert page.get_attribute("#verdict", "class") == "good" and page.evaluate("stage.picture.width") > 0
        assert model in ["farfield", "tomography"] or page.evaluate("stage.picture.title") == "phase"
        folder = unpacked(page)
    command(f"run {folder}/result/job.toml -o again")
    assert error(np.load(folder / "result/object.npy"), np.load("again/object.npy")) < 1e-2


def test_the_examples_are_of_every_model(command):
    with visited() as page:
        offered = page.evaluate("[...byId('model-of-example').options].map(({ value }) => value)")
    refusal = command("init nothing", status=2)
    assert sorted(offered) == sorted(refusal.split("one of ")[-1].strip().split(", "))


@pytest.mark.parametrize(
    "flag, device", [("--disable-gpu", "cpu"), pytest.param(WEBGPU, "gpu", marks=pytest.mark.exhaustive)]
)
def test_a_job_dropped_with_its_files_streams_its_windows_as_the_command_does(command, flag, device):
    command("simulate --size 48 --frames 12 -o made")
    job = Path("made/job.toml")
    job.write_text(NAMED + job.read_text().replace("[sample]", "[sample]\nwindow = 6"))
    with visited(flag) as page:
        page.select_option("#device", device)
        drop(page, *Path("made").iterdir())
        until(page, "view.name === 'job.toml' && stage.picture")
        run_to_the_end(page)
        result = unpacked(page, "made")
    command("run made/job.toml -o own")
    assert difference(result, "own") < 1e-4


def test_a_run_shows_its_pictures_answers_meanwhile_and_stops():
    with visited() as page:
        page.set_input_files("#picked-files", named_job())
        until(page, "stage.picture")
        page.click("#more summary")
        enter(page, "Iterations", "1000000")
        page.click("#run")
        until(page, "view.isLive && view.run.pictures > 1 && byId('cost').querySelector('polyline')")
        enter(page, "Iterations", "5")
        until(page, "view.table.solver.iterations === 5 && view.run")
        page.click("#stop")
        until(page, "!running() && byId('status').textContent.startsWith('Stopped')")
        assert page.evaluate("[...records.keys()].filter((path) => path.includes('result'))") == []
        run_to_the_end(page)
        assert page.evaluate("view.result.path") == "result"


def test_an_opaque_sample_is_first_shown_in_its_amplitude():
    np.save("a.npy", hologram(side=256))
    Path("job.toml").write_text(f'model = "holography"\ndata.frames = "a.npy"\n{OPTICS}')
    with visited() as page:
        drop(page, "a.npy", "job.toml")
        until(page, "stage.picture")
        run_to_the_end(page)
        assert page.input_value("#aspect") == "amplitude"


def test_frames_keep_their_order_and_no_drop_replaces_or_joins_another(command):
    Path("film/deeper").mkdir(parents=True)
    Path("other").mkdir()
    for number in [1, 2, 10]:
        Image.fromarray(np.full((32, 40), number, np.uint8)).save(f"film/frame{number}.PNG")
    Image.fromarray(np.full((32, 40), 77, np.uint8)).save("other/frame1.PNG")

    def frames_of(name):
        until(page, f"view.name === {name!r} && stage.picture")
        ask = "(frame) => view.ask('picture', { frame, aspect: 'amplitude' }).then(({ values }) => values[0])"
        return [page.evaluate(ask, frame) for frame in range(page.evaluate("stage.picture.frames"))]

    with visited() as page:
        drop(page, "film")
        assert frames_of("film") == [1, 2, 10]
        drop(page, *Path("film").glob("*.PNG"))
        assert frames_of("files-1/*.png") == [1, 2, 10]
        drop(page, "film/frame1.PNG")
        assert frames_of("frame1.PNG") == [1]
        drop(page, "other/frame1.PNG")
        assert frames_of("files-2/frame1.PNG") == [77]
        page.set_input_files("#picked-folder", "film")
        assert frames_of("files-3/film") == [1, 2, 10]
        page.select_option("#opened", label="frame1.PNG")
        assert frames_of("frame1.PNG") == [1]


def test_a_result_of_the_command_opens_and_gives_its_cells(command):
    command("simulate offaxis --size 128 -o made")
    command("run made/job.toml -o made/result")
    with visited() as page:
        drop(page, "made/result")
        until(page, "view.result && stage.picture && byId('figures').textContent")
        page.click("#find-cells")
        until(page, "view.result.has_cells")
        result = unpacked(page, "back")
    assert (result / "cells.csv").is_file() and difference(result, "made/result") == 0


def test_what_a_browser_cannot_do_is_refused_with_a_pointer_to_the_command():
    with h5py.File("a.h5", "w") as file:
        file["frames"] = hologram()
    np.save("small.npy", np.tile(hologram(), (4, 4)))
    subprocess.run(
        ["ffmpeg", "-v", "error", "-f", "lavfi", "-i", "testsrc=size=64x64:duration=0.2", "a.mp4"], check=True
    )
    # These two take no room on the disk.
    np.lib.format.open_memmap("huge.npy", "w+", np.uint16, (300, 2048, 2048))
    np.lib.format.open_memmap("long.npy", "w+", np.uint8, (100, 1024, 1024))[[0, -1], :64, :64] = 1
    for name in ["small", "long"]:
        more = "sample.upsample = 32\n" if name == "small" else 'data.level = 1\nsample.frames = "each"\n'
        Path(f"{name}.toml").write_text(f'model = "holography"\ndata.frames = "{name}.npy"\n{OPTICS}{NAMED}{more}')

    with visited() as page:
        for name, cause in [("a.h5", "HDF5"), ("a.mp4", "video"), ("huge.npy", "2 GB")]:
            drop(page, name)
            until(page, f"view.name === {name!r} && byId('notice').textContent.includes({cause!r})")
            assert name in page.inner_text("#notice") and "`phasecube` command" in page.inner_text("#notice")
        for name, cause in [("small", "of memory"), ("long", "the result would take")]:
            drop(page, f"{name}.npy", f"{name}.toml")
            until(page, f"view.name === '{name}.toml' && view.output")
            page.click("#run")
            until(page, "!running() && view.message.className === 'error'")
            assert cause in page.inner_text("#status") and "`phasecube` command" in page.inner_text("#status")


def test_a_file_that_changes_on_the_disk_is_not_read_as_a_mixture():
    np.save("a.npy", np.ones((40, 512, 512), np.uint16))
    with visited() as page:
        drop(page, "a.npy")
        until(page, "stage.picture")
        time.sleep(0.1)
        np.save("a.npy", np.full((40, 512, 512), 2, np.uint16))
        page.locator("#frame").fill("17")
        until(page, "byId('notice').textContent.includes('has been changed or moved')")


def test_the_page_outlives_a_crash_of_its_engine():
    np.save("a.npy", hologram())
    with visited() as page:
        drop(page, "a.npy")
        until(page, "stage.picture")
        # Without the folder that it needs, a new engine panics.
        said = page.evaluate(
            """async () => {
                const all = records;
                looker.worker.terminate();
                [looker.worker, records] = [null, new Map()];
                return ask("start").catch(({ message }) => message).finally(() => (records = all));
            }"""
        )
        assert "the page has made the folder" in said and "`phasecube` command" in said
        assert page.evaluate("canShowFrames(view)")


def in_page_and_workers(script):
    """For `before`. The page reads the workers' script as text."""
    return f"""{script}
        const {{ text }} = Response.prototype;
        Response.prototype.text = async function () {{ return {json.dumps(script)} + (await text.call(this)); }};
    """


def test_a_browser_that_cannot_suspend_says_so_and_uses_the_cpu():
    files = named_job()
    with visited(WEBGPU, in_page_and_workers("delete WebAssembly.Suspending; delete WebAssembly.promising;")) as page:
        assert "JSPI" in page.inner_text("#why-cpu") and page.locator("#device option").count() == 1
        drop(page, *files)
        until(page, "stage.picture")
        run_to_the_end(page)


AS_HARDWARE = "Object.defineProperty(GPUAdapterInfo.prototype, 'isFallbackAdapter', { get: () => false });"
# Dispatches are dropped, as by a driver that computes nothing.
IDLE = "GPUComputePassEncoder.prototype.dispatchWorkgroups = () => {};"
# The device is lost once the run has shown its first picture.
LOST = """{
    const { requestDevice } = GPUAdapter.prototype;
    GPUAdapter.prototype.requestDevice = async function (wanted) {
        const [device, post] = [await requestDevice.call(this, wanted), self.postMessage];
        self.postMessage = (message, moved) => (message.what === "phase" && device.destroy(), post(message, moved));
        return device;
    };
}"""


@pytest.mark.parametrize(
    "fault, device, warning",
    [
        pytest.param("", "webgpu", None, marks=pytest.mark.exhaustive, id="sound"),
        pytest.param(IDLE, "SIMD128", "It is not used", id="idle"),
        pytest.param(LOST, "SIMD128", "failed", marks=pytest.mark.exhaustive, id="lost"),
    ],
)
def test_a_real_gpu_is_the_default_and_a_faulty_one_gives_way_to_the_cpu(command, fault, device, warning):
    files = named_job()
    with visited(WEBGPU, in_page_and_workers(AS_HARDWARE + fault)) as page:
        assert page.input_value("#device") == "auto"
        drop(page, *files)
        until(page, "stage.picture")
        run_to_the_end(page)
        assert device in page.inner_text("#status")
        warnings = page.inner_text("#result-warnings")
        assert warning in warnings if warning else "GPU" not in warnings
        result = unpacked(page)
    command("run job.toml -o own")
    assert difference(result, "own") < 1e-4
