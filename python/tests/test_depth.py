"""`stack`, and dry mass."""

import json

import numpy as np
import pandas
import phasecube
import pytest
import tifffile
import trackpy
from cells import INCREMENT, behind_a_diffuser, off_axis
from particles import Bench, cloud, matches

OPTICS = {"wavelength": "532 nm", "pixel": "3.45 um"}
FLAGS = "--wavelength 532nm --pixel 3.45um --from 0.8mm --to 5.5mm"
DEPTH = 4 * 3.45e-6**2 / 532e-9
WRONG_SIDE = "a large, strong lens is now and then put on the wrong side of its focus"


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


def scan_in_pixels(frames, bench, between, **more):
    """Rows of x, y, the distance and the size, and all columns, where a pixel is 1 µm."""
    optics = {"wavelength": bench.wavelength * 1e-6, "pixel": 1e-6, "between": [1e-6 * end for end in between]}
    found = phasecube.stack(frames, **optics, device="cpu", progress=False, **more).particles
    return rows(found) * [1, 1, 1e6, 1], found


def in_a_grid(random, side, count):
    """Places that lie well apart."""
    cells = np.stack(np.meshgrid(*[np.arange(count)] * 2), -1).reshape(-1, 2)
    return (cells + random.uniform(0.35, 0.65, cells.shape)) * side / count


@pytest.mark.parametrize(
    ("index", "diameters", "count", "camera"),
    [
        pytest.param(1.33, (4, 12), 3, {"blur": 1}, id="blurred water"),
        pytest.param(1.33, (20, 40), 2, {}, id="large water"),
        pytest.param(1.1, (4, 14), 3, {"blotches": 0.1}, id="oil"),
        pytest.param(1.1, (4, 20), 3, {}, id="large oil", marks=pytest.mark.xfail(reason=WRONG_SIDE, strict=True)),
        pytest.param(1.02, (3, 10), 3, {}, id="cells"),
        pytest.param(0.75, (4, 16), 3, {"photons": 200}, id="bubbles"),
    ],
)
def test_clear_spheres_are_found_where_they_are_and_not_at_their_foci(index, diameters, count, camera):
    random, bench = np.random.default_rng(1), Bench(256, 0.15)
    places = in_a_grid(random, 256, count)
    truth = np.column_stack([places, random.uniform(400, 1400, len(places)), random.uniform(*diameters, len(places))])
    frame = bench.frame([bench.sphere(*sphere, index) for sphere in truth], random, **camera)
    found, _ = scan_in_pixels(frame, bench, (250, 1600))
    which = matches(truth, found, 0.5 * 4 / bench.wavelength)
    assert sorted(which) == list(range(len(found)))
    assert found[which, 3] == pytest.approx(truth[:, 3], rel=0.1)


def test_a_cluster_of_beads_under_a_microscope_has_no_ghost():
    random, bench = np.random.default_rng(2), Bench(256, 3.5, aperture=0.8)
    places = [(106, 76), (136, 117), (157, 117), (119, 129), (110, 137), (139, 145), (131, 178)]
    truth = np.array([(x, y, 73, 10) for x, y in places], float)
    found, _ = scan_in_pixels(bench.frame([bench.sphere(*bead, 1.046) for bead in truth], random), bench, (30, 120))
    which = matches(truth, found, 4)
    # Two of them nearly touch, and may be one candidate.
    assert sorted(which[which >= 0]) == list(range(len(found))) and len(found) >= 6
    assert found[:, 3] == pytest.approx(10, rel=0.1)


def test_an_uneven_beam_has_no_particles():
    random, bench = np.random.default_rng(3), Bench(256, 0.15)
    for _ in range(4):
        assert len(scan_in_pixels(bench.frame([], random, blotches=0.1), bench, (250, 1600))[0]) == 0


