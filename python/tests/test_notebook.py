from pathlib import Path

import nbclient
import nbformat


def test_the_example_goes_from_frames_to_video(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[2] / "examples/frames_to_video.ipynb", 4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    assert (tmp_path / "video/animation.gif").exists()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
