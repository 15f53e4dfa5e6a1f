"""The viewer with two samples: nothing is overwritten, dropped, misread or put under the other one."""

import io
import os
import threading
from pathlib import Path

import numpy as np
import pandas
import phasecube
import pytest
import tifffile
from browser import choose, downloaded, enter, held_back, on_screen, open_in, opened, run_to_the_end, served, until
from particles import cloud

pytestmark = pytest.mark.usefixtures("scratch")

JOB = """# Dish {name}
model = "holography"

[data]
frames = '{frames}'   # as the camera wrote it

[optics]
wavelength = "532 nm"
pixel = "3.45 um"
path = [{{ propagate = "2 mm", margin = 16 }}]

[solver]
algorithm = "fista"
iterations = 10
"""


def hologram(seed):
    return cloud(seed, side=96, count=4, depths=(2e-3, 2e-3)).hologram


@pytest.fixture(autouse=True)
def two_samples(scratch):
    for seed, name in enumerate("ab"):
        tifffile.imwrite(f"{name}.tif", hologram(seed))
        Path(f"{name}.toml").write_text(JOB.format(name=name, frames=f"{name}.tif"))


def field(page, key):
    return page.input_value(f"[id='key-{key}']"), page.input_value(f"[id='unit-{key}']")


def save(page):
    page.click("#save")
    page.click("#confirm-save")
    until(page, "!byId('saver').open || byId('save-error').textContent")


def type_job(page, text):
    page.evaluate("byId('source').open = true")
    page.fill("#text", text)


def test_each_run_gets_a_fresh_folder_and_earlier_results_are_listed(command):
    command("run a.toml -o a-result")
    by_the_command = Path("a-result/run.json").read_bytes()
    with served("a.toml") as address, opened(address) as page:
        run_to_the_end(page)
        first = Path("a-result-2/run.json").read_bytes()
        open_in(page, "b.toml")
        page.reload()
        until(page, "view.name === 'b.toml' && stage.picture")
        assert page.evaluate("[view.result, view.results]") == [None, []]
        page.fill("#output", "a-result-2")
        run_to_the_end(page)
        assert page.evaluate("view.result.path") == "a-result-2-2"

        open_in(page, "a.toml")
        listed = page.locator("#results option").all_inner_texts()
        assert [line.split(",")[0] for line in listed] == ["a-result-2", "a-result"]
        page.select_option("#results", "a-result")
        until(page, "view.result.path === 'a-result' && stage.picture?.unit === 'rad'")
    assert Path("a-result/run.json").read_bytes() == by_the_command
    assert Path("a-result-2/run.json").read_bytes() == first
    assert "b.tif" in phasecube.open_result("a-result-2-2").job


def test_saving_changes_one_line_of_the_open_job_and_replaces_no_other():
    Path("dish").mkdir()
    Path("dish/link.tif").symlink_to(Path("a.tif").absolute())
    text = JOB.format(name="µ", frames="link.tif").replace(
        "[optics]", f"weights = '{Path('b.tif').absolute()}'\n[optics]"
    )
    Path("dish/mine.toml").write_text(text, "utf-8", newline="\r\n")
    Path("job.toml").write_text("# another job")
    with served("a.toml") as address, opened(address) as page:
        open_in(page, "dish/", "mine.toml")
        enter(page, "Distance", "1.5")
        save(page)
        assert page.input_value("#job-name") == "dish/mine.toml"
        changed = text.replace('"2 mm"', '"1.5 mm"')
        assert Path("dish/mine.toml").read_bytes() == changed.replace("\n", "\r\n").encode()

        page.click("#save")
        page.fill("#job-name", "job.toml")
        page.dblclick("#confirm-save", delay=200)
        page.press("#job-name", "Enter")
        until(page, "view.edits.then && byId('save-error').textContent.includes('exists')")
        page.evaluate("view.edits")
        assert Path("job.toml").read_text() == "# another job"
        page.click("#replace")
        until(page, "view.name === 'job.toml'")
        assert "# as the camera wrote it" in Path("job.toml").read_text("utf-8")
        assert phasecube.plan("job.toml", "cpu")["pieces"] == 1

        Path("job.toml").write_text("# edited elsewhere")
        save(page)
        assert "another program" in page.inner_text("#save-error")
    assert Path("job.toml").read_text() == "# edited elsewhere"


