"""Cells: finding, weighing and following them, on simulations that share nothing with phasecube."""

import json
import re
from pathlib import Path

import colony
import numpy as np
import pandas
import phasecube
import pytest
import shapes
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter

pytestmark = pytest.mark.usefixtures("scratch")

OPTICS = {"wavelength": "532 nm", "pixel": "1 um", "progress": False}
FLAGS = "--wavelength 532nm --pixel 1um"
PER_RADIAN = 0.532 / (2 * np.pi * 0.18)


def well(bench, seed, count, doubling):
    """A job with frames half an hour apart, the true cells, and the field's width."""
    random = np.random.default_rng(seed)
    side, pitch = (192, 1.4) if bench is colony.in_line else (448, 0.4)
    truth = list(colony.lives(seed, side * pitch, count, doubling, frames=10))
    job = {
        "model": "offaxis",
        "data": {"frames": np.array([bench(cells, side, random) for cells in truth]), "interval": "30 min"},
        "optics": {"wavelength": "532 nm", "pixel": f"{pitch} um"},
    }
    if bench is colony.in_line:
        job |= {"model": "holography", "sample": {"frames": "each"}}
        job["optics"]["path"] = [{"propagate": "700 um"}]
    return job, truth, side * pitch


@pytest.mark.parametrize("bench", [colony.in_line, colony.off_axis])
@pytest.mark.parametrize(("seed", "count", "doubling"), [(11, 24, 10), (12, 32, 25), (13, 36, None)])
def test_cells_that_touch_divide_and_leave_give_the_wells_doubling_time(bench, seed, count, doubling):
    job, truth, width = well(bench, seed, count, doubling)
    found = phasecube.cells(phasecube.run(job, "cpu", progress=False), progress=False)
    score = colony.score(found.table, truth, width)
    assert min(score["found"], score["listed"], score["links"]) > 0.9, score
    assert score["divisions"] > 0.85, score
    assert score["mass"] == pytest.approx(1, abs=0.03)
    assert found.doubling_time == (doubling and pytest.approx(doubling * 1800, rel=0.1))
    assert np.array_equal(found.table["time_s"], 1800 * found.table["frame"])


def in_its_own_focus(seed, count):
    """Of one hologram of a crowd of 5-radian cells: the distance that is found, the verdict and the share of the mass."""
    cells = next(colony.lives(seed, 192 * 1.4, count, None, frames=1))
    job = {
        "model": "holography",
        "data": {"frames": colony.in_line(cells, 192, np.random.default_rng(seed))},
        "optics": {"wavelength": "532 nm", "pixel": "1.4 um", "path": [{"propagate": "auto"}]},
    }
    result = phasecube.run(job, "cpu", progress=False)
    distance = float(re.search(r'propagate = "(\S+) um"', result.job)[1])
    return distance, result.fit.verdict, colony.score(phasecube.cells(result).table, [cells], 192 * 1.4)["mass"]


@pytest.mark.parametrize(("seed", "count"), [(21, 35), (23, 35), (22, 45), (21, 45)])
def test_thick_cells_are_not_found_at_their_foci_and_get_a_mass(seed, count):
    distance, verdict, mass = in_its_own_focus(seed, count)
    assert distance == pytest.approx(700, rel=0.015)
    assert verdict == "good" and mass > 0.93


@pytest.mark.xfail(reason="autofocus is 1% short of such cells, which costs 5% of their mass", strict=True)
def test_a_dense_crowd_of_thick_cells_is_found_in_focus_and_weighed():
    assert in_its_own_focus(21, 45) == (pytest.approx(700, rel=0.03), "good", pytest.approx(1, abs=0.03))


def scene(kind, seed=1, **bench):
    random = np.random.default_rng(seed)
    cells = kind(random)
    return shapes.picture(cells, random, **bench), cells


