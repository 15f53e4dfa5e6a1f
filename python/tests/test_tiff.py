"""TIFF files and pictures, as tifffile, Pillow, ImageJ and Micro-Manager write them."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from bench import BYTES, FRAMES, OTHER, H, K, W, assert_reads, assert_refused, run
from PIL import Image

pytestmark = pytest.mark.usefixtures("scratch")


def write(name, stack=FRAMES, **options):
    tifffile.imwrite(name, stack, **{"photometric": "minisblack", **options})
    return name


@pytest.mark.parametrize("kind", ["u1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize("order", "<>")
def test_every_type_and_compression(kind, order):
    stack = (BYTES if kind == "u1" else FRAMES).astype(kind)
    for compression, predictor in [(None, 0), ("lzw", 0), ("lzw", 1), ("zlib", 1), ("zstd", 1), ("packbits", 0)]:
        for layout in [{"rowsperstrip": 7}, {"tile": (16, 16), "bigtiff": True}]:
            options = {"byteorder": order, "compression": compression, "predictor": bool(predictor), **layout}
            assert_reads(write("a.tif", stack, **options), stack)


@pytest.mark.parametrize("bits", [4, 10, 12, 14])
def test_packed_bits_saturate_at_their_own_top(bits):
    stack = (FRAMES[..., :25].astype("u4") * 2**bits // 4096).astype("u1" if bits < 8 else "u2")
    result = run(write("a.tif", stack, bitspersample=bits))
    assert np.array_equal(result.object, run(stack).object)
    assert f"saturation = {2**bits - 1}.0" in result.job


def test_stacks_with_one_directory():
    assert_reads(write("a.tif", truncate=True))
    assert_reads(write("b.tif", imagej=True, truncate=True), warning="6 channels are read as frames")
    assert_reads(write("b.tif", imagej=True, truncate=True, metadata={"axes": "TYX"}))
    Path("c.tif").write_bytes(Path("b.tif").read_bytes()[:-2000])
    assert_refused("c.tif", "cut short")


def test_a_later_stack_of_a_series_that_lacks_pages_is_told():
    write("part1.tif", FRAMES[:4])
    write("part2.tif", FRAMES[4:], description="ImageJ=1.54f\nimages=4\n", metadata=None)
    assert_reads("part*.tif", warning="followed by part2.tif: it declares 4 pages and holds 2")


@pytest.mark.parametrize("count", [3, 4])
def test_a_short_stack_that_tifffile_stores_as_colours(count):
    write("a.tif", FRAMES[:count], photometric="rgb", planarconfig="separate")
    assert_reads("a.tif", FRAMES[:count], "planes are read as frames")
    assert_reads("a.tif", FRAMES[1], "transparent" if count == 4 else None, channel=1)


@pytest.mark.parametrize("flavour", ["ome", "imagej"])
def test_channels_and_slices_are_no_frames(flavour):
    write("a.tif", np.stack([OTHER, FRAMES], 1), metadata={"axes": "TCYX"}, **{flavour: True})
    assert_refused("a.tif", "data.channel")
    assert_refused("a.tif", "from 0 to 1", channel=2)
    assert_reads("a.tif", channel=1)
    assert_reads("a.tif:c=1")
    write("b.tif", FRAMES.reshape(3, 2, H, W), metadata={"axes": "TZYX"}, **{flavour: True})
    assert_reads("b.tif", warning="3 times × 2 slices")
    assert_reads("b.tif:z=1", FRAMES[1::2])
    assert_refused("b.tif:w=1", "t, z, c or position")


def test_ome_order_and_positions():
    assert_reads(write("a.tif", np.stack([OTHER, FRAMES]), ome=True, metadata={"axes": "CTYX"}), channel=1)
    with tifffile.TiffWriter("b.ome.tif") as file:
        for stack in (OTHER, FRAMES):
            file.write(stack, metadata={"axes": "TYX"})
    assert_refused("b.ome.tif", "position=0")
    assert_reads("b.ome.tif:position=1")


def test_an_ome_series_of_several_files():
    Path("run").mkdir()
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="{t % 3}"><UUID FileName="s_{t // 3}.ome.tif">urn:uuid:{t // 3}</UUID></TiffData>'
        for t in range(K)
    )
    sizes = f'SizeX="{W}" SizeY="{H}" SizeC="1" SizeZ="1" SizeT="{K}"'
    pixels = f'<Pixels DimensionOrder="XYCZT" Type="uint16" {sizes}>{planes}</Pixels>'
    for part in range(2):
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{part}"><Image>{pixels}</Image></OME>'
        write(f"run/s_{part}.ome.tif", FRAMES[3 * part :][:3], description=xml, metadata=None, ome=False)
    for name in ["run", "run/s_0.ome.tif", "run/s_1.ome.tif"]:
        assert_reads(name)
    Path("run/s_0.ome.tif").rename("renamed.tif")
    assert_reads("renamed.tif", FRAMES[:3], "s_1.ome.tif is missing")


def test_thumbnails_and_pyramids_are_no_frames():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(BYTES[0, ::2, ::2], subfiletype=1, subifds=1, metadata=None)
        file.write(FRAMES[0], metadata=None)
    assert_reads("a.tif", FRAMES[0])
    with tifffile.TiffWriter("b.ome.tif") as file:
        file.write(FRAMES, subifds=1, metadata={"axes": "TYX"})
        file.write(FRAMES[:, ::2, ::2], subfiletype=1)
    assert_reads("b.ome.tif")


def test_lookup_tables():
    fiji = {"description": "ImageJ=1.54f\n", "metadata": None}
    assert_reads(write("a.tif", BYTES, photometric="miniswhite", **fiji), BYTES)
    assert_reads(write("b.tif", 255 - BYTES, photometric="miniswhite", software="cam", metadata=None), BYTES, "white")
    fire = np.random.default_rng(0).integers(0, 65535, (3, 256)).astype("u2")
    assert_reads(write("c.tif", BYTES, photometric="palette", colormap=fire, **fiji), BYTES)
    picture = Image.fromarray(255 - BYTES[0]).convert("P")
    picture.putpalette(np.repeat(np.arange(255, -1, -1), 3).tolist())
    for name in ["d.tif", "d.png", "d.bmp"]:
        picture.save(name)
        assert_reads(name, BYTES[0])


def test_imagej_s_signed_numbers():
    description = "ImageJ=1.54f\ncf=0\nc0=-32768.0\nc1=1.0\n"
    assert_reads(write("a.tif", FRAMES + 32768, description=description, metadata=None))


@pytest.mark.parametrize("name", ["a.png", "a.bmp", "a.pbm", "a.tif", "fax.tif"])
def test_a_picture_as_weights(name):
    weights = FRAMES[0] > 1700
    Image.fromarray(weights).save(name, **({"compression": "group4"} if name == "fax.tif" else {}))
    assert np.array_equal(run(FRAMES, weights=name).object, run(FRAMES, weights=weights).object)


def test_jpeg_is_called_lossy():
    write("a.tif", BYTES, compression="jpeg", compressionargs={"level": 100}, tile=(16, 16))
    Image.fromarray(BYTES[0]).save("b.tif", compression="jpeg", quality=100)
    Image.fromarray(BYTES[0]).save("c.jpg", quality=100)
    for name, wanted in [("a.tif", BYTES), ("b.tif", BYTES[0]), ("c.jpg", BYTES[0])]:
        result = run(name)
        assert np.allclose(result.object, run(wanted).object, atol=0.2)
        assert "lossy" in str(result.warnings)


def test_what_cannot_be_read_is_named():
    assert_refused(write("a.tif", compression="lzma"), "LZMA")
    assert_refused(write("b.tif", volumetric=True), "volume")
    assert_refused(write("c.tif", np.stack([BYTES[0]] * 4, -1), photometric="separated"), "CMYK")
    with tifffile.TiffWriter("d.tif") as file:
        file.write(FRAMES[0], metadata=None)
        file.write(BYTES[1], metadata=None)
    assert_refused("d.tif", "page 2 has another bit depth")
    first, *rest = map(Image.fromarray, BYTES)
    first.save("e.png", save_all=True, append_images=rest)
    assert_refused("e.png", "animated")


def test_pgm():
    Image.fromarray(FRAMES[0]).save("a.pgm")
    assert_reads("a.pgm", FRAMES[0])
    Path("b.pgm").write_bytes(b"".join(b"P5 #c\n%d %d\n4095\n" % (W, H) + f.astype(">u2").tobytes() for f in FRAMES))
    assert_reads("b.pgm")
    np.savetxt("c.pgm", FRAMES[0], "%d", header=f"P2\n{W} {H}\n4095", comments="")
    assert_reads("c.pgm", FRAMES[0])
    Path("d.pgm").write_bytes(b"P5 %d %d 4095\n" % (W, H) + FRAMES[0].astype("<u2").tobytes())
    assert_refused("d.pgm", "wrong order")


def test_a_stated_pixel_size_is_shown_and_compared(command):
    assert_reads(write("a.tif", imagej=True, resolution=(0.5, 0.5), metadata={"unit": "um", "axes": "TYX"}))
    write("b.tif", ome=True, metadata={"axes": "TYX", "PhysicalSizeX": 3450, "PhysicalSizeXUnit": "nm"})
    assert_reads("b.tif", warning="states 3.45 um")
    assert_reads(write("c.tif", resolution=(300, 300), resolutionunit="inch"))
    (seen,) = json.loads(command("inspect b.tif --json"))["arrays"]
    assert seen["pixel_m"] == pytest.approx(3.45e-6) and seen["range"] == [FRAMES.min(), FRAMES.max()]
    assert (seen["shape"], seen["number_type"], seen["axes"]) == ([K, H, W], "uint16", "6 times")


def test_imagej_s_order():
    with tifffile.TiffWriter("a.tif") as file:
        text = f"ImageJ=1.54f\nimages={2 * len(FRAMES)}\nchannels=2\nslices={len(FRAMES)}\norder=zct\n"
        for index, page in enumerate([*OTHER, *FRAMES]):
            file.write(page, description=None if index else text, metadata=None)
    assert_reads("a.tif:c=1")
