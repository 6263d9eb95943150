"""Every value is the one that Python's float gives, to the bit."""

import itertools
import locale
import math
import shutil
import subprocess
from decimal import Decimal, localcontext

import numpy as np
import pytest
from readers.dump.samples import opened, read_all, text_frame

from mpitemp.atom_types import type_code
from mpitemp.readers.protocol import WHOLE

EDGES = """
0 -0 0.0 -0.0 .5 5. -.5 +1.5 1e5 1E-5 1e+05 0e999 1e999 -1e999 1e-999 1e0000000000001 1e99999999999999999999
9007199254740992 9007199254740993 9007199254740995 999999999999999 9999999999999999 .99999999999999 1e22 1e23
18446744073709551615 18446744073709551616 9999999999999999999 0.000000000000000000000000000000001234567890123456789
4.9e-324 2.4703282292062327e-324 2.4703282292062328e-324 2.2250738585072011e-308 2.2250738585072014e-308
1.7976931348623157e308 1.7976931348623158e308 1.7976931348623159e308 8.98846567431158e307 0.99999999999999999
1.00000000000000011102230246251565404236316680908203125 1.00000000000000011102230246251565404236316680908203126
00000000000000000000000001 0.00000000000000000000000000 inf -inf INF Infinity nan -nan NaN
"""


def assert_as_python(folder, words):
    reader = opened(folder, text_frame(0, [f"{word} 0 {word}" for word in words], "vx vy vz"))
    expected = np.array([float(word) for word in words]).view(np.int64)
    batch = reader.read(np.array([0]), WHOLE, ["velocity"])
    assert not batch.damage
    for column in (0, 2):
        wrong = np.flatnonzero(batch.fields["velocity"][0, :, column].view(np.int64) != expected)
        assert [words[i] for i in wrong[:5]] == []


def test_edges(tmp_path, kernel):
    assert_as_python(tmp_path, [*EDGES.split(), "1" * 400, "0." + "3" * 40_000])


def test_doubles_as_programs_print_them(tmp_path, kernel):
    rng = np.random.default_rng(1)
    anywhere = rng.integers(0, 2**63, 1500).view(float).tolist()
    everyday = (rng.normal(size=1500) * 10.0 ** rng.integers(-7, 9, 1500)).tolist()
    forms = ["%g", "%r", "%.17g", "%.15g", "%.10g", "%.8f", "%.0f", "%.16e", "%.18e", "%.25g", "%+.3E"]
    assert_as_python(tmp_path, [form % value for form in forms for value in anywhere + everyday])


def test_every_length_and_place_of_the_point(tmp_path, kernel):
    rng = np.random.default_rng(3)
    digits = ["".join(map(str, rng.integers(0, 10, size))) for size in range(1, 18) for _ in range(8)]
    words = [f"{sign}{each[:at]}.{each[at:]}" for sign in ("", "-") for each in digits for at in range(len(each) + 1)]
    words += [sign + each for sign in ("", "-") for each in digits]
    assert_as_python(tmp_path, words + rng.permutation(words).tolist())


def test_every_short_word_among_sound_rows(tmp_path, kernel):
    """Rows are converted several at a time, so each word comes in each place among them."""
    words = ["".join(signs) for size in range(1, 5) for signs in itertools.product("-.07e/:", repeat=size)]
    frames = [["1 2.5 3"] * (1 + n % 4) + [f"1 {word} 3"] + ["1 2.5 3"] * (4 - n % 4) for n, word in enumerate(words)]
    reader = opened(tmp_path, b"".join(text_frame(n, rows, "vx vy vz") for n, rows in enumerate(frames)))
    batch = reader.read(np.arange(len(words)), WHOLE, ["velocity"])
    for n, word in enumerate(words):
        try:
            expected = float(word)
        except ValueError:
            assert f"{word!r} in column vy is not a number" in batch.damage[n]
        else:
            assert n not in batch.damage
            assert repr(batch.fields["velocity"][n, 1 + n % 4, 1].item()) == repr(expected)


def test_decimals_nearly_halfway_between_doubles(tmp_path):
    rng = np.random.default_rng(2)
    words = []
    with localcontext(prec=800):
        for value in (rng.uniform(1, 10, 3000) * 10.0 ** rng.integers(-40, 40, 3000)).tolist():
            halfway = (Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2
            words += [f"{halfway:.{digits}e}" for digits in (16, 17, 18, 19, 200)]
    assert_as_python(tmp_path, words)


def test_a_locale_with_decimal_commas(tmp_path, monkeypatch):
    if shutil.which("localedef"):
        subprocess.run(["localedef", "-i", "de_DE", "-f", "ISO-8859-1", tmp_path / "de_DE"], capture_output=True)
        monkeypatch.setenv("LOCPATH", str(tmp_path))
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, "de_DE")
    except locale.Error:
        pytest.skip("no such locale is installed, or can be built")
    try:
        assert locale.localeconv()["decimal_point"] == ","
        assert_as_python(tmp_path, EDGES.split())
    finally:
        monkeypatch.undo()
        locale.setlocale(locale.LC_NUMERIC, before)


@pytest.mark.parametrize(
    "word",
    [
        "-",
        ".",
        "-.",
        "e5",
        "1e",
        "1e+",
        "1.2.3",
        "..1",
        "1..2",
        "--1",
        "1-2",
        "1,5",
        "0x10",
        "1_0",
        "1d5",
        "1.5x",
        "x",
        "nanx",
        "1\x005",
        "\x01",
        "½",
        "1e5.0",
        "1:2",
        "1/2",
    ],
)
def test_what_is_not_a_number_is_damage(tmp_path, word):
    batch = opened(tmp_path, text_frame(7, ["1 2 3", f"1 {word} 3"], "vx vy vz")).read(
        np.array([0]), WHOLE, ["velocity"]
    )
    assert batch.damage[0].endswith(f"a dump, frame 0 (step 7), line 11: {word!r} in column vy is not a number")


def test_integers(tmp_path):
    words = {"1": 1, "12345678": 12345678, "4294967297": 2**32 + 1, str(2**63 - 1): 2**63 - 1, "-3": -3, "1e+06": 10**6}
    reader = opened(tmp_path, text_frame(2**40, [f"{word} 0 0 0" for word in words], "id vx vy vz"))
    assert read_all(reader, "id") == [list(words.values())]
    assert reader.contents.steps.tolist() == [2**40]


@pytest.mark.parametrize("word", ["1.5", "x", "nan", str(2**63), str(2**64 + 1)])
def test_what_is_not_an_integer_is_damage(tmp_path, word):
    batch = opened(tmp_path, text_frame(0, [f"{word} 1 0 0 0"])).read(np.array([0]), WHOLE, ["id"])
    assert batch.damage[0].endswith(f"{word!r} in column id is not an integer")


def test_named_types_have_the_codes_that_python_gives_them(tmp_path):
    names = ["OW", "I", "C_α", "H"]
    frames = text_frame(0, [f"1 {name} 0 0 0" for name in names[:3]]) + text_frame(1, ["1 H 0 0 0"])
    reader = opened(tmp_path, frames)
    assert read_all(reader, "type", shards=2) == [list(map(type_code, names[:3])), [type_code("H")]]
    assert reader.contents.type_names == {type_code(name): name for name in names}
