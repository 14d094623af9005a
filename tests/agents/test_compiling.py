import gc
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from agents._core.random import _fill_normal
from agents.common import announce_compiling


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.SFC64])
def test_normal_numbers_are_numpys_bit_for_bit_also_in_the_tails(bits):
    ours, numpys = np.random.Generator(bits(7)), np.random.Generator(bits(7))
    block = np.empty((1000, 1, 1000))
    _fill_normal(ours, block, 0)
    np.testing.assert_array_equal(block, numpys.standard_normal(block.shape))
    assert block.min() < -4 < 4 < block.max()
    assert ours.random() == numpys.random()


def test_compiling_is_announced_once_and_only_for_our_kernels(caplog):
    def compile_as(module):
        def double(x):
            return 2 * x

        double.__module__ = module
        assert numba.njit(double)(1) == 2

    announce_compiling.cache_clear()
    compile_as("mine")
    assert caplog.messages == []
    compile_as("agents.mine")
    compile_as("hcsa_gym.mine")
    assert ["is compiling" in message for message in caplog.messages] == [True]
    assert gc.isenabled()


@pytest.mark.slow
def test_two_workers_that_compile_print_one_line_and_a_later_run_none(tmp_path):
    code = "import hcsa_gym; hcsa_gym.compare('FixedLinCB-v0', ['uniform'], horizon=5, seeds=2, jobs=2)"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert (first.stderr.count("is compiling"), first.stderr.count("\n"), second.stderr) == (1, 1, "")
