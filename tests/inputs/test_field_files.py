"""Fields from files, as NumPy, MATLAB and spreadsheets save them."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import pdirac

FIELD = np.round(np.random.default_rng(1).normal(size=(3, 5)), 6)


def text(separator=",", end="\n", form="{:.6f}", decimal="."):
    return "".join(separator.join(form.format(value).replace(".", decimal) for value in row) + end for row in FIELD)


def read(name, **keys):
    model = pdirac.Model("dirac", V={"file": name, **keys}, grid=[3, 5])
    return model.hamiltonian("Gamma").diagonal()[:15].reshape(3, 5)


TEXTS = {
    "CSV": text().encode(),
    "CSV from Excel": text(end="\r\n").encode("utf-8-sig"),
    "CSV with decimal commas": text(";", decimal=",").encode(),
    "quoted decimal commas": text(form='"{:.6f}"', decimal=",").encode(),
    "Unicode text from Excel": text("\t", "\r\n").encode("utf-16"),
    "tabs and decimal commas": text("\t", decimal=",").encode(),
    "save -ascii from MATLAB": text("", form="{:16.7e}").encode(),
    "comments and empty cells": ("% V\n# meV\n" + text(end=",,\n") + ",,,,\n").encode(),
    "separator line": ("sep=;\n" + text(";")).encode(),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_text(kind):
    Path("v.txt").write_bytes(TEXTS[kind])
    np.testing.assert_allclose(read("v.txt"), FIELD, atol=1e-15)


def test_the_first_index_runs_along_the_first_vector():
    x, y = pdirac.Model("dirac", grid=[3, 5]).positions
    np.testing.assert_allclose(x[:, 0], [0, 1 / 3, 2 / 3])
    np.save("v.npy", np.asfortranarray(np.sin(2 * np.pi * x) + np.cos(4 * np.pi * y)))
    formula = pdirac.Model("dirac", V="sin(2*pi*x) + cos(4*pi*y)", grid=[3, 5]).hamiltonian("Gamma")
    np.testing.assert_allclose(read("v.npy").ravel(), formula.diagonal()[:15], atol=1e-15)


def test_hdf5():
    with h5py.File("v.h5", "w") as file:
        file["fields/V"] = FIELD
    np.testing.assert_array_equal(read("v.h5"), FIELD)
    with h5py.File("v.h5", "a") as file:
        file["M"] = 2 * FIELD
    np.testing.assert_array_equal(read("v.h5", dataset="M"), 2 * FIELD)
    with pytest.raises(pdirac.InputError, match="choose one with dataset"):
        read("v.h5")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FIELD.T, "it is transposed"),
        (np.pad(FIELD, (0, 1), "wrap"), "repeats the periodic edge"),
        (np.pad(FIELD, (0, 1), "wrap").T, "transposed and repeats"),
        (np.where(FIELD > 0, np.nan, FIELD), r"is nan at the index \(0, 0\)"),
        (FIELD + 1j, "must be real"),
        (np.array([{}]), "v.npy"),
        ("a,b,c,d,e\n" + text(), "line 1: 'a' is not a number"),
        (text() + "1,2\n", "line 4: has 2 values"),
        (text().replace(",", "+1i,", 1), "complex"),
        ("#DIV/0!" + text()[8:], "'#DIV/0!' is not a number"),
        (text(end="%\n"), "%' is not a number"),
        ("", "holds no numbers"),
    ],
)
def test_faults_are_named(content, message):
    Path("v.npy").write_text(content) if isinstance(content, str) else np.save("v.npy", content)
    with pytest.raises(pdirac.InputError, match=message):
        read("v.npy")
