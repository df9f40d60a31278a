"""Extract the bits of a folder of marked files, by default and thoroughly."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib import cbook

import ssfast

photograph = cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)
V = ssfast.make_carriers(8, 8, distortion_db=24)
X = ssfast.read_blocks(photograph, 8, start=20)
rng = np.random.default_rng(0)

with tempfile.TemporaryDirectory() as scratch:
    marked = Path(scratch, "marked")
    marked.mkdir()
    truths = {}
    for name in "a.png", "b.png", "c.png":
        truths[name] = rng.choice([-1, 1], (8, X.shape[1]))
        ssfast.write_blocks(photograph, marked / name, ssfast.embed(X, V, truths[name]), start=20)
    (marked / "empty.png").touch()  # a bad file is reported, and the run goes on

    for mode in "default", "thorough":
        out = Path(scratch, mode)
        for result in ssfast.decode_files(marked, V, out, start=20, thorough=mode == "thorough"):
            name = Path(result.path).name
            if result.error:
                print(f"{mode} {name}: {result.error}")
            else:
                ber = ssfast.bit_error_rate(np.load(result.output), truths[name])
                print(f"{mode} {name}: BER {ber:.4f}")
