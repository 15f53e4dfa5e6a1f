"""Files from the libraries that labs use."""

import json
import os
import re
import subprocess
from pathlib import Path
from urllib.parse import unquote

import h5py
import numpy as np
import phasecube
import pytest
import scipy.io
import tifffile
from browser import chromium
from cells import off_axis
from PIL import Image
from playwright.sync_api import sync_playwright

JOB = phasecube.simulate(size=24, frames=11, scan=0.7).job
STACK = np.uint8(JOB["data"]["frames"] / JOB["data"]["frames"].max() * 120)


def solve(key, source):
    overrides = {"data.frames": STACK, "data.normalize": "auto", "prior.tv": 0.01, "solver.iterations": 3}
    return phasecube.run(JOB, "cpu", overrides={**overrides, key: source}).object


def folder(extension, frames=STACK, **options):
    def write(name):
        os.mkdir(name)
        Path(name, "notes.txt").write_text("stray")
        Path(name, f"._img_1.{extension}").write_text("stray")
        for number, frame in enumerate(frames, 1):
            Image.fromarray(frame).save(f"{name}/img_{number}.{extension}", **options)

    return write


def hdf5(dataset, **options):
    def write(name):
        with h5py.File(name, "w") as file:
            file.create_dataset(dataset, data=STACK, **options)
            file["exposure"] = 0.1

    return write


def matlab_73(name):
    with h5py.File(name, "w", userblock_size=512) as file:
        file.create_dataset("scan/I", data=STACK.transpose(0, 2, 1) * 1.0, compression="gzip").attrs["MATLAB_class"] = (
            np.bytes_("double")
        )
        file["scan"].attrs["MATLAB_class"] = np.bytes_("struct")
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def tiff(stack=STACK, **options):
    return lambda name: tifffile.imwrite(name, stack, **options)


