"""`phasecube view`: its page in real Chromium, and its guards."""

import io
import json
import os
import re
import shutil
import threading
import time
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas
import phasecube
import pytest
import tifffile
from browser import choose, downloaded, drag, enter, on_screen, opened, served, until
from cells import INCREMENT, off_axis
from particles import cloud
from PIL import Image

pytestmark = pytest.mark.usefixtures("scratch")

OPTICS = 'optics = { wavelength = "532 nm", pixel = "3.45 um", path = [{ propagate = "2 mm" }] }\n'
IS_IDLE = "!byId('run').disabled"


def hologram(seed=0, side=128):
    return cloud(seed, side=side, count=4, depths=(2e-3, 2e-3))


def shown(page, x, y):
    return page.evaluate(f"stage.picture.values[{round(y)} * stage.picture.width + {round(x)}]")


@pytest.mark.parametrize("device", ["cpu", pytest.param("gpu", marks=pytest.mark.exhaustive)])
def test_from_frames_through_focus_region_run_and_stop_to_a_job_that_repeats(device):
    made = hologram()
    tifffile.imwrite("<img src=x>.tif", made.hologram)
    with served(device=device) as address, opened(address) as page:
        page.click("#open")
        page.get_by_role("button", name="<img src=x>.tif").click()
        until(page, "stage.picture && byId('error-optics.wavelength').textContent")
        assert shown(page, 5, 9) == made.hologram[9, 5] and page.locator("img").count() == 0

        enter(page, "Wavelength", "532")
        enter(page, "Sensor pixel", "3.45 furlongs")
        until(page, "byId('error-optics.pixel').textContent.includes('furlongs')")
        enter(page, "Sensor pixel", "3.45 µm")
        until(page, "stage.picture?.range")
        page.locator("#focus").fill("700")
        until(page, "view.distance > 0 && view.sliding === null && !stage.picture.levels")
        slid = page.evaluate("view.distance")
        page.locator("#focus").press("ArrowRight")
        until(page, f"view.distance > {slid} && view.valueAt(DISTANCE) === byId('distance').textContent")
        page.click("#autofocus")
        until(page, "Math.abs(stage.picture.distance - 2e-3) < 9e-5 && byId('curve').querySelector('polyline')")
        # An opaque disc comes back at half its contrast.
        assert np.mean([shown(page, x, y) for x, y, *_ in made.particles]) == pytest.approx(0.5, abs=0.1)

        drag(page, (16, 8), (111, 103))
        until(page, "byId('key-data.roi').value === '16, 8, 96, 96'")
        page.click("#more summary")
        enter(page, "Iterations", "1000000")
        page.click("#run")
        until(page, "view.isLive && stage.picture.width === 96 && byId('cost').querySelector('polyline')")
        page.click("#stop")
        until(page, f"{IS_IDLE} && byId('status').textContent.startsWith('Stopped')")
        assert os.listdir() == ["<img src=x>.tif"]

        enter(page, "Iterations", "60")
        page.click("#run")
        until(page, f"view.result && {IS_IDLE}")
        result = phasecube.open_result("<img src=x>-result")
        assert page.inner_text("#verdict").startswith(f"Verdict: {result.fit.verdict}")
        assert page.evaluate("[...document.images].map((image) => image.naturalWidth)") == [96] * 3
        page.click("#save")
        enter(page, "Save the job as", "mine.toml")
        until(page, "byId('status').textContent.startsWith('Saved')")
    assert np.array_equal(phasecube.run("mine.toml", device, progress=False).object, result.object)
    assert result.object.shape == (1, 96, 96) and len(result.cost) > 2


