"""A file as people save or type it gives the same light curve as a clean one."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from astropipspkg import read_lightcurve
from astropipspkg.exceptions import DataWarning

ROWS = [[f"{59000 + 1.37 * i:.4f}", f"{15 + 0.01 * i:.3f}", "0.021", "gr"[i % 2]] for i in range(30)]
CLEAN = "MJD,Mag,Mag_Err,Filter\n" + "".join(",".join(row) + "\n" for row in ROWS)


def read(content, **options):
    return read_lightcurve(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def assert_clean(curve, rows=slice(None)):
    assert_allclose(curve.time.mjd, (59000 + 1.37 * np.arange(30))[rows], rtol=0, atol=1e-8)
    assert_allclose(curve["mag"].value, (15 + 0.01 * np.arange(30))[rows])
    assert_allclose(curve["mag_err"].value, 0.021)
    assert list(curve["band"]) == (["g", "r"] * 15)[rows]


@given(
    delimiter=st.sampled_from([",", ", ", ";", "\t", " ", "   ", " | "]),
    decimal_comma=st.booleans(),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    title=st.sampled_from(["", "Étoile 42, saison 2020", "# observed by Zoë"]),
    header_mark=st.sampled_from(["", "# "]),
    case=st.sampled_from([str.lower, str.upper, str]),
    quoted=st.booleans(),
    blank=st.booleans(),
)
def test_any_way_of_saving(delimiter, decimal_comma, line_end, encoding, title, header_mark, case, quoted, blank):
    def line(cells):
        if decimal_comma and (quoted or "," not in delimiter):
            cells = [cell.replace(".", ",") for cell in cells]
        return delimiter.join(f'"{cell}"' if quoted else cell for cell in cells)

    lines = [title, header_mark + line(map(case, ["MJD", "Mag", "Mag_Err", "Filter"])), *map(line, ROWS)]
    lines[9:9] = ["", delimiter * 3] * blank
    assert_clean(read((line_end.join(lines) + line_end).encode(encoding)))


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("star.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed(compress):
    assert_clean(read(compress(CLEAN.encode())))
    with pytest.raises(ValueError, match="truncated"):
        read(compress(CLEAN.encode())[:-30])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN + CLEAN.split("\n")[0] + "\n",
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("MJD,Mag,Mag_Err", "MJD (d),Magnitude [mag],e_mag"),
        CLEAN.replace(",", "\t").replace("\n59", "\n59,"),
        CLEAN.replace("\n", ",note\n").replace("g,note", 'g,"two\nlines"', 1),
        CLEAN.replace("15.000", "\uff11\uff15.000"),
        CLEAN.rstrip(),
    ],
)
def test_other_habits(text):
    assert_clean(read(text))


@pytest.mark.parametrize("cell", ["#VALUE!", "about 59000", "cloudy"])
def test_a_bad_first_row_is_reported_not_taken_for_a_title(cell):
    with pytest.warns(DataWarning, match="1 unreadable .line 2"):
        assert_clean(read(CLEAN.replace("59000.0000", cell)), slice(1, None))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n", "empty"),
        ("MJD,Mag\n", "only a header"),
        ("<!DOCTYPE html><html><title>404 Not Found</title>", "HTML page .'404 Not Found'"),
        (CLEAN[:-10], "truncated"),
        ("".join(" ".join(row[:3]) + "\n" for row in ROWS)[:-2], "truncated"),
        (bytes(range(256)) * 9, "neither text"),
        (CLEAN.replace("MJD", "when"), "time_column"),
        (CLEAN.replace("Mag,Mag_Err", "B,V"), "value_column"),
        (CLEAN.replace("15.", "x15."), "30 rows cannot be read: line 2"),
        ("date,mag\n01/02/2024,15\n03/02/2024,16\n", "ambiguous.*time_format"),
        ("time,mag\n1700000000,15\n1700003600,16\n", "time_format"),
    ],
)
def test_bad_files_say_why(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("name", "cell", "time_format"),
    [
        ("JD", "2460341.25", None),
        ("jd", "60341.25", None),
        ("mjd", "60340.75", None),
        ("HJD-2450000", "10341.25", None),
        ("BTJD", "3341.25", None),
        ("time", "341.25", "jd-2460000"),
        ("time", "1706724000", "unix"),
        ("Date", "45322.75", "excel"),
        ("Date", "2024-01-31 18:00", None),
        ("Date", "2024-01-31T19:00:00+01:00", None),
        ("Date", "2024-01-31.75", None),
        ("Date", "31 Jan 2024 6:00 PM", None),
        ("Date", "31.01.2024 18:00:00", None),
        ("Date", "1/31/2024 18:00", None),
        ("Date,Time", "2024-01-31,18:00:00", None),
        ("Date", "24/31/01 18h", "%y/%d/%m %Hh"),
    ],
)
def test_times(name, cell, time_format):
    curve = read(f"{name},mag,err\n{cell},15.1,0.1\n{cell},15.2,0.1\n", time_format=time_format)
    assert_allclose(curve.time.jd, 2460341.25, rtol=0, atol=1e-8)
    assert curve.time.scale == ("tdb" if name == "BTJD" else "utc")


def test_bare_columns_warn_of_their_zero_point_until_it_is_given():
    text = "".join(" ".join(row) + "\n" for row in ROWS)
    with pytest.warns(DataWarning, match="taken as MJD.*time_format"):
        assert_clean(read(text))
    swapped = "".join(" ".join(row[::-1]) + "\n" for row in ROWS)
    assert_clean(read(swapped, time_column=4, value_column=3, error_column=2, time_format="mjd"))


def test_bad_rows_are_counted_by_cause_or_kept():
    text = CLEAN + "59100,99.99,0.1,g\n59101,-99.99,0.1,g\n59102,<17,0.1,g\nnan,15,0.1,g\n59104,,0.1,g\n"
    with pytest.warns(DataWarning, match="Left out 5 of 35"):
        curve = read(text)
    assert_clean(curve)
    assert curve.meta["left_out"] == {"without a time": 1, "upper limits": 1, "without a value": 1, "sentinels": 2}
    kept = read(text, keep_bad=True)
    assert list(kept["problem"][30:]) == ["sentinels", "sentinels", "upper limits", "without a value", "without a time"]


def test_missing_errors_are_estimated():
    noise = np.random.default_rng(0).normal(15, 0.2, 2000)
    with pytest.warns(DataWarning, match="2000 of 2000 points have no error"):
        curve = read("mjd,mag\n" + "".join(f"{59000 + i},{mag}\n" for i, mag in enumerate(noise)))
    assert_allclose(curve["mag_err"].value, 0.2, rtol=0.07)


def test_several_stars_are_named_not_merged():
    text = "id,mjd,mag,err\n" + "".join(
        f"{star},5900{i},{mag},0.1\n" for i in range(4) for star, mag in (("007", 12), ("7", 15))
    )
    with pytest.raises(ValueError, match="2 stars: 007, 7"):
        read(text)
    assert set(read(text, star="007")["mag"].value) == {12}
    with pytest.raises(ValueError, match="no star '8'"):
        read(text, star=8)


def test_stars_without_ids_are_told_apart_by_position():
    text = "ra,dec,mjd,mag,err\n" + "".join(f"10.0,{dec},5900{i},15,0.1\n" for i in range(4) for dec in (5.0, 5.1))
    with pytest.raises(ValueError, match=r"2 stars: 10\.0000\+5\.0000"):
        read(text)


def test_bands_are_chosen_or_named():
    assert_clean(read(CLEAN, band="r"), slice(1, None, 2))
    assert set(read("mjd,mag,err\n59000,15,0.1\n", band="I")["band"]) == {"I"}
    with pytest.raises(ValueError, match="The bands are g, r"):
        read(CLEAN, band="V")
