"""Video files, most of them written by ffmpeg, and frames with no header."""

import os
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import phasecube
import pytest
from bench import BYTES, FRAMES, H, K, W, X, Y, assert_reads, assert_refused, run

pytestmark = pytest.mark.usefixtures("scratch")


def film(name, options, frames=BYTES):
    pixels = "rgb24" if frames.ndim == 4 else "gray" if frames.itemsize == 1 else "gray16le"
    source = f"ffmpeg -v error -y -f rawvideo -pix_fmt {pixels} -s {frames.shape[2]}x{frames.shape[1]} -i -"
    subprocess.run([*source.split(), *options.split(), f"file:{name}"], input=frames.tobytes(), check=True)
    return name


def ser(name, frames, bits, colour=0, count=K, flag=0):
    header = struct.pack("<14s7i136x", b"LUCAM-RECORDER", 0, colour, flag, W, H, bits, count)
    Path(name).write_bytes(header + frames.tobytes() + bytes(8 * count))
    return name


@pytest.mark.parametrize(
    "codec", ["rawvideo -pix_fmt gray", "rawvideo -pix_fmt bgr24", "rawvideo -pix_fmt bgra", "png"]
)
def test_avi_needs_no_ffmpeg(codec, monkeypatch):
    film("a.avi", f"-f lavfi -i sine=d=0.2 -c:a pcm_s16le -c:v {codec}")
    monkeypatch.setenv("PATH", "")
    assert_reads("a.avi", BYTES)


