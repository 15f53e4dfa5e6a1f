import itertools

import numpy as np
import phasecube
import pytest

SETTINGS = {"sample.window": 6, "solver.iterations": 5}


@pytest.fixture(scope="module")
def recording():
    job = phasecube.simulate(size=32, frames=21, scan=0.4).job
    return job, job["data"]["frames"], np.asarray(job["optics"]["path"][0]["shift"])


def test_a_stream_gives_what_a_run_does_though_the_camera_reuses_its_buffer(recording):
    job, frames, shifts = recording
    buffer = np.empty_like(frames[0])

    def camera():
        for frame, shift in zip(frames, shifts, strict=True):
            buffer[:] = frame
            yield buffer, shift

    stream = phasecube.stream(job, camera(), "cpu", overrides=SETTINGS | {"optics.path.0.shift": []})
    got = np.stack(list(stream))
    wanted = phasecube.run(job, "cpu", overrides=SETTINGS | {"data.lead": 16})
    assert np.array_equal(got, wanted.object)
    assert stream.fit == wanted.fit
    assert stream.timing["whole"] > stream.timing["solving"] > 0 and wanted.timing.keys() == stream.timing.keys()


def test_the_frames_before_a_failure_of_the_camera_are_not_lost(recording):
    job, frames, shifts = recording

    def camera():
        yield from zip(frames[:9], shifts, strict=False)
        raise OSError("unplugged")

    got = []
    with pytest.raises(OSError, match="unplugged"):
        for frame in phasecube.stream(job, camera(), "cpu", overrides=SETTINGS):
            got.append(frame.shape)
    assert got == [(32, 32)] * 9


def test_an_endless_camera_gives_frames_and_can_be_left():
    job = phasecube.simulate("inline", size=32).job
    frames = itertools.repeat(np.squeeze(job["data"]["frames"]))
    stream = phasecube.stream(job, frames, "cpu", overrides={"solver.iterations": 5})
    first, *others = itertools.islice(stream, 40)
    assert len(others) == 39 and first.any() and all(np.array_equal(first, other) for other in others)
    stream.close()
    assert list(stream) == []


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (lambda frame: (frame[1:], (0, 0)), "frame 3 has another size"),
        (lambda frame: frame, "frame 3: give every frame a shift"),
        (lambda frame: (frame, (0, np.nan)), "frame 3: give every frame a shift"),
        (lambda frame: (frame, 3), "frame 3: its shift is 3"),
        (lambda frame: "frame.tif", "frame 3: it holds"),
    ],
)
def test_a_bad_frame_is_named(recording, bad, words):
    job, frames, shifts = recording
    shots = [*zip(frames[:3], shifts, strict=False), bad(frames[3])]
    with pytest.raises(phasecube.InputError, match=words):
        list(phasecube.stream(job, shots, "cpu", overrides=SETTINGS))