def shares_of_mass(found, cells):
    """For each true cell, the mass of the row at its top over its own."""
    masses = dict(zip(found.table["cell"], found.table["mass_pg"], strict=True))
    return np.array([masses.get(found.labels.flat[cell.argmax()], 0) / (cell.sum() * PER_RADIAN) for cell in cells])


@pytest.mark.parametrize("kind", shapes.SCENES)
def test_cells_of_any_shape_are_parted_and_kept_whole(kind):
    phase, cells = scene(kind)
    found = phasecube.cells(phase, **OPTICS)
    assert len(found.table["cell"]) == pytest.approx(len(cells), rel=0.1)
    assert np.sum(abs(shares_of_mass(found, cells) - 1) > 0.1) <= 0.15 * len(cells)


@pytest.mark.parametrize("kind", [shapes.mixed, shapes.rods, shapes.empty])
def test_each_cell_is_measured_against_its_own_surroundings(kind):
    phase, cells = scene(kind, noise=0.03, waves=0.25)
    found = phasecube.cells(phase, **OPTICS)
    assert len(found.table["cell"]) == len(cells)
    assert np.sum(abs(shares_of_mass(found, cells) - 1) > 0.15) <= 0.1 * len(cells)


def test_the_figures_of_a_ball_a_rod_and_a_cut_cell():
    ball = 2 * np.pi / 0.532 * 0.008 * 2 * 20 * shapes.dome(60, 70, 20)
    phase = shapes.picture(
        [ball, shapes.dome(180, 170, 8, 3, np.pi / 6), 2 * shapes.dome(253, 60, 15)], np.random.default_rng(0)
    )
    table = pandas.DataFrame(phasecube.cells(phase, medium_index=1.34, **OPTICS).table).sort_values("x_um")
    ball, rod, cut = (row for _, row in table.iterrows())
    assert [ball.x_um, ball.y_um] == pytest.approx([-67.5, -57.5], abs=0.1)
    assert [ball.radius_um, ball.peak_phase_rad, ball.area_um2] == pytest.approx([20, 3.78, 400 * np.pi], rel=0.03)
    assert ball.mean_index == pytest.approx(1.348, abs=5e-4)
    assert [rod.length_um, rod.width_um, rod.angle_deg] == pytest.approx([48, 16, 30], rel=0.06)
    assert list(table.at_edge) == [False, False, True]
    assert np.isnan([rod.radius_um, cut.radius_um]).all()
    assert len(phasecube.cells(phase, smallest="35 um", **OPTICS).table["cell"]) == 1


def test_another_programs_phase_may_be_wrapped_turned_scaled_or_have_holes(command):
    phase, cells = scene(shapes.mixed)
    wanted = phasecube.cells(phase, **OPTICS).table["mass_pg"]
    holed = phase.copy()
    holed[:3] = np.nan
    tifffile.imwrite("wrapped.tif", np.angle(np.exp(1j * phase)).astype("f4"))
    tifffile.imwrite("turned.tif", -phase, imagej=True, resolution=(0.1, 0.1), metadata={"unit": "um"})
    np.save("field.npy", np.exp(1j * phase))
    np.save("holed.npy", holed)
    Image.fromarray((1000 * phase).round().astype("u2")).save("counts.png")
    assert "--scale" in command(f"cells counts.png {FLAGS}", status=2)
    assert "--wavelength" in command("cells wrapped.tif", status=2)
    assert "optics.pixel" in command("cells field.npy --wavelength 532nm", status=2)
    lines = [f"{name} {FLAGS}" for name in ("wrapped.tif", "field.npy", "holed.npy", "counts.png --scale 0.001")]
    for line in [*lines, "turned.tif --wavelength 532nm --magnification 10"]:
        said = command(f"cells {line} --force")
        assert f"{len(cells)} cells" in said
        assert ("sign is turned" in said) == ("turned" in line)
        assert sorted(pandas.read_csv("cells/cells.csv").mass_pg) == pytest.approx(sorted(wanted), rel=0.02)
    assert "--force" in command(f"cells field.npy {FLAGS}", status=2)


