"""One job on many recordings: from Python, on a cluster, and as a browser and a spreadsheet see the outcome."""

import csv
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import phasecube
import phasecube.distributed
import pytest
from browser import chromium
from playwright.sync_api import sync_playwright

pytestmark = pytest.mark.usefixtures("scratch")

JOB = {
    "model": "holography",
    "data": {"background": "empty.npy"},
    "optics": {"wavelength": "532 nm", "pixel": "2 um", "path": [{"propagate": "0.1 mm"}]},
    "solver": {"algorithm": "fista", "iterations": 6, "subiterations": 1},
    "prior": {"tv": 0.01},
}


def record(*names: str) -> None:
    y, x = np.mgrid[:24, :24]
    np.save("empty.npy", np.ones(x.shape))
    Path("plate").mkdir(exist_ok=True)
    for name in names:
        np.save(f"plate/{name}.npy", 1 + 0.1 * np.sin(0.3 * y + 0.4 * x + sum(name.encode())))


def rows(path: str) -> list[dict[str, str]]:
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_failure_is_a_warning_and_the_rest_are_results():
    record("A1", "A10")
    Path("plate/A2.npy").write_text("not an array")
    seen = []
    with pytest.warns(phasecube.JobWarning, match="A2 failed.*A2.npy"):
        wells = phasecube.run_each(JOB, "plate/*", "out", "cpu", progress=lambda *now: seen.append(now))
    assert [(well.name, well.status) for well in wells] == [("A1", "solved"), ("A2", "failed"), ("A10", "solved")]
    assert seen == [(1, 3, None), (2, 3, None), (3, 3, None)]
    alone = phasecube.run(JOB, "cpu", overrides={"data.frames": wells[2].source})
    assert np.array_equal(phasecube.open_result(wells[2].folder).object, alone.object)
    assert wells[2].verdict == alone.fit.verdict
    with pytest.raises(phasecube.InputError, match="earlier run"):
        phasecube.run_each(JOB, [Path("plate/A1.npy")], "out", "cpu")


def test_an_interrupt_stops_all_and_resume_goes_on():
    def interrupt(*_: object) -> None:
        raise KeyboardInterrupt

    record("A1", "A2")
    with pytest.raises(KeyboardInterrupt):
        phasecube.run_each(JOB, "plate/*", "out", "cpu", progress=interrupt)
    assert [row["status"] for row in rows("out/recordings.csv")] == ["solved", "waiting"]
    assert [well.status for well in phasecube.run_each(JOB, "plate/*", "out", "cpu", resume=True)] == ["solved"] * 2


@pytest.mark.filterwarnings("ignore:A2 failed")
def test_a_cluster_writes_the_same_files_though_a_worker_dies(client):
    record("A1", "A3", "B1", "B2", "B3")
    Path("plate/A2.npy").write_text("not an array")
    victim = next(iter(client.run(os.getpid).values()))
    phasecube.run_each(JOB, "plate/*", "here", "cpu")
    wells = phasecube.distributed.run_each(
        JOB, "plate/*", "there", client=client, device="cpu", progress=lambda n, *_: n == 1 and os.kill(victim, 9)
    )
    assert [well.name for well in wells if well.error] == ["A2"]
    assert sorted(os.listdir("here")) == sorted(os.listdir("there"))
    for name in ["plate.json", "recordings.csv", "B3/object.npy", "B3/job.toml"]:
        assert Path("here", name).read_bytes() == Path("there", name).read_bytes(), name

    record("A2")
    before = Path("there/A1/run.json").stat().st_mtime_ns
    assert all(well.status == "solved" for well in phasecube.run_each(JOB, "plate/*", "there", "cpu", resume=True))
    assert Path("there/A1/run.json").stat().st_mtime_ns == before


def test_each_worker_opens_its_device_once(client):
    record("A1", "A2", "A3", "A4", "A5")
    client.wait_for_workers(2)
    wells = phasecube.distributed.run_each(JOB, "plate/*", "out", client=client, device="gpu", progress=False)
    compiled = [phasecube.open_result(well.folder).timing["kernels_compiled"] for well in wells]
    assert np.count_nonzero(compiled) == 2, compiled


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a timer's signal")
def test_ctrl_c_stops_the_workers_too(client):
    def interrupt_once_begun(*_: object) -> None:
        if Path("out/A1/.phasecube/checkpoint").exists():
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    record("A1")
    endless = {"solver.iterations": 10_000_000, "output.checkpoint_seconds": 0.1}
    usual = signal.signal(signal.SIGALRM, interrupt_once_begun)
    signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
    with pytest.raises(KeyboardInterrupt):
        phasecube.distributed.run_each(JOB, "plate/*", "out", client=client, device="cpu", overrides=endless)
    signal.signal(signal.SIGALRM, usual)
    assert rows("out/recordings.csv")[0]["status"] == "waiting"
    deadline = time.monotonic() + 120
    while any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()):
        assert time.monotonic() < deadline, "a worker is still solving"
        time.sleep(0.05)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such names")
def test_names_stay_text_in_the_page_and_the_table():
    plain = ["A1", "b03", "Zoë 细胞", 'a,"b";c', "x#1?y=%41", "javascript:alert(1)", "a<img src=x onerror=alert(1)>"]
    marked = ["=1+1", "+A", "-x", "@a", "1E5", "007", "MAR1", "{{ 7 * 7 }}", "<script>alert(1)"]
    record(*plain, *marked)
    Path("plate/<b>bad.npy").write_text("not an array")
    with pytest.warns(phasecube.JobWarning):
        wells = phasecube.run_each(JOB, "plate/*", "out", "cpu")
    listed = {row["recording"] for row in rows("out/recordings.csv")}
    assert listed == {*plain, *(f"'{name}" for name in [*marked, "<b>bad"])}

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=["--disable-gpu"])
        page = browser.new_page(java_script_enabled=False, offline=True)
        page.goto(Path("out/plate.html").absolute().as_uri())
        assert page.locator("#wells tbody th").all_inner_texts() == [well.name for well in wells]
        assert "<b>bad.npy" in page.locator("#trouble").inner_text()
        assert page.locator("script").count() == 0 and page.locator("img").count() == len(wells) - 1
        first, second = (tile.bounding_box() for tile in page.locator("#plate .tile").all())
        assert second["y"] > first["y"] and second["x"] > first["x"] + 2 * first["width"]
        for name in ["x#1?y=%41", "javascript:alert(1)", "Zoë 细胞"]:
            page.locator("#wells").get_by_role("link", name=name, exact=True).click()
            assert "Verdict" in page.locator("#verdict").inner_text()
            page.go_back()
        browser.close()
