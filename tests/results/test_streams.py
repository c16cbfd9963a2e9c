"""Saving to streams that cannot seek, or that hold other things."""

import bz2
import gzip
import io
import lzma
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import plsim


@pytest.mark.parametrize("opener", [gzip.open, bz2.open, lzma.open, open])
@pytest.mark.parametrize("mode", ["wb", "ab"])
def test_compressed_and_appended_files(continuous, tmp_path, opener, mode):
    with opener(tmp_path / "fit", mode) as file:
        continuous.save(file)
    with opener(tmp_path / "fit", "rb") as file:
        assert plsim.load(file).bse.equals(continuous.bse)


def test_a_pipe(continuous):
    source, sink = os.pipe()

    def send():
        with open(sink, "wb", buffering=0) as file:
            continuous.save(file)

    with ThreadPoolExecutor(1) as pool, open(source, "rb") as file:
        sent = pool.submit(send)
        assert plsim.load(file).bse.equals(continuous.bse)
        sent.result()


def test_several_results_in_one_file(continuous, binary, tmp_path):
    for results in continuous, binary:
        with open(tmp_path / "fits", "ab") as file:
            results.save(file)
    with open(tmp_path / "fits", "rb") as file:
        assert plsim.load(file).params.equals(continuous.params)
        assert plsim.load(file).params.equals(binary.params)
    with pytest.raises(ValueError, match="holds 2 saved results"):
        plsim.load(tmp_path / "fits")


def test_longer_data_is_not_half_overwritten(continuous):
    stream = io.BytesIO(before := bytes(10**6))
    with pytest.raises(TypeError, match="Truncate it"):
        continuous.save(stream)
    assert stream.getvalue() == before