def test_the_users_own_labels_are_measured_as_they_are_and_linked(command):
    phase, cells = scene(shapes.mixed)
    labels = sum((index + 1) * (cell > 0) for index, cell in enumerate(cells[:8]))
    # The second frame has other numbers, and only half of each cell.
    halves = [(cell > 0) & (shapes.X < (cell * shapes.X).sum() / cell.sum()) for cell in cells[:8]]
    np.save("phase.npy", [phase, phase])
    Path("masks").mkdir()
    for frame, own in enumerate([labels, sum((900 - index) * half for index, half in enumerate(halves))]):
        Image.fromarray(own.astype("u2")).save(f"masks/t{frame}_cp_masks.png")
    command(f"cells phase.npy {FLAGS} --labels masks")
    first, second = (rows for _, rows in pandas.read_csv("cells/cells.csv").groupby("frame"))
    assert (list(first.label), list(second.label)) == (list(range(1, 9)), list(range(900, 892, -1)))
    assert list(first.area_um2) == [np.sum(cell > 0) for cell in cells[:8]]
    blurred = gaussian_filter(sum(cells), 0.8)
    assert list(second.mass_pg) == pytest.approx([blurred[half].sum() * PER_RADIAN for half in halves], rel=0.04)
    assert np.array_equal(tifffile.imread("cells/cell-labels.tif")[0], labels)
    masked = phasecube.cells(phase, labels=255 * (labels > 0), **OPTICS)
    assert sorted(masked.table["area_um2"]) == sorted(first.area_um2)
    with pytest.raises(phasecube.InputError, match="labels.*must agree"):
        phasecube.cells("phase.npy", labels=labels, **OPTICS)
    with pytest.raises(phasecube.InputError, match="labels.*whole numbers"):
        phasecube.cells(phase, labels=labels / 7, **OPTICS)


def test_a_run_writes_the_table_and_the_labels_and_a_finished_one_can_be_given_them(command):
    job, _, _ = well(colony.off_axis, 1, 10, 10)
    np.save("frames.npy", job["data"]["frames"][:4])
    Path("job.toml").write_text(
        'model = "offaxis"\ndata = { frames = "frames.npy", range = [1, 3] }\n'
        'optics = { wavelength = "532 nm", pixel = "0.4 um" }\n'
    )
    command("run job.toml -o asked --set output.cells=true")
    table, labels = pandas.read_csv("asked/cells.csv"), tifffile.imread("asked/cell-labels.tif")
    assert (labels.dtype, labels.shape) == (np.uint32, (3, 448, 448))
    assert [np.sum(labels[row.frame - 1] == row.cell) * 0.16 for row in table.itertuples()] == pytest.approx(
        list(table.area_um2)
    )
    pandas.testing.assert_frame_equal(pandas.DataFrame(phasecube.cells("asked").table), table, check_dtype=False)

    command("run asked/job.toml -o repeated")
    command("run job.toml -o resumed")
    command("run job.toml -o resumed --resume --set output.cells=true")
    command("run job.toml -o added")
    command("cells added")
    for name in ("repeated", "resumed", "added"):
        assert Path(name, "cells.csv").read_text() == Path("asked/cells.csv").read_text()
        assert "cell-labels.tif" in json.loads(Path(name, "run.json").read_text())["files"]
    assert "another result" in command("cells added -o asked --force", status=2)

    # The table goes with the result that it was of, and the user's own stays.
    command("run job.toml -o added --force")
    assert not Path("added/cells.csv").exists()
    Path("added/cells.csv").write_text("mine")
    command("run job.toml -o added --force")
    assert "cells.csv" in command("run job.toml -o added --force --set output.cells=true", status=2)
    assert Path("added/cells.csv").read_text() == "mine"


