"""seed.py WRITTEN CORPUS: sorts the small files that the tests wrote into a folder for each fuzz target."""

import hashlib
import sys
from pathlib import Path

SUFFIXES = {
    "avi": [".avi"],
    "checkpoint": [""],
    "hdf5": [".h5", ".nx"],
    "job": [".toml"],
    "mat": [".mat"],
    "numpy": [".npy", ".npz"],
    "pnm": [".pgm", ".pbm"],
    "ser": [".ser"],
    "table": [".csv", ".txt"],
    "tiff": [".tif"],
}

written, corpus = map(Path, sys.argv[1:])
files = [*written.rglob("*"), *Path("tests/stored").rglob("*")]
for target, suffixes in SUFFIXES.items():
    (corpus / target).mkdir(parents=True, exist_ok=True)
    for file in files:
        is_wanted = file.suffix in suffixes and (file.suffix or file.name == "checkpoint")
        if is_wanted and file.is_file() and file.stat().st_size < 60_000:
            contents = file.read_bytes().replace(b"../frames", b"frames")
            (corpus / target / hashlib.sha1(contents).hexdigest()).write_bytes(contents)
