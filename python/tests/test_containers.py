"""HDF5, MATLAB and NumPy files, as h5py, SciPy and NumPy write them."""

import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from bench import BYTES, FRAMES, OTHER, SHIFTS, H, K, W, assert_reads, assert_refused, run

pytestmark = pytest.mark.usefixtures("scratch")

STORAGE = {
    "gzip": {"compression": "gzip", "shuffle": True, "fletcher32": True},
    "lzf": {"compression": "lzf"},
    "szip": {"compression": "szip"},
    "scaleoffset": {"scaleoffset": 0},
    "bitshuffle": {**hdf5plugin.Bitshuffle()},
    "blosc": {**hdf5plugin.Blosc()},
    "blosc-zstd": {**hdf5plugin.Blosc(cname="zstd", shuffle=2)},
    "zstd": {**hdf5plugin.Zstd()},
    "lz4": {**hdf5plugin.LZ4()},
    "growing": {"maxshape": (None, H, W), "compression": "gzip"},
    "growing-thrice": {"maxshape": (None, None, None)},
}


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_every_filter_and_index(storage, version):
    for chunks in [(1, H, W), (4, 8, 16), (K, H, W)]:
        with h5py.File("a.h5", "w", libver=version) as file:
            file.create_dataset("data", data=FRAMES, chunks=chunks, **STORAGE[storage])
        assert_reads("a.h5")


def test_an_unread_filter_is_named():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", data=FRAMES * 1.0, **hdf5plugin.Zfp(reversible=True))
    assert_refused("a.h5", "(?i)zfp")


def test_links_and_virtual_datasets():
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    for part in range(2):
        with h5py.File(f"part_{part}.h5", "w") as file:
            file["data"] = FRAMES[3 * part :][:3]
        layout[3 * part : 3 * part + 3] = h5py.VirtualSource(f"part_{part}.h5", "data", (3, H, W))
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("stored/whole", layout)
        file["soft"] = h5py.SoftLink("/stored/whole")
    with h5py.File("master.h5", "w") as file:
        file["entry/flatfield"] = OTHER[0]
        for part in range(2):
            file[f"entry/data/data_00000{part + 1}"] = h5py.ExternalLink(f"part_{part}.h5", "/data")
    assert_reads("a.h5:soft")
    assert_reads("a.h5:stored/whole")
    assert_reads("master.h5:entry/data/data_000002", FRAMES[3:])
    Path("part_1.h5").unlink()
    assert_refused("a.h5:soft", "part_1.h5")
    assert_refused("master.h5:entry/data/data_000002", "part_1.h5")


def test_units_of_positions(command):
    with h5py.File("a.nx", "w") as file:
        for name, unit, scale in [("um", "um", 2), ("nm", np.bytes_("nanometer"), 2e3), ("odd", "steps", 1)]:
            file.create_dataset(name, data=SHIFTS * scale).attrs["units"] = unit
        file["metres"] = SHIFTS * 2e-6
    for name in ["a.nx:um", "a.nx:nm"]:
        assert np.allclose(run(FRAMES, name).object, run(FRAMES, SHIFTS).object, atol=1e-3)
    assert_refused(FRAMES, "steps", shift="a.nx:odd")
    assert "in metres" in str(run(FRAMES, "a.nx:metres").warnings)
    assert "nanometer" in command("inspect a.nx")


@pytest.mark.parametrize("compress", [False, True])
def test_cells_and_sparse_arrays_are_not_passed_over(compress):
    cells = np.empty(K, object)
    cells[:] = list(FRAMES)
    scipy.io.savemat("a.mat", {"frames": cells, "background": OTHER[0]}, do_compression=compress)
    assert_refused("a.mat", "frames .* .a cell")
    assert_reads("a.mat:frames")
    sparse = scipy.sparse.csc_matrix(FRAMES[0] * 1.0)
    scipy.io.savemat("b.mat", {"counts": sparse, "background": OTHER[0]}, do_compression=compress)
    assert_refused("b.mat", "counts")


def test_axes():
    last = FRAMES.transpose(1, 2, 0)
    scipy.io.savemat("a.mat", {"matlab": last, "python": FRAMES})
    assert_reads("a.mat:matlab", axes="yxk")
    assert_reads("a.mat:python", axes="kyx")
    assert "kyx" in str(run("a.mat:python").warnings)
    np.save("b.npy", last), np.save("dark.npy", BYTES.transpose(1, 2, 0)), np.save("c.npy", FRAMES[..., None])
    assert np.array_equal(run("b.npy", axes="yxk", dark="dark.npy").object, run(FRAMES, dark=BYTES).object)
    assert_reads("c.npy")


def test_other_kinds_of_mat_say_how_to_save():
    scipy.io.savemat("a.mat", {"y": FRAMES[0] * 1.0}, format="4")
    np.savetxt("b.mat", FRAMES[0], header="Created by Octave 9")
    for name in ["a.mat", "b.mat"]:
        assert_refused(name, "-v7")


def test_small_files_that_unpack_to_gigabytes_are_refused():
    resource = pytest.importorskip("resource", reason="Windows has no limit on a process's memory")
    header = {"descr": "|u1", "fortran_order": False, "shape": (1024, 1024, 1024)}
    with (
        zipfile.ZipFile("a.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a.npy", "w") as file,
    ):
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(1024):
            file.write(bytes(1 << 20))
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", (32000, 32000), "f8", chunks=(1000, 1000))
    scipy.io.savemat("a.mat", {"y": np.zeros((1024, 1024, 400), "u1")}, do_compression=True)
    for name in ["a.npz:a", "a.h5:data", "a.mat:y"]:
        done = subprocess.run(
            [sys.executable, "-m", "phasecube", "inspect", name],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)),
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 2 and "budget" in done.stderr, done.stderr
