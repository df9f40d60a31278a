"""What the releases pickled: each Decoder beside its arguments, and keys."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ssfast

each_release = pytest.mark.parametrize("release", ["0.1", "0.2", "0.4"])


def stored(release):
    return pickle.loads((Path(__file__).parent / f"stored_pickles/{release}.pickle").read_bytes())


@each_release
def test_a_decoder_gives_the_answers_of_its_arguments(release):
    for arguments, decoder in stored(release)["decoders"]:
        Y = np.random.default_rng(0).normal(0, 2, (len(arguments["V"]), 300))
        expected = ssfast.decode(Y, **arguments)
        for copy in decoder, pickle.loads(pickle.dumps(decoder)):
            result = copy.decode(Y)
            assert (result.bits == expected.bits).all(), arguments
            assert np.array_equal(result.nodes, expected.nodes)
            assert expected.llr is None or np.allclose(result.llr, expected.llr)


@each_release
def test_keys(release):
    for robust, key in enumerate(stored(release)["keys"]):
        assert key == ssfast.Key(bytes(range(32)), robust=bool(robust))
        assert pickle.loads(pickle.dumps(key)) == key


def test_a_new_pickle_names_no_internal_class():
    data = pickle.dumps(ssfast.Decoder(np.eye(3), noise_cov=2, soft=True))
    texts = [text for _, text, _ in pickletools.genops(data) if isinstance(text, str)]
    assert [text for text in texts if "ssfast" in text] == ["ssfast.detection.decoder"]
    assert pickle.loads(data).decode([1, -1, 1]).llr.ravel() == pytest.approx([1, -1, 1])


def test_results_and_functions_open_in_a_new_process():
    program = """
import pickle, sys
stored = pickle.load(open(sys.argv[1], "rb"))
assert stored["result"].llr.round(9).tolist() == [[1, -4]]
assert stored["blind"].bits.shape == (1, 40) and stored["function"]().shape == (4, 2)
"""
    path = Path(__file__).parent / "stored_pickles/0.4.pickle"
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == 0