FORMS = {
    "bmp": folder("BMP"),
    "png": folder("png"),
    "png16": folder("png", STACK.astype("u2")),
    "rgb": folder("png", np.stack([STACK] * 3, -1)),
    "lzw": folder("TIF", compression="tiff_lzw"),
    "packbits": folder("tiff", compression="packbits"),
    "fiji.tif": tiff(STACK.astype("u2"), imagej=True, byteorder=">"),
    "large-fiji.tif": tiff(imagej=True, truncate=True),
    "a.ome.tif": tiff(ome=True),
    "big.tif": tiff(STACK.astype("f4"), bigtiff=True),
    "tiled.tif": tiff(STACK.astype("u2"), tile=(16, 16), compression="zlib", predictor=True),
    "a.npy": lambda name: np.save(name, np.asfortranarray(STACK.astype(">f2"))),
    "a.npz": lambda name: np.savez_compressed(name, frames=STACK.astype("i8"), exposure=0.1),
    "v5.mat": lambda name: scipy.io.savemat(name, {"I": STACK.transpose(1, 2, 0), "note": "text", "z": 2.0}),
    "struct.mat": lambda name: scipy.io.savemat(
        name, {"s": {"I": STACK.transpose(1, 2, 0) * 1.0}}, do_compression=True
    ),
    "v73.mat": matlab_73,
    "a.h5": hdf5("scan/frames", chunks=(2, 10, 10), compression="gzip", shuffle=True),
    "a.cxi": hdf5("entry_1/data_1/data"),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_one_result(command, name):
    FORMS[name](name)
    assert np.array_equal(solve("data.frames", name), solve("data.frames", STACK))


def test_jpeg_globs_and_complex_masks(command):
    folder("jpg", quality=100)("a")
    decoded = np.stack([Image.open(f"a/img_{number}.jpg") for number in range(1, 12)])
    assert np.allclose(solve("data.frames", "a/img_*.jpg"), solve("data.frames", STACK), atol=0.1)
    # Decoders may differ by one level.
    assert np.allclose(solve("data.frames", "a/img_*.jpg"), solve("data.frames", decoded), atol=0.02)
    mask = JOB["optics"]["path"][2]["mask"][0]
    mask = mask * np.exp(1j * np.random.default_rng(0).uniform(-1, 1, mask.shape))
    scipy.io.savemat("mask.mat", {"diffuser": mask})
    assert np.allclose(solve("optics.path.2.mask", "mask.mat"), solve("optics.path.2.mask", mask), atol=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spreadsheet_s_shifts(command, encoding):
    rows = [f"{x * 2.74};{y * 2.74}".replace(".", ",") for x, y in JOB["optics"]["path"][0]["shift"].tolist()]
    Path("shifts.csv").write_bytes("\r\n".join(["Stage log;", "x (µm);y (µm)", ";", *rows, ""]).encode(encoding))
    assert np.allclose(solve("optics.path.0.shift", "shifts.csv"), solve("data.frames", STACK), atol=1e-5)


def test_ambiguous_files_are_named(command):
    folder("png", np.stack([STACK, STACK[::-1], STACK // 2], -1))("tinted")
    folder("png", [*STACK[:10], STACK[0, 1:]])("sizes")
    np.savez("two.npz", first=STACK, second=STACK)
    for name, words in [("sizes", "img_11.png"), ("two.npz", "first.*second")]:
        with pytest.raises(phasecube.InputError, match=words):
            solve("data.frames", name)
    with pytest.raises(phasecube.InputError, match="colour"):
        solve("data.weights", "tinted")


def test_one_channel_of_colour_pictures_and_of_a_hyperstack(tmp_path):
    def run(frames, **more):
        return phasecube.run(JOB, "cpu", overrides={"data.frames": frames, "solver.iterations": 3, **more}).object

    channels = np.stack([STACK // 2, STACK, STACK[::-1]], 1)
    tifffile.imwrite(tmp_path / "hyper.tif", channels, imagej=True, metadata={"axes": "TCYX"})
    tifffile.imwrite(tmp_path / "rgb.tif", np.moveaxis(channels, 1, -1), photometric="rgb")
    for name in ["hyper.tif", "rgb.tif"]:
        assert np.array_equal(run(tmp_path / name, **{"data.channel": 1}), run(STACK))
    with pytest.raises(phasecube.InputError, match="data.channel"):
        run(tmp_path / "hyper.tif")


def test_other_programs_open_the_results(command):
    result = phasecube.run(JOB, "cpu", overrides={"output.mat": True, "output.unwrap": True, "solver.iterations": 3})
    result.save("out")
    assert np.array_equal(scipy.io.loadmat("out/object.mat")["object"].transpose(2, 0, 1), result.object)
    assert np.allclose(tifffile.imread("out/phase.tif"), result.phase, atol=1e-6)
    assert np.allclose(np.exp(1j * tifffile.imread("out/phase-unwrapped.tif")), np.exp(1j * result.phase), atol=1e-5)
    assert Image.open("out/animation.gif").n_frames == 11


PROBE = """<script>addEventListener("load", () => {
  const $ = (id) => document.getElementById(id), shown = () => document.querySelector(".picture").src;
  const state = { drawn: [...document.images].every((image) => image.naturalWidth > 0), job: $("job").textContent };
  const first = shown();
  $("slider").value = 1;
  $("slider").dispatchEvent(new Event("input"));
  const second = shown();
  $("play").click();
  setTimeout(() => {
    Object.assign(state, { slid: first != second, played: $("slider").value > 1, bold: document.querySelector("b") });
    document.body.textContent = `<${encodeURIComponent(JSON.stringify(state))}>`;
  }, 350);
});</script>"""


@pytest.mark.parametrize("model", ["holography", "farfield", "tomography"])
def test_the_report_works_in_chromium(command, tmp_path, model):
    command(f"simulate {model} -o sim --size 32")
    Path("sim/frames.npy").rename("sim/<b>&lt;.npy")
    command("run sim/job.toml -o out --set solver.iterations=20 --set data.frames=<b>&lt;.npy")
    (tmp_path / "page.html").write_text(Path("out/report.html").read_text() + PROBE)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
    flags = [*flags.split(), f"--user-data-dir={tmp_path}/profile", "--virtual-time-budget=3000", "--dump-dom"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    page = subprocess.run(
        [chromium(), *flags, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=300, check=True
    ).stdout
    state = json.loads(unquote(re.search("<body>&lt;(.*)&gt;", page)[1]))
    assert state["drawn"] and state["bold"] is None and "<b>&lt;.npy" in state["job"]
    assert state["slid"] == state["played"] == (model in ("holography", "tomography"))


def test_the_report_shows_a_thick_cell_without_scripts_and_names_no_folder(tmp_path):
    job, _ = off_axis()
    folder = tmp_path / "Alice's data"
    folder.mkdir()
    for number, frame in zip([1, 2, 4], [*job["data"]["frames"]] * 3, strict=False):
        np.save(folder / f"{number}.npy", frame)
    result = phasecube.run(job, "cpu", overrides={"data.frames": folder}, output=tmp_path / "out")
    assert "Alice" in str(result.warnings)
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert tmp_path.name not in report
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=["--disable-gpu"])
        page = browser.new_page(java_script_enabled=False)
        page.goto((tmp_path / "out/report.html").as_uri())
        assert page.inner_text("#verdict").startswith(f"Verdict: {result.fit.verdict}") and page.inner_text("#job")
        unwrapped = page.locator("figure", has_text="unwrapped phase")
        assert unwrapped.locator(".picture").bounding_box()["height"] > 100
        assert float(unwrapped.locator(".colours span").last.inner_text()) > np.pi