def test_deep_colour_and_mjpeg_avi(monkeypatch):
    assert_refused(film("untagged.avi", "-c:v rawvideo", FRAMES), "16-bit colour")
    # Cameras state 16-bit grey as Y16, a tag that ffmpeg will not write.
    deep = bytearray(Path("untagged.avi").read_bytes())
    struct.pack_into("<4s", deep, deep.index(b"vids") + 4, b"Y16 ")
    struct.pack_into("<2i2H4s", deep, deep.index(b"strf") + 12, W, H, 1, 16, b"Y16 ")
    Path("deep.avi").write_bytes(deep)
    film("colour.avi", "-c:v rawvideo -pix_fmt bgr24", np.stack([BYTES, BYTES // 2, BYTES // 3], -1))
    film("jpeg.avi", "-c:v mjpeg -qmin 1 -q:v 1 -pix_fmt yuvj420p")
    film("other.avi", "-c:v ffv1")
    monkeypatch.setenv("PATH", "")
    assert_reads("deep.avi")
    assert_reads("colour.avi", BYTES, channel="red")
    result = run("jpeg.avi")
    assert np.allclose(result.object, run(BYTES).object, atol=0.3) and "lossy" in str(result.warnings)
    assert_refused("other.avi", "FFV1.*needs ffmpeg")


def test_lost_frames_are_told():
    whole = Path(film("a.avi", "-c:v rawvideo")).read_bytes()
    Path("cut.avi").write_bytes(whole[: whole.index(b"idx1") - 100])
    assert_reads("cut.avi", BYTES[:-1], "cut short")
    film("dropped.avi", "-vf select=not(eq(n\\,2)) -vsync passthrough -c:v rawvideo")
    assert_reads("dropped.avi", np.delete(BYTES, 2, 0), "dropped")


def test_a_later_file_of_a_series_is_heard():
    film("part1.avi", "-c:v rawvideo", BYTES[:2])
    whole = Path(film("part2.avi", "-c:v rawvideo", BYTES[2:])).read_bytes()
    Path("part2.avi").write_bytes(whole[: whole.index(b"idx1") - 100])
    assert_reads("part*.avi", BYTES[:-1], "followed by part2.avi: it is cut short")


@pytest.mark.parametrize("name", ["a.mkv", "a.avi", "-a b;$(touch x) 'é.mkv"])
def test_other_videos_go_through_ffmpeg(name):
    assert_reads(film(name, "-c:v ffv1", FRAMES))
    assert os.listdir() == [name]


def test_lossy_and_broken_videos():
    result = run(film("a.mp4", "-c:v mpeg4 -q:v 1"))
    assert np.allclose(result.object, run(BYTES).object, atol=0.5) and "lossy" in str(result.warnings)
    Path("b.mp4").write_bytes(Path("a.mp4").read_bytes()[:500])
    assert_refused("b.mp4", "ffmpeg says")


@pytest.mark.parametrize("pixels", ["gray12le", "gbrp12le"])
def test_a_video_of_12_bits_keeps_its_counts(pixels):
    planes = FRAMES if pixels == "gray12le" else np.stack([FRAMES // 2, FRAMES // 3, FRAMES], 1)
    source = f"ffmpeg -v error -f rawvideo -pix_fmt {pixels} -s {W}x{H} -i - -c:v ffv1 a.mkv"
    subprocess.run(source.split(), input=planes.tobytes(), check=True)
    assert_reads("a.mkv", **({} if pixels == "gray12le" else {"channel": "red"}))

    if pixels == "gray12le":
        stretched = run((FRAMES.astype(float) * 65535 / 4095), dark=800, saturation=65535)
        job = stretched.job.replace("format = 2\n", "").replace("input-data-frames.npy", "a.mkv")
        Path("stored.toml").write_text(job)
        assert np.allclose(phasecube.run("stored.toml", "cpu").object, stretched.object, rtol=1e-4, atol=1e-3)


def test_what_a_container_tells_is_heard_and_its_name_is_not():
    assert_reads(film("rotation of 90.mkv", "-c:v ffv1"), BYTES)
    dropped = film("dropped.mkv", "-vf select=not(eq(n\\,2)) -vsync passthrough -c:v ffv1")
    assert_reads(dropped, np.delete(BYTES, 2, 0), "1 of its frames were dropped")
    assert_reads(film("gamma.mkv", "-color_trc bt709 -c:v ffv1"), BYTES, "gamma")
    whole = Path(film("a.mkv", "-c:v ffv1")).read_bytes()
    Path("cut.mkv").write_bytes(whole[:-150])
    assert_reads("cut.mkv", BYTES[:-1], "cut short")


def test_ser():
    assert_reads(ser("a.ser", BYTES, 8), BYTES)
    fringes = (28000 + 20000 * np.cos(2.7 * X + 2.5 * Y) + FRAMES % 200).astype("u2")
    for flag, order in enumerate("<>"):
        for frames in [FRAMES, FRAMES << 4, FRAMES * 16 + FRAMES % 13, fringes]:
            assert_reads(ser("b.ser", frames.astype(f"{order}u2"), 16, flag=flag), frames)
            assert_reads(ser("b.ser", frames.astype(f"{order}u2"), 16, flag=1 - flag), frames, "byte order")
    assert_reads(ser("c.ser", np.stack([BYTES // 2, BYTES // 3, BYTES], -1), 8, 101), BYTES, channel="red")
    assert_reads(ser("d.ser", FRAMES, 12, count=0), warning="not closed")
    assert_refused(ser("e.ser", FRAMES, 12, count=K + 1), "cut short")


def test_frames_with_no_header():
    raw = {"width": W, "height": H, "type": "uint16"}
    FRAMES.tofile("a.raw")
    assert_reads("a.raw", raw=raw)
    assert_refused("a.raw", "data.raw")
    assert_refused("a.raw", "no whole number", raw={**raw, "width": W + 1})
    Path("b.dat").write_bytes(bytes(10) + bytes(4).join(frame.astype(">u2").tobytes() for frame in FRAMES))
    assert_reads("b.dat", raw={**raw, "byte_order": "big", "offset": 10, "gap": 4})
    assert_refused("b.dat", "binary")


@pytest.mark.exhaustive
def test_a_long_avi_takes_the_memory_of_a_short_one():
    peak = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); print(resource.getrusage(-1)[2])"
    )
    peaks = []
    for count in [100, 1000]:
        film("a.avi", "-c:v rawvideo", np.random.default_rng(0).integers(90, 160, (count, 192, 192), "u1"))
        Path("job.toml").write_text(
            "model = 'holography'\ndata.frames = 'a.avi'\nsample.frames = 'each'\nprior.tv = 0.01\n"
            "optics = { wavelength = '532 nm', pixel = '2 um', path = [{ propagate = '50 um' }] }\n"
            "solver.iterations = 1"
        )
        line = f"-m phasecube run job.toml -o out{count} --device cpu"
        said = subprocess.check_output([sys.executable, "-c", peak, sys.executable, *line.split()], text=True)
        peaks.append(int(said.split()[-1]))
    # The 900 further frames would take 33 MB as they are stored.
    assert peaks[1] < 1.1 * peaks[0], peaks
