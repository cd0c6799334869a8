"""Matrix products against the FFT."""

import numpy as np
import pytest

from pdirac.operator.dense_transform import DenseTransform


@pytest.mark.parametrize("shape", [(1,), (19,), (5, 17), (3, 1, 7)], ids=str)
@pytest.mark.parametrize(("precision", "allowed"), [("c8", 2e-5), ("c16", 4e-14)])
def test_a_field_acts_as_between_two_ffts(shape, precision, allowed):
    random, axes = np.random.default_rng(1), range(2, 2 + len(shape))
    field, states = (random.normal(size=(rows, 3, *shape, 2)).view(complex)[..., 0] for rows in (3, 4))
    product = np.einsum("ab...,pb...->pa...", field, np.fft.ifftn(states, axes=axes))
    found = DenseTransform(field.reshape(3, 3, -1), shape).apply(states.reshape(4, -1).astype(precision))
    assert found.dtype == precision
    np.testing.assert_allclose(found, np.fft.fftn(product, axes=axes).reshape(4, -1), rtol=0, atol=allowed)