def test_a_folder_of_several_recordings_is_listed_and_one_is_run_by_keyboard_alone():
    Path("lab").mkdir()
    for side in [96, 128]:
        tifffile.imwrite(f"lab/{side}.tif", hologram(side=side).hologram)
    with served("lab") as address, opened(address) as page:

        def press(button):
            for _ in range(50):
                if page.evaluate("document.activeElement.textContent") == button:
                    return page.keyboard.press("Enter")
                page.keyboard.press("Tab")
            pytest.fail(f"Tab does not reach {button}")

        until(page, "document.activeElement.closest('#entries')")
        press("96.tif")
        until(page, "document.activeElement.id === 'key-optics.wavelength'")
        for text in ["532", "3.45"]:
            page.keyboard.type(text)
            page.keyboard.press("Tab")
            page.keyboard.press("Tab")
        until(page, "stage.picture?.range")
        press("Autofocus")
        until(page, "Math.abs(stage.picture.distance - 2e-3) < 9e-5")
        press("Run")
        until(page, f"view.result && {IS_IDLE}")
    assert phasecube.open_result("lab/96-result").object.shape == (1, 96, 96)


def test_a_cell_is_read_profiled_weighed_and_exported():
    job, masses = off_axis()
    phasecube.run(job, "cpu", progress=False).save("cell")
    with served("cell") as address, opened(address) as page:
        until(page, "view.result && stage.picture?.unit === 'rad'")
        choose(page, "Background")
        drag(page, (10, 10), (40, 180))
        choose(page, "Region")
        drag(page, (40, 40), (151, 151))
        enter(page, "dn/dc (mL/g)", str(INCREMENT))
        table = pandas.read_csv(downloaded(page, "All frames as CSV"))
        assert table["dry_mass_pg"].to_numpy() == pytest.approx(masses, rel=0.03)
        assert table["area_um2"].to_numpy() == pytest.approx((112 * 0.2) ** 2)
        until(page, f"byId('figures').textContent.includes('{table['dry_mass_pg'][0]:.4g} pg')")

        page.mouse.move(*on_screen(page, 96, 96))
        assert float(re.search(r"x 96, y 96 .*: +(\S+) rad", page.inner_text("#readout"))[1]) == pytest.approx(
            3.8, abs=0.15
        )
        choose(page, "Line")
        drag(page, (20, 96), (170, 96))
        distance, phase = pandas.read_csv(downloaded(page, "Profile as CSV")).to_numpy().T
        assert distance[-1] == pytest.approx(30) and np.ptp(distance[phase > 0.5]) == pytest.approx(16, abs=1)

        picture = np.array(Image.open(downloaded(page, "Export picture")).convert("L"))
        # A bar of 5 µm, with each pixel of 0.2 µm drawn three wide.
        assert picture.shape == (616, 576) and (picture[576 + 13, 400:] == 255).sum() == pytest.approx(75, abs=1)

        page.locator("#stage").press("1")
        page.locator("#stage").press("ArrowLeft")
        assert page.evaluate("[stage.zoom, stage.middle]") == [1, [56, 96]]


@pytest.mark.filterwarnings("ignore::phasecube.JobWarning")
def test_a_mass_with_no_background_is_doubted_until_a_region_states_one():
    y, x = np.indices((128, 128))
    layer = np.sin(x / 5) + np.sin(y / 7 + np.sin(x / 13))
    job, _ = off_axis(count=1)
    job["data"]["frames"] = np.cos(layer + 2 * np.pi * (0.27 * x - 0.22 * y)) + 1
    phasecube.run(job, "cpu", progress=False).save("layer")
    with served("layer") as address, opened(address) as page:
        until(page, "byId('measure-error').textContent.includes('no clear background')")
        choose(page, "Background")
        drag(page, (20, 20), (30, 30))
        until(page, "byId('figures').textContent.includes('pg') && !byId('measure-error').textContent")


