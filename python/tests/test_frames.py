"""Folders of frames, their pixels, and the tables and jobs that go with them."""

import csv
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import phasecube
import pytest
import scipy.io
import tifffile
from bench import BYTES, FRAMES, SHIFTS, K, assert_reads, assert_refused, run
from PIL import Image, PngImagePlugin

pytestmark = pytest.mark.usefixtures("scratch")


def folder(names):
    Path("frames").mkdir()
    for name, frame in zip(names.split("|"), FRAMES, strict=True):
        tifffile.imwrite(f"frames/{name}.tif", frame)
    return "frames"


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        ("z_-1.5|z_-0.25|z_0|z_0.75|z_1.25|z_1.5", None),
        ("a|a (2)|a (3)|a (4)|a (5)|a (6)", None),
        ("a0|a1|a2|a4|a5|a6", "gap after a2.tif"),
        ("t0_ch0|t0_ch1|t1_ch0|t1_ch1|t2_ch0|t2_ch1", "channels"),
        ("a|b|background|c|d|e", "background.tif is read as a frame"),
    ],
)
def test_the_order_of_a_folder(command, names, warning):
    assert_reads(folder(names), warning=warning)
    assert_reads("frames/*.tif", warning=warning)
    files = json.loads(command("inspect frames --json"))["files"]
    assert "|".join(Path(file).stem for file in files) == names


def test_a_folder_of_matlab_files():
    Path("frames").mkdir()
    for k, frame in enumerate(FRAMES):
        scipy.io.savemat(f"frames/a{k}.mat", {"frame": frame})
    assert_reads("frames")
    Image.fromarray(BYTES[0]).save("frames/preview.png")
    assert_reads("frames", BYTES[0], "a0.mat … is left out")


@pytest.mark.parametrize(("top", "step"), [(1023, 1), (4095, 1), (4094, 1), (65520, 16)])
def test_clipping_below_the_type_s_top(top, step):
    clipped = np.minimum(FRAMES * (top / step / 2500), top // step).astype("u2") * np.uint16(step)
    assert np.array_equal(run(clipped).object, run(clipped, saturation=top).object)
    assert not np.array_equal(run(clipped).object, run(clipped, saturation="none").object)
    assert "data.saturation = 2500" in str(run(np.minimum(FRAMES, 2500)).warnings)


def test_gaps_hot_pixels_and_mosaics():
    counts = FRAMES.astype("i4")
    counts[:, 9:11], counts[:, 3, 4] = -1, -2
    assert np.array_equal(run(counts).object, run(FRAMES, weights=counts >= 0).object)
    assert "gaps" not in str(run(FRAMES.astype("i4") - 1300).warnings)
    counts = FRAMES.astype("f4")
    counts[:, 5, 7] = 5e5
    assert "hot" in str(run(counts).warnings)
    assert "Bayer" in str(run(FRAMES * np.tile([[0.1, 1], [1, 0.2]], (10, 13))).warnings)


def test_a_background_of_another_depth():
    Image.fromarray(BYTES[0]).save("background.png")
    assert "bit depth" in str(run(FRAMES, background="background.png").warnings)


def test_a_stored_job_keeps_the_scale_of_its_weights():
    Image.fromarray(BYTES[0]).save("weights.png")
    result = run(FRAMES, weights="weights.png")
    np.save("input-data-frames.npy", FRAMES)
    Path("job.toml").write_text(result.job)
    assert np.array_equal(phasecube.run("job.toml", "cpu").object, result.object)
    Path("job.toml").write_text(re.sub(r"(?m)^(format|weight_scale|step) =.*", "", result.job))
    earlier = phasecube.run("job.toml", "cpu")
    assert np.array_equal(earlier.object, run(FRAMES, weights=BYTES[0]).object)
    assert "early release" in str(earlier.warnings)
    with pytest.raises(phasecube.InputError, match="format: 3 is from a later"):
        phasecube.run("job.toml", "cpu", overrides={"format": 3})


def test_a_word_is_a_word_whatever_files_there_are():
    wanted, of_file = run(FRAMES, background="none"), run(FRAMES, background=FRAMES[1])
    with open("none", "wb") as file:
        np.save(file, FRAMES[1])
    assert np.array_equal(run(FRAMES, background="none").object, wanted.object)
    run(FRAMES, background="./none").save(".")
    assert np.array_equal(phasecube.run("job.toml", "cpu").object, of_file.object)
    Path("stored.toml").write_text(Path("job.toml").read_text().replace("format = 2", "").replace("./none", "none"))
    assert np.array_equal(phasecube.run("stored.toml", "cpu").object, of_file.object)


def test_pictures_that_state_a_gamma_or_go_on_after_their_end():
    stated = PngImagePlugin.PngInfo()
    stated.add(b"gAMA", (45455).to_bytes(4, "big"))
    Image.fromarray(BYTES[0]).save("a.png", pnginfo=stated)
    assert_reads("a.png", BYTES[0], "gamma")
    Image.fromarray(BYTES[0]).save("a.jpg")
    whole = Path("a.jpg").read_bytes()
    Path("b.jpg").write_bytes(whole + b"BRCM\xff\xda")
    assert np.array_equal(run("b.jpg").object, run("a.jpg").object)
    with zipfile.ZipFile("frames.zip", "w") as packed:
        packed.write("a.png")
    assert_refused("frames.zip", "unpack")


def test_dark_frames_make_one_warning():
    frames = np.tile(FRAMES, (8, 1, 1))
    frames[2:40] = frames[45] = 0
    assert [line for line in run(frames).warnings if "dark" in line] == [
        "data.frames: frames 2 to 39, 45 are all dark, and are ignored"
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "gbk", "shift_jis", "mac_roman"])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_stage_s_log(encoding, separator):
    micron = "μm" if encoding in ("gbk", "shift_jis") else "µm"
    mark = "," if separator == ";" else "."
    with open("log.csv", "w", encoding=encoding, newline="") as file:
        table = csv.writer(file, delimiter=separator)
        table.writerows([["Stage log", "", ""], ["Time", "", "Y", "X", "File", ""], ["", "", micron, micron, "", ""]])
        for k, shift in enumerate(SHIFTS):
            x, y = (str(2 * along).replace(".", mark) for along in shift)
            table.writerow([f"2026-12-01 10:00:0{k}", "", y, x, f"a{k}.tif", ""])
    try:
        assert np.allclose(run(FRAMES, "log.csv").object, run(FRAMES, SHIFTS).object, atol=1e-3)
    except phasecube.InputError as refusal:
        # Two letters are too few to tell some code pages by.
        assert encoding in ("gbk", "shift_jis", "mac_roman") and "its unit reads as" in str(refusal)