def test_a_table_that_was_added_afterwards_is_not_dropped_without_a_word(command):
    frames = well(colony.off_axis, 1, 10, 10)[0]["data"]["frames"]
    Path("job.toml").write_text(
        'model = "offaxis"\ndata.frames = "frames.npy"\noptics = { wavelength = "532 nm", pixel = "0.4 um" }\n'
    )
    np.save("frames.npy", frames[:2])
    command("run job.toml -o result")
    command("cells result")
    np.save("frames.npy", frames[:3])
    assert "phasecube cells" in command("run job.toml -o result --resume")
    assert not Path("result/cells.csv").exists()


def test_rows_do_not_depend_on_later_frames():
    random = np.random.default_rng(0)
    frames = [
        colony.phase_of(cells, 200, 1) + random.normal(0, 0.03, (200, 200)) for cells in colony.lives(2, 200, 25, 6, 8)
    ]
    night, morning = (pandas.DataFrame(phasecube.cells(np.array(own), **OPTICS).table) for own in (frames[:5], frames))
    pandas.testing.assert_frame_equal(night, morning[morning.frame < 5])


def test_a_result_with_no_broad_phase_gives_no_mass_and_one_with_no_scale_no_cells():
    result = phasecube.run(phasecube.simulate("inline", size=64).job, "cpu", progress=False)
    with pytest.warns(phasecube.JobWarning, match="no mass"):
        table = phasecube.cells(result).table
    assert len(table["cell"]) > 0
    assert np.isnan(table["mass_pg"]).all()
    with pytest.raises(phasecube.InputError, match="physical scale"):
        phasecube.cells(phasecube.run(phasecube.simulate("farfield", size=32).job, "cpu", progress=False))


def test_a_result_of_the_first_release_with_no_mask_gives_no_mass():
    with pytest.warns(phasecube.JobWarning, match="no mass"):
        assert np.isnan(
            phasecube.cells(Path(__file__).parents[2] / "tests/stored/1/inline/result").table["mass_pg"]
        ).all()


@pytest.mark.parametrize("phase", [np.zeros((8, 8)), np.full((1, 9), 0.5), np.full((2, 40, 40), np.nan)])
def test_a_picture_with_nothing_in_it_has_no_cells(phase):
    found = phasecube.cells(phase, **OPTICS)
    assert (len(found.table["cell"]), found.labels.any(), found.doubling_frames) == (0, False, None)


def test_a_volume_gives_each_cells_volume_index_and_mass():
    """Two balls that touch, seen in projection as they turn."""
    y, x = (np.indices((64, 64)) - 31.5) * 0.4
    balls = [(-3.9, 4.0, 0.02), (3.4, 3.4, 0.03)]
    angles = np.arange(0, 360, 10)

    def field(angle):
        chords = [
            2 * step * np.sqrt((radius**2 - (x - at * np.cos(angle)) ** 2 - y**2).clip(0)) for at, radius, step in balls
        ]
        return np.exp(2j * np.pi / 0.532 * sum(chords))

    job = {
        "model": "tomography",
        "data": {"frames": np.array([field(angle) for angle in np.radians(angles)])},
        "optics": {"wavelength": "532 nm", "pixel": "0.4 um", "medium_index": 1.335},
        "sample": {"rotations": angles},
    }
    table = pandas.DataFrame(phasecube.cells(phasecube.run(job, "cpu", progress=False)).table).sort_values("x_um")
    volumes, steps = np.array([[4 / 3 * np.pi * radius**3, step] for _, radius, step in balls]).T
    assert list(table.volume_um3) == pytest.approx(volumes, rel=0.15)
    assert list(table.mean_index - 1.335) == pytest.approx(steps, rel=0.15)
    assert list(table.mass_pg) == pytest.approx(volumes * steps / 0.18, rel=0.1)
    assert list(table.z_um) == pytest.approx([0, 0], abs=0.2)