def test_a_faulty_job_opens_to_be_mended_and_is_neither_run_nor_saved():
    right = Path("a.toml").read_text()
    Path("a.toml").write_text(misspelt := right.replace("wavelength", "wavelenght"))
    with served("a.toml") as address, opened(address) as page:
        until(page, "byId('job-error').textContent.includes('did you mean optics.wavelength')")
        type_job(page, right)
        page.locator("#text").blur()
        until(page, "stage.picture && !byId('job-error').textContent")

        type_job(page, right.replace("= 10", "= 1o"))
        page.click("#run")
        until(page, "byId('status').textContent.includes('line 14')")
        save(page)
        assert "line 14" in page.inner_text("#save-error") and "Saved" not in page.inner_text("#status")
    assert sorted(os.listdir()) == ["a.tif", "a.toml", "b.tif", "b.toml"] and Path("a.toml").read_text() == misspelt


def test_typing_outlives_another_document_and_a_reload():
    with served("a.toml") as address, opened(address) as page:
        until(page, "stage.picture")
        type_job(page, half_typed := Path("a.toml").read_text() + "step = ")
        open_in(page, "b.toml")
        page.get_by_label("Medium index").fill("1.33")
        page.reload()
        until(page, "view.valueAt('optics.medium_index') === 1.33")
        open_in(page, "a.toml")
        assert page.input_value("#text") == half_typed
        assert page.locator("#opened option").all_inner_texts() == ["a.toml (not saved)", "b.toml (not saved)"]
        page.click("#discard")
        until(page, "!view.isChanged && view.parses")


def test_what_is_still_going_on_lands_under_its_own_document():
    Path("a.toml").write_text(Path("a.toml").read_text().replace('"2 mm"', '"1 mm"'))
    with served("a.toml") as address, opened(address) as page:
        until(page, "stage.picture?.range")
        with held_back(page, "focus"):
            page.click("#autofocus")
            open_in(page, "b.toml")
        until(page, "samples[0].focus && !samples[0].isFocusing")
        assert page.evaluate("[view.isChanged, view.focus, samples[0].valueAt(DISTANCE) !== '1 mm']") == [
            False,
            None,
            True,
        ]

        page.select_option("#opened", index=0)
        with held_back(page, "status"):
            page.click("#run")
            open_in(page, "b.toml")
        until(page, "samples[0].result && !byId('run').disabled")
        assert page.evaluate("[view.result, view.source]") == [None, "refocused"]
        assert not page.is_visible("#verdict")

        page.select_option("#opened", index=0)
        enter(page, "Region", "10, 10, 30, 30")
        enter(page, "Background", "0, 0, 8, 8")
        page.select_option("#opened", index=1)
        run_to_the_end(page)
        assert [page.input_value("#region"), page.input_value("#background")] == ["", ""]

        page.select_option("#opened", index=0)
        wanted = downloaded(page, "All frames as CSV").read_text()
        with page.expect_download() as download, held_back(page, "measure"):
            page.click("#table")
            page.select_option("#opened", index=1)
        assert download.value.path().read_text() == wanted and download.value.suggested_filename.startswith("a-result")


def test_a_number_is_read_as_the_job_reads_it_with_the_unit_beside_it():
    Path("a.toml").write_text(Path("a.toml").read_text().replace('"2 mm"', '"7.292 um"'))
    with served("a.toml") as address, opened(address) as page:
        until(page, "stage.picture")
        assert field(page, "optics.path.0.propagate") == ("7.292", "µm")
        enter(page, "Distance", "7.3")
        enter(page, "Medium index", "1,52")
        until(page, "view.valueAt(DISTANCE) === '7.3 µm' && view.valueAt('optics.medium_index') === 1.52")
        for typed, advice in [("1,064", "thousands"), ("0.532", '"0.532 um"')]:
            enter(page, "Wavelength", typed)
            until(page, f"byId('error-optics.wavelength').textContent.includes({advice!r})")
        page.select_option("[id='unit-optics.wavelength']", "µm")
        until(page, "view.valueAt('optics.wavelength') === '0.532 µm' && !view.fault")
        type_job(page, Path("a.toml").read_text().replace('"532 nm"', "532"))
        page.locator("#text").blur()
        until(page, "byId('error-optics.wavelength').textContent.includes('532 nm')")