def test_columns_by_name_and_angles_in_radians():
    np.savetxt("a.csv", np.hstack([SHIFTS.round(), SHIFTS]), delimiter=",", header="x_set,y_set,x_read,y_read")
    assert_refused(FRAMES, "x_set", shift="a.csv")
    assert np.array_equal(run(FRAMES, "a.csv:x_read,y_read").object, run(FRAMES, SHIFTS).object)
    job = phasecube.simulate("tomography", size=16, frames=K).job
    degrees = 8 * SHIFTS
    np.savetxt("stated.txt", np.radians(degrees), header="x (rad) y (rad)")
    np.savetxt("bare.txt", np.radians(degrees))
    stated, bare, wanted = (
        phasecube.run(job, "cpu", overrides={"optics.tilts": tilts, "solver.iterations": 2})
        for tilts in ["stated.txt", "bare.txt", degrees]
    )
    assert np.allclose(stated.object, wanted.object, atol=1e-6) and "radians" in str(bare.warnings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_from_a_word_processor(encoding):
    Path("Ann’s").mkdir()
    np.save("Ann’s/frames.npy", FRAMES)
    lines = [
        "model = “holography”",
        r"""data = { frames = "Ann’s\frames.npy", normalize = 'none' }""",
        "optics = { wavelength = “532\xa0nm”, pixel = „2 µm“, path = [{ propagate = ‘50 um’ }] }",
        "sample.frames\xa0= 'each'\nprior.tv = 1e–3\nsolver = { algorithm = 'fista', iterations = 2 }",
    ]
    Path("job.toml").write_text("\n".join(lines), encoding=encoding, newline="\r\n")
    assert np.array_equal(phasecube.run("job.toml", "cpu").object, run(FRAMES).object)