@pytest.mark.parametrize("model", ["holography", "inline", "farfield", "tomography", "offaxis"])
def test_every_model_runs_and_shows_its_result(command, model):
    command(f"simulate {model} -o sim --size 32")
    with served("sim") as address, opened(address) as page:
        until(page, "stage.picture && byId('output').value")
        page.click("#run")
        until(page, f"view.result && {IS_IDLE} && byId('figures').textContent")
        wanted = phasecube.run("sim/job.toml", "cpu", progress=False).object
        assert np.array_equal(phasecube.open_result("sim/result").object, wanted)
        if len(wanted) > 1:
            page.click("#play")
            until(page, "byId('frame-number').textContent.includes(' 2 / ')")
            page.locator("#frame").fill("1")
        if np.iscomplexobj(wanted):
            page.select_option("#aspect", "amplitude")
        value = abs(wanted[min(1, len(wanted) - 1), 14, 15])
        if model != "inline":
            until(page, f"Math.abs(Math.abs(stage.picture.values[14 * stage.picture.width + 15]) - {value}) < 1e-6")
        assert page.evaluate("[stage.picture.height, stage.picture.width]") == list(wanted.shape[1:])


def test_it_follows_a_folder_and_shows_only_whole_frames():
    Path("camera").mkdir()
    Path("job.toml").write_text('model = "holography"\ndata.frames = "camera"\n' + OPTICS)
    made = [hologram(seed, 96) for seed in range(4)]

    def record():
        for number, frame in enumerate(made):
            whole = io.BytesIO()
            tifffile.imwrite(whole, frame.hologram)
            with open(f"camera/frame_{9 + number}.tif", "wb", buffering=0) as file:
                # The odd ones have their full size from the start, and so would open at any time.
                file.truncate(whole.tell() * (number % 2))
                for part in np.array_split(np.frombuffer(whole.getvalue(), "u1"), 8):
                    file.write(part)
                    time.sleep(0.1)
                    # One writer stalls for longer than any wait.
                    time.sleep(1.5 * (number == 2 and file.tell() == len(part)))

    with served("job.toml") as address, opened(address) as page:
        until(page, "!byId('follow').disabled")
        page.evaluate(
            """() => on("stage", "picture", ({ detail }) => (window.seen ??= []).push([detail.name, [...detail.values]]))"""
        )
        page.check("#follow")
        camera = threading.Thread(target=record)
        camera.start()
        until(page, "stage.picture?.name === 'frame_12.tif'")
        camera.join()
        seen = page.evaluate("seen")
        Path("camera/frame_13.tif").write_bytes(b"II*")
        page.click("#autofocus")
        until(page, "byId('confidence').textContent && Math.abs(view.distance - 2e-3) < 9e-5")
    assert len(seen) >= 3
    for name, values in seen:
        frame = made[int(re.search(r"\d+", name)[0]) - 9].hologram
        whole = phasecube.stack(
            frame, wavelength="532 nm", pixel="3.45 um", between=("1 mm", "3 mm"), planes=25, device="cpu"
        )
        assert np.array(values) == pytest.approx(whole.amplitude[12].ravel(), abs=1e-4), name


