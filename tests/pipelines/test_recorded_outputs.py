"""Each method gives what it gave when scripts/dev/record_outputs.py last ran, on one thread and on two."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from record_outputs import CASES, RECORDING, outputs

# Three times the greatest difference between the builds of the kernels, and of OpenBLAS, on x86-64.
ROUNDING = {"atol": 0.03, "rtol": 3e-4}
MOVED_FRAMES = 0.005  # the share of an alignment that rounding may change, where two paths are all but tied


@pytest.mark.parametrize("name", CASES)
def test_outputs_are_as_recorded(recorded_inputs, name):
    found = outputs(CASES[name])
    with np.load(RECORDING) as recording:
        expected = {part: recording[f"{name}.{part}"] for part in found}
    assert_array_equal(found["keys"], expected["keys"])
    assert_array_equal(found["shapes"], expected["shapes"])
    assert_allclose(found["values"], expected["values"], **ROUNDING)
    if CASES[name].command == "decode":
        assert found["text"].item() == expected["text"].item()
        assert np.mean(found["alignments"] != expected["alignments"]) <= MOVED_FRAMES

    for part, values in outputs(CASES[name], threads=2).items():
        assert_array_equal(values, found[part], err_msg=f"two threads give other {part} than one")
