import numpy as np
import pytest
from scipy import stats

from paths import normals, portable
from paths.cpu import compiled
from paths.philox import normal_pair, philox, words

# The known answers that Salmon et al. (2011) publish with Random123: counter, key, output.
KNOWN = [
    ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
    ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]


def hexes(text):
    return np.array([int(word, 16) for word in text.split()], np.uint32)


def philox_kernel(w, out):
    out[0], out[1], out[2], out[3] = philox(w[0], w[1], w[2], w[3], w[4], w[5])


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN)
def test_philox_known_answers_plain_and_compiled(counter, key, answer):
    inputs, out = hexes(f"{counter} {key}"), np.zeros(4, np.uint32)
    compiled(philox_kernel, "void(uint32[::1], uint32[::1])")(inputs, out)
    assert list(philox(*inputs)) == list(out) == list(hexes(answer))


def test_seed_and_path_fill_the_key_and_counter():
    drawn = words(0x299F31D0A4093822, 0x85A308D3243F6A88, 0x13198A2E, 0x03707344)
    assert list(drawn) == list(hexes(KNOWN[2][2]))


@pytest.mark.parametrize(("real", "error"), [("float32", 4e-7), ("float64", 3e-14)])
def test_polynomials_match_the_library(real, error):
    def apply(x, out):
        for i in range(x.shape[1]):
            out[0, i], out[1, i] = portable.exp(x[0, i]), portable.log(x[1, i])
            out[2, i], out[3, i] = portable.sincos(x[2, i])

    n = 20_001
    x = np.array([np.linspace(-3, 3, n), np.geomspace(2.0**-32, 1, n), np.linspace(-1.57, 1.57, n)])
    x, out = x.astype(real), np.empty((4, n), real)
    kernel = compiled(apply, f"void({real}[:, ::1], {real}[:, ::1])")
    kernel(x, out)
    exact = x.astype(float)
    np.testing.assert_allclose(out[:2], [np.exp(exact[0]), np.log(exact[1])], rtol=error)
    np.testing.assert_allclose(out[2:], [np.sin(exact[2]), np.cos(exact[2])], rtol=0, atol=error)
    x[0, :3] = -1e30, 0, 1e30
    kernel(x, out)
    assert 0 < out[0, 0] < 1e-20 < out[0, 1] == 1 < 1e20 < out[0, 2] < np.inf


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("word", [0, 2**31, 2**32 - 1])
def test_extreme_words_give_finite_normals(real, word):
    assert np.abs(normal_pair(np.uint32(word), np.uint32(word), real(1))).max() < 6.7


def test_normals_are_standard_and_independent():
    z = np.hstack([normals(200_000, 6, stream=s, dtype=np.float32) for s in (0, 1)]).astype(float)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4
    assert abs((z**4).mean() - 3) < 4 * np.sqrt(96 / z.size)
    for values in (z, z**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(12)).max() < 4.5 / np.sqrt(len(z))


def test_a_path_is_a_function_of_its_64_bit_number():
    whole = normals(10, 9, first=2**32 - 5)
    assert np.array_equal(whole[5:, :6], normals(5, 6, first=2**32))
    assert not np.isin(whole[5:], normals(5, 9)).any()
    np.testing.assert_allclose(normals(10, 9, first=2**32 - 5, dtype=np.float32), whole, atol=1e-5)