def ask(address, name="", body=None, token=True, **headers):
    """The status and the text."""
    parts = urlsplit(address)
    connection = HTTPConnection(parts.netloc)
    query = {True: f"?{parts.query}", False: ""}.get(token, f"?token={token}")
    connection.request("POST" if name else "GET", f"/{name}{query}", json.dumps(body) if name else None, headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode(errors="replace")


def test_only_its_own_page_with_the_token_is_answered():
    with served() as address:
        own = urlsplit(address).netloc
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[0-9a-f]{32}", address)
        for name in ["", "start"]:
            assert ask(address, name)[0] == ask(address, name, Origin=f"http://{own}")[0] == 200
            assert [ask(address, name, token=token)[0] for token in [False, "", "0" * 32]] == [403] * 3
            for origin in ["http://other.invalid", "null", "http://127.0.0.1:1", f"http://{own}.invalid"]:
                assert ask(address, name, Origin=origin)[0] == 403
            for host in ["other.invalid", own.replace("127.0.0.1", "other.invalid"), "127.0.0.1:1"]:
                assert ask(address, name, Host=host)[0] == 403
        assert ask(address, "check", {"job": "#" * (1 << 20)})[0] == 413
        assert ask(address, Cookie="a" * 70000)[0] == 431
        assert ask(address, "check", {"jog": 1})[0] == 400 and ask(address, "other")[0] == 404


def test_nothing_outside_its_folder_is_read_or_written_but_what_the_job_names(command):
    command("simulate inline -o outside --size 32")
    command("run outside/job.toml -o outside/result --set solver.iterations=2")
    shutil.copy("outside/frames.npy", "outside/secret.npy")
    Path("lab/linked").mkdir(parents=True)
    Path("lab/link").symlink_to(Path("outside").absolute())
    Path("lab/linked/1.npy").symlink_to(Path("outside/secret.npy").absolute())
    Path("lab/dangling").symlink_to(Path("outside/new").absolute())

    def job(frames):
        return f"model = 'inline'\ndata.frames = '{frames}'\n{OPTICS}"

    named = job("../outside/frames.npy")
    Path("lab/job.toml").write_text(named)
    before = sorted(Path("outside").rglob("*"))
    look = {"frame": 0, "aspect": "amplitude"}
    with served("lab/job.toml") as address:
        assert ask(address, "picture", {"job": named, **look})[0] == 200
        for folder in ["../outside", str(Path("outside").absolute()), "link", "nothing/../../outside"]:
            requests = [
                ("list", {"path": folder}),
                ("open", {"path": f"{folder}/job.toml"}),
                ("result", {"path": f"{folder}/result"}),
                ("results", {"document": f"{folder}/job.toml", "job": named}),
                ("slice", {"path": f"{folder}/result", **look}),
                ("save", {"job": named, "path": f"{folder}/new.toml", "replace": True}),
                ("run", {"job": named, "output": f"{folder}/new"}),
            ]
            for frames in [f"{folder}/secret.npy", f"{folder}/s*.npy", folder, "linked", "l*/../../outside/secret.npy"]:
                whole = {"job": job(frames), "path": "new.toml", "replace": True, "output": "new", **look}
                requests += [(name, whole) for name in ["picture", "check", "focus", "save", "run"]]
                requests += [("picture", {**whole, "distance": "1 mm"}), ("picture", {**whole, "newer_than": ""})]
            requests += [("check", {"job": f"{named}prior.support = '{folder}/secret.npy'"})]
            for name, body in requests:
                assert ask(address, name, body)[0] == 403, (name, body)
        assert ask(address, "run", {"job": named, "output": "dangling"})[0] == 403
        # Nor is anything inside lost.
        assert ask(address, "save", {"job": named, "path": "job.toml", "replace": False})[0] == 409
        assert ask(address, "run", {"job": named, "output": "linked"})[0] == 200
        assert json.loads(ask(address, "status")[1])["output"] == "linked-2"
    assert sorted(Path("outside").rglob("*")) == before
    assert "no such file" in command("view absent.tif --no-open", 2)


def test_cells_are_found_outlined_and_clicked_for_their_figures_and_curve():
    job, masses = off_axis()
    job["data"]["interval"] = "2 h"
    phasecube.run(job, "cpu", overrides={"output.dry_mass": INCREMENT}, progress=False).save("cell")
    with served("cell") as address, opened(address) as page:
        page.get_by_role("button", name="Find cells").click()
        until(page, "stage.picture?.labels")
        page.mouse.click(*on_screen(page, 96, 96))
        page.locator("#frame").fill("2")
        mass = pandas.read_csv("cell/cells.csv")["mass_pg"][2]
        assert mass == pytest.approx(masses[2], rel=0.03)
        until(page, f"byId('cell-figures').textContent.includes('{mass:.4g} pg')")
        assert page.input_value("#cell") == "1" and "time (h)" in page.text_content("#track")
        assert len(page.get_attribute("#track polyline", "points").split()) == 3
        drawn = np.array(Image.open(io.BytesIO(page.locator("#stage").screenshot())).convert("RGB"))
        assert (drawn == [255, 90, 60]).all(-1).sum() > 500
        page.mouse.click(*on_screen(page, 5, 5))
        until(page, "!byId('cell-figures').textContent")
        enter(page, "Cell", "7")
        until(page, "byId('cell-error').textContent === 'there is no cell 7'")