def test_things_that_no_ellipse_suits_are_kept():
    random, bench = np.random.default_rng(4), Bench(192, 0.15)
    shapes = [
        lambda x, y: np.hypot(x, y) > 11 * (1 + 0.4 * np.cos(5 * np.arctan2(y, x))),
        lambda x, y: (abs(x) > 22) | (abs(y - 0.02 * (x * x - 22**2 / 3)) > 1.5),
        lambda x, y: (np.minimum(abs(x), abs(y)) > 2) | (np.maximum(abs(x), abs(y)) > 14),
        lambda x, y: np.maximum(abs(x), abs(y)) > 8,
    ]
    along = np.arange(-24, 24, 0.05)
    sizes = [0.1 * np.sqrt((~shape(along, along[:, None])).sum() / np.pi) for shape in shapes]
    truth = np.column_stack([in_a_grid(random, 192, 2), random.uniform(500, 1400, 4), sizes])
    spectra = [bench.screen(*thing[:3], shape, 24) for thing, shape in zip(truth, shapes, strict=True)]
    found, _ = scan_in_pixels(bench.frame(spectra, random), bench, (250, 1600))
    which = matches(truth, found, 4 / bench.wavelength)
    assert sorted(which) == list(range(len(found)))
    assert found[which, 3] == pytest.approx(sizes, rel=0.1)


def test_a_tumbling_bacterium_keeps_its_size_and_its_depth_along_its_track():
    random, bench = np.random.default_rng(5), Bench(128, 1.3, aperture=0.45)
    path = [(40 + 5.3 * frame, 50 + 2.7 * frame, 50 + 4 * frame) for frame in range(10)]
    spectra = [bench.rod(*place, 8.5, 2.6, 0.4 * frame, 1.04) for frame, place in enumerate(path)]
    frames = np.array([bench.frame([spectrum], random, photons=4000, blur=0.7) for spectrum in spectra])
    found, columns = scan_in_pixels(frames, bench, (15, 130))
    assert columns["particle"].tolist() == [1] * 10
    assert found[:, 3].max() < 1.1 * found[:, 3].min()
    assert found[:, :3] == pytest.approx(np.array(path), abs=1.5)


def test_fast_droplets_keep_their_tracks_their_sizes_and_their_times():
    random, bench = np.random.default_rng(6), Bench(192, 0.15)
    starts = np.column_stack([random.uniform(20, 50, 5), 32 * np.arange(1, 6), random.uniform(500, 1200, 5)])
    steps, sizes = random.normal((22, 0, 0), (2, 1, 20), (5, 3)), random.uniform(4, 8, 5)
    truth = [np.column_stack([starts + frame * steps, sizes]) for frame in range(6)]
    frames = np.array([bench.frame([bench.sphere(*drop, 1.33) for drop in drops], random) for drops in truth])
    found, columns = scan_in_pixels(frames, bench, (250, 1600), interval="2 ms")
    which = np.array([matches(drops, found, 4 / bench.wavelength) for drops in truth])
    assert sorted(which.flat) == list(range(len(found)))
    tracks = columns["particle"][which]
    assert (tracks == tracks[0]).all() and sorted(tracks[0]) == [1, 2, 3, 4, 5]
    assert (found[which, 3].max(0) < 1.1 * found[which, 3].min(0)).all()
    assert columns["time_s"] == pytest.approx(2e-3 * columns["frame"])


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
    assert table.groupby("particle").size().tolist() == [2] * 6 and table["time_s"].isna().all()
    numbers = np.loadtxt("stack/particles.csv", delimiter=",", skiprows=1)
    assert numbers == pytest.approx(pandas.DataFrame(scan("video.npy").particles).to_numpy(), rel=1e-5, nan_ok=True)

    for threads in [1, 3]:
        command(f"stack video.npy {FLAGS} --interval 5ms --threads {threads} -o on-{threads}")
    alone, shared = (pandas.read_csv(f"on-{threads}/particles.csv") for threads in [1, 3])
    assert alone.equals(shared) and alone["time_s"].tolist() == [0] * 6 + [0.005] * 6
    assert "interval" in command(f"stack video.npy {FLAGS} --interval 5mm -o other", 2)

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