def test_following_leaves_the_job_alone_through_a_second_series_and_a_rewritten_file():
    Path("camera").mkdir()
    tifffile.imwrite("camera/first_1.tif", hologram(0))
    with served("camera/first_1.tif") as address, opened(address) as page:
        until(page, "stage.picture")
        page.check("#follow")
        for name in ["first_2", "second_1", "second_2"]:
            tifffile.imwrite(f"camera/{name}.tif", hologram(1))
        until(page, "stage.picture.name === 'second_2.tif'")

        is_over = threading.Event()

        def rewrite():
            for level in range(1, 60000):
                whole = io.BytesIO()
                tifffile.imwrite(whole, np.full((96, 96), level, "u2"))
                Path("camera/second_2.tif").write_bytes(whole.getvalue())
                if is_over.wait(0.03):
                    return

        camera = threading.Thread(target=rewrite)
        camera.start()
        try:
            until(page, "stage.picture.values.every((value) => value === stage.picture.values[0])")
            until(page, f"stage.picture.values[0] > {page.evaluate('stage.picture.values[0]')}")
        finally:
            is_over.set()
            camera.join()
        assert page.evaluate("[view.isChanged, view.valueAt('data.frames')]") == [False, "first_1.tif"]


def test_a_folder_of_frames_keeps_its_numbers_its_scale_and_its_result_through_a_stop():
    Path("video").mkdir()
    for number in range(6):
        tifffile.imwrite(f"video/{number}.tif", (hologram(0) * 2.0**number).astype("f4"))
    with served() as address, opened(address, width=1024) as page:
        page.click("#open")
        page.get_by_role("button", name="video/").click()
        until(page, "byId('where').textContent.endsWith('video')")
        page.click("#take-folder")
        page.click("#more summary")
        for label, text in [
            ("Wavelength", "532"),
            ("Sensor pixel", "3.45"),
            ("Distance", "2"),
            ("Frames used", "2, 4"),
        ]:
            enter(page, label, text)
        until(page, "byId('error-sample.frames').textContent")
        page.get_by_label("The sample").select_option("moves")

        choose(page, "Recorded")
        until(page, "stage.picture?.title === 'recorded' && byId('frame-number').textContent === 'frame 2 / 4'")
        page.mouse.move(*on_screen(page, 90, 90))
        assert "(310.5, 310.5 µm)" in page.inner_text("#readout")
        assert page.evaluate(
            "['Width', 'Height'].every((side) => byId('readout')['scroll' + side] <= byId('readout')['client' + side])"
        )

        type_job(
            page,
            page.input_value("#text")
            + '\n[solver]\nalgorithm = "fista"\niterations = 30\n[prior]\ntv = 0\n[output]\ndry_mass = true\n',
        )
        page.locator("#text").blur()
        run_to_the_end(page)
        assert pandas.read_csv(downloaded(page, "All frames as CSV"))["frame"].tolist() == [2, 3, 4]
        assert pandas.read_csv("video-result/dry-mass.csv")["frame"].tolist() == [2, 3, 4]
        assert ">frame 2<" in Path("video-result/report.html").read_text()
        page.select_option("#aspect", "amplitude")
        until(page, "stage.picture.title === 'amplitude'")
        page.locator("#frame").fill("2")
        last = np.abs(np.load("video-result/object.npy")[2, 0, 0])
        until(page, f"Math.abs(stage.picture.values[0] - {last}) < 1e-5")
        assert page.inner_text("#frame-number") == "frame 4 / 4"
        assert page.evaluate("stage.picture.values.filter((value) => value > stage.ends[1]).length") < 10

        enter(page, "Iterations", "1000000")
        page.click("#run")
        until(page, "view.isLive")
        page.click("#stop")
        until(page, "byId('status').textContent.startsWith('Stopped') && stage.picture?.frames === 3")
        assert page.is_visible("#verdict") and page.input_value("#results") == "video-result"


def test_a_far_field_pattern_has_a_log_scale_and_its_result_no_mass(command):
    command("simulate farfield -o sim --size 16")
    with served("sim") as address, opened(address) as page:
        until(page, "stage.picture?.isLogarithmic")
        assert page.evaluate("10 ** stage.ends[1]") == pytest.approx(np.load("sim/frames.npy").max(), rel=1e-4)
        run_to_the_end(page)
        until(page, "byId('figures').textContent")
        assert "mass" not in page.inner_text("#measuring") and "dn/dc" not in page.inner_text("#measuring")
        assert "mass" not in downloaded(page, "All frames as CSV").read_text()
