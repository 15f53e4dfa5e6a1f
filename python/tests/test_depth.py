"""`stack`, and dry mass."""

import json

import numpy as np
import pandas
import phasecube
import pytest
import tifffile
import trackpy
from cells import INCREMENT, behind_a_diffuser, off_axis
from particles import cloud, matches

OPTICS = {"wavelength": "532 nm", "pixel": "3.45 um"}
FLAGS = "--wavelength 532nm --pixel 3.45um --from 0.8mm --to 5.5mm"
DEPTH = 4 * 3.45e-6**2 / 532e-9


def rows(particles):
    return np.column_stack([particles["x"], particles["y"], particles["z_um"] * 1e-6, particles["size"]])


def scan(frames, device="cpu", between=("0.8 mm", "5.5 mm"), **more):
    return phasecube.stack(frames, **OPTICS, between=between, device=device, progress=False, **more)


@pytest.mark.parametrize(
    ("kind", "device"),
    [
        ({}, "cpu"),
        pytest.param({}, "gpu", marks=pytest.mark.exhaustive),
        ({"transmission": np.exp(1j)}, "cpu"),
        ({"photons": 150}, "cpu"),
        ({"count": 24}, "cpu"),
        ({"count": 6, "diameters": (8, 12), "depths": (1e-3, 2e-3)}, "cpu"),
    ],
)
def test_95_percent_of_particles_are_found_within_a_pixel_and_a_depth_of_focus(kind, device):
    hits, extras, sizes = [], 0, []
    for seed in range(10, 15):
        made = cloud(seed, **kind)
        found = rows(scan(made.hologram, device).particles)
        which = matches(made.particles, found, DEPTH)
        hits += list(which >= 0)
        extras += len(found) - (which >= 0).sum()
        sizes += list(found[which, 3][which >= 0] / made.particles[which >= 0, 3])
    assert np.mean(hits) >= 0.95 and extras <= 0.05 * len(hits), (np.mean(hits), extras)
    assert np.median(sizes) == pytest.approx(1, abs=0.05)


def test_clear_water_has_no_particles_and_no_depths():
    for frame in [cloud(0, count=1, transmission=1).hologram, np.ones((64, 64))]:
        found = scan(frame)
        assert len(found.particles["x"]) == 0 and np.isnan(found.depth).mean() > 0.99


def test_a_range_that_misses_the_particles_says_so():
    with pytest.warns(phasecube.JobWarning, match="widen"):
        scan(cloud(0, depths=(3e-3, 3.5e-3)).hologram, between=("1.5 mm", "2.7 mm"))


def test_a_point_source_gives_distances_on_the_bench_and_sizes_at_the_sample():
    # 2 mm under a plane wave is 2.5 mm behind a sample 10 mm from a point, which magnifies by 1.25.
    made = cloud(3, count=5, depths=(2e-3, 2e-3))
    optics = {"wavelength": "532 nm", "pixel": 1.25 * 3.45e-6, "source_distance": "10 mm"}
    found = phasecube.stack(made.hologram, **optics, between=("1 mm", "4 mm"), device="cpu").particles
    assert found["z_um"] == pytest.approx([2500] * 5, abs=60)
    assert sorted(found["size_um"]) == pytest.approx(sorted(3.45 * made.particles[:, 3]), rel=0.12)


def test_the_command_s_files_show_the_particles_and_trackpy_links_them(command):
    made = cloud(1, count=6)
    np.save("video.npy", [np.roll(made.hologram, step, 1) for step in range(2)])
    said = command(f"stack video.npy {FLAGS} --json")
    distances = json.JSONDecoder().raw_decode(said)[0]["distances_m"]
    table = pandas.read_csv("stack/particles.csv")
    assert table.groupby(trackpy.link(table, search_range=3)["particle"]).size().tolist() == [2] * 6
    assert table.to_numpy() == pytest.approx(pandas.DataFrame(scan("video.npy").particles).to_numpy(), rel=1e-5)

    planes, sharp, depth = (tifffile.imread(f"stack/{name}.tif") for name in ["stack", "all-in-focus", "depth"])
    assert planes.shape == (len(distances), 256, 256) and sharp.shape == depth.shape == (2, 256, 256)
    assert np.diff(distances).max() <= DEPTH
    for x, y, distance, _ in made.particles:
        at = round(y), round(x)
        assert planes[abs(np.array(distances) - distance).argmin()][at] < 0.7 and sharp[0][at] < 0.7
        assert depth[0][at] * 1e-6 == pytest.approx(distance, abs=1.5 * DEPTH)

    # Where nothing is sharp, the planes' fringes cancel, and no one plane's are kept.
    assert sharp[0][np.isnan(depth[0])].std() < 0.8 * planes[:, np.isnan(depth[0])].std()

    assert "--force" in command(f"stack video.npy {FLAGS}", 2)
    assert "is an input" in command(f"stack stack/stack.tif {FLAGS} --force", 2)
    assert "units" in command(f"stack video.npy {FLAGS.replace('5.5mm', '5.5m')} -o other", 2)
    assert "smaller first" in command(f"stack video.npy {FLAGS.replace('5.5mm', '0.5mm')} -o other", 2)


@pytest.mark.parametrize(
    ("bench", "device"),
    [
        (off_axis, "cpu"),
        (off_axis, "gpu"),
        (behind_a_diffuser, "cpu"),
        pytest.param(behind_a_diffuser, "gpu", marks=pytest.mark.exhaustive),
    ],
)
def test_a_cell_s_dry_mass_is_within_3_percent(bench, device, tmp_path):
    job, masses = bench()
    phasecube.run(job, device, overrides={"output.dry_mass": INCREMENT}, progress=False).save(tmp_path / "out")
    table = pandas.read_csv(tmp_path / "out/dry-mass.csv")
    assert table["dry_mass_pg"].to_numpy() == pytest.approx(masses, rel=0.03)
    sums = tifffile.imread(tmp_path / "out/dry-mass.tif").reshape(len(masses), -1).sum(1, float)
    assert sums == pytest.approx(table["dry_mass_pg"].to_numpy(), rel=1e-4)


def test_the_linear_model_gives_no_dry_mass():
    job = {"model": "inline", "data": {"frames": cloud(0, side=64, count=1).hologram}, "output": {"dry_mass": True}}
    job["optics"] = {**OPTICS, "path": [{"propagate": "1 mm"}]}
    assert any("no mass is given" in warning for warning in phasecube.plan(job, "cpu")["warnings"])
