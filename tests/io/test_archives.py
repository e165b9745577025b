"""More archives and tools, and the mechanisms behind them. Every file here is made up."""

import io
import warnings

import astropy.units as u
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from numpy.testing import assert_allclose
from stars import PERIOD, observe

from astropipspkg import find_modes, find_period, read_lightcurve
from astropipspkg.batch import find_periods
from astropipspkg.classification import classify
from astropipspkg.exceptions import DataWarning
from astropipspkg.io import _formats, _source, as_lightcurve, register_format

pytestmark = pytest.mark.filterwarnings("ignore::astropipspkg.exceptions.DataWarning")


def read(text, **options):
    return read_lightcurve(io.StringIO(text), **options)


def points(curve):
    name = curve.colnames[1]
    return np.column_stack([curve.time.jd, curve[name].value, curve[f"{name}_err"].value])


HALF = 15 / 86400  # Of an exposure of ZTF, whose alerts are dated by its start.

# The format and its text; then each point that is kept (JD, value, error), and their bands.
TEXTS = [
    (
        "asas3",
        "#ndata= 1\n#desig= 010203+0405.6\n#  HJD  MAG_1 MAG_0  MER_1 MER_0 GRADE FRAME\n"
        " 2000.5 9.1 9.2 0.03 0.04 A 11\n 2001.5 9.3 9.4 0.03 0.04 D 12\n#ndata= 2\n"
        "#  HJD  MAG_0 MAG_1  MER_0 MER_1 GRADE FRAME\n 2002.5 9.5 9.6 0.05 0.06 B 13\n 2003.5 29.999 9 0.1 0.1 A 14\n",
        [[2452000.5, 9.1, 0.03], [2452002.5, 9.5, 0.05]],
        "VV",
    ),
    (
        "alcdef",
        "STARTMETADATA\nOBJECTNAME=Rock\nFILTER=C\nMAGBAND=R\nENDMETADATA\nDATA=2455000.5|+13.1|+0.02|1.2\nENDDATA\n"
        "STARTMETADATA\nOBJECTNAME=Rock\nMAGBAND=V\nENDMETADATA\nDATA=2455001.5|+13.5|+0.03|1.3\nENDDATA\n",
        [[2455000.5, 13.1, 0.02], [2455001.5, 13.5, 0.03]],
        "RV",
    ),
    (
        "astroimagej",
        " \tLabel\tJ.D.-2400000\tBJD_TDB\trel_flux_T1\trel_flux_C2\trel_flux_err_T1\trel_flux_err_C2\n"
        "1\ta.fit\t59000.5\t2459000.503\t0.5\t0.9\t0.001\t0.002\n"
        "2\tb.fit\t59000.6\t2459000.603\t0.4\t0.9\t0.001\t0.002\n",
        [[2459000.503, 0.5, 0.001], [2459000.603, 0.4, 0.001]],
        "",
    ),
    (
        "astroimagej",
        "#\tLabel\tJ.D.-2400000\trel_flux_T1_n\trel_flux_T1\trel_flux_err_T1_n\trel_flux_err_T1\n"
        "1\ta.fit\t59000.5\t1.1\t0.55\t0.004\t0.002\n2\tb.fit\t59000.6\t0.9\t0.45\t0.006\t0.003\n",
        [[2459000.5, 0.55, 0.002], [2459000.6, 0.45, 0.003]],
        "",
    ),
    (
        "muniwin",
        "JD V-C s1 V-K1 s2\nAperture: 3, Filter: V, JD: heliocentric\n2459000.5 -0.1 0.01 1 0.02\n"
        "2459000.6 99.99999 9.99999 1 0.02\n2459000.7 -0.2 0.01 1 0.02\n",
        [[2459000.5, -0.1, 0.01], [2459000.7, -0.2, 0.01]],
        "VV",
    ),
    (
        "ztf_forced",
        "# Order of columns below:\n index, filter, exptime, zpdiff, jd, forcediffimflux, forcediffimfluxunc, "
        "dnearestrefsrc, nearestrefmag, procstatus\n#\n 0 ZTF_g 30. 26.4 2459000.5 -200 50 0.1 18.9 0\n"
        " 1 ZTF_r 30. 26.4 2459001.5 300 50 0.1 18.9 56,57\n 2 ZTF_r 30. 26.4 2459002.5 null null 0.1 18.9 255\n",
        [[2459000.5 + 15 / 86400, 80, 5], [2459001.5 + 15 / 86400, 130, 5]],
        "gr",
    ),
    (
        "alerce",
        "mjd,fid,magpsf,magpsf_corr,sigmapsf,sigmapsf_corr,sigmapsf_corr_ext,dubious\n"
        "59000,1,19,17.1,0.1,100,0.03,false\n59001,2,19,17.2,0.1,0.02,0.03,false\n59002,2,19,17,0.1,0.02,0.03,true\n",
        [[2459000.5 + HALF, 17.1, 0.03], [2459001.5 + HALF, 17.2, 0.02]],
        "gr",
    ),
    (
        "fink",
        '[{"i:jd": 2459000.5, "i:magpsf": 17.5, "i:sigmapsf": 0.1, "i:fid": 1, "i:magnr": 15, "i:isdiffpos": "t"},'
        '{"i:jd": 2459001.5, "i:magpsf": 17.5, "i:sigmapsf": 0.09, "i:fid": 2, "i:magnr": 15, "i:isdiffpos": "f"}]',
        [[2459000.5 + HALF, 15 - 2.5 * np.log10(1.1), 0.01 / 1.1], [2459001.5 + HALF, 15 - 2.5 * np.log10(0.9), 0.01]],
        "gr",
    ),
    (
        "fink",
        'objectId,cjd,cmagpsf,csigmapsf,cfid\nZTF1,"[2459000.5, 2459001.5]","[18.5, nan]","[0.1, nan]","[1, 2]"\n',
        [[2459000.5 + HALF, 18.5, 0.1]],
        "g",
    ),
    (
        "rubin",
        "diaObjectId,band,midpointMjdTai,psfFlux,psfFluxErr,scienceFlux,scienceFluxErr,pixelFlags_saturatedCenter\n"
        "7,r,61000,-30,4,900,5,False\n7,r,61001,70,4,1000,5,True\n",
        [[2461000.5, 900, 5]],
        "r",
    ),
    (
        "ptf",
        "obsmjd,mag_autocorr,magerr_auto,mag_auto,fid,goodflag\n55500,15.1,0.01,-9,2,1\n55501,15.2,0.01,-9,2,0\n",
        [[2455500.5, 15.1, 0.01]],
        "R",
    ),
    (
        "neowise",
        "mjd,w1mpro,w1sigmpro,w2mpro,w2sigmpro,cc_flags,qual_frame\n57000,11.1,0.02,11.2,0.03,0H00,10\n"
        "57001,11.3,0.02,11.4,0.03,0000,0\n57002,11.5,null,11.6,0.03,0,5\n",
        [[2457000.5, 11.1, 0.02], [2457002.5, 11.6, 0.03]],
        "W1W2",
    ),
    (
        "hat",
        '# lcbestaperture = {"ap": ["001"]}\n# CAMFILTERS\n# 4 - r - Sloan r\n# COLUMNS\n# 000 - rjd - time\n'
        "# 001 - bjd - time\n# 002 - flt - filter\n# 003 - aie_000 - error\n# 004 - aie_001 - error\n"
        "# 005 - aiq_001 - quality\n# 006 - atf_000 - TFA\n# 007 - atf_001 - TFA\n# LIGHTCURVE\n"
        "55000.5,2455000.502,4,0.02,0.01,G,12.1,12.2\n55000.6,2455000.602,4,0.02,0.01,X,12.3,12.4\n",
        [[2455000.502, 12.2, 0.01]],
        "r",
    ),
    (
        "snana",
        "SURVEY: X\nSNID: 12\nVARLIST: MJD FLT FIELD FLUXCAL FLUXCALERR\nOBS: 59000 g NULL -3.5 2\n"
        "OBS: 59001 r NULL 40 3\nEND:\n",
        [[2459000.5, -3.5, 2], [2459001.5, 40, 3]],
        "gr",
    ),
    (
        "exoplanet_archive",
        '\\STAR_ID = "A"\n\\DATA_CATEGORY = "Photometric"\n\\TIME_SERIES_DATA_FILTER = "I"\n'
        "|        JD| RELATIVE_MAGNITUDE| MAGNITUDE_UNCERTAINTY| RELATIVE_FLUX|\n"
        "|      real|               real|                  real|          real|\n"
        "  2454000.5                14.5                   0.01\n"
        "  2454001.5                14.6                   0.02\n",
        [[2454000.5, 14.5, 0.01], [2454001.5, 14.6, 0.02]],
        "II",
    ),
    (
        "atlas",
        "# MJD m dm Obs\n58000 15.1 0.01 02a58000o0123c\n58001 15.2 0.01 01a58001o0456o\n",
        [[2458000.5, 15.1, 0.01], [2458001.5, 15.2, 0.01]],
        "co",
    ),
    (
        "aavso",
        "JD,mag,uncert,band,val,starName,fainterThan\n2459000.5,9.1,0.01,V,Z,R SCT,0\n2459001.5,9.2,0.01,V,T,R SCT,0\n",
        [[2459000.5, 9.1, 0.01]],
        "V",
    ),
    (
        "aavso",
        "#TYPE=EXTENDED\n#DATE=EXCEL\nR SCT,03/01/2020 06:00:00 p.m,9.1,0.01,V,NO,STD\n",
        [[2458910.25, 9.1, 0.01]],
        "V",
    ),
    ("vstar", "#NAME=X Cyg\n#DELIM=;\n#FILTER=B\n2459000.5;9.1;0.01\n", [[2459000.5, 9.1, 0.01]], "B"),
    (
        "generic",
        "JD,MJD,flux_uJy,flux_err_uJy,mag_limit\n0,59000,5,1,19\n0,59001,7,1,19.5\n",
        [[2459000.5, 5, 1], [2459001.5, 7, 1]],
        "",
    ),
    (
        "generic",
        "HJD,B,B_err,V,e_V\n2459000.5,12.5,0.02,12.1,0.01\n2459001.5,,,12.2,0.01\nTotal,12.5,,24.3,\n",
        [[2459000.5, 12.5, 0.02], [2459000.5, 12.1, 0.01], [2459001.5, 12.2, 0.01]],
        "BVV",
    ),
    (
        "generic",
        "mjd,mag,err\n59000,15.1,0.1\n59001,15.2,0.1\nmag,err,mjd\n15.3,0.2,59002\n",
        [[2459000.5, 15.1, 0.1], [2459001.5, 15.2, 0.1], [2459002.5, 15.3, 0.2]],
        "",
    ),
]


@pytest.mark.parametrize(("format", "text", "expected", "bands"), TEXTS, ids=[sample[0] for sample in TEXTS])
def test_texts(format, text, expected, bands):
    for content in (text.encode(), text.replace("\n", "\r\n").encode("utf-16")):
        curve = read_lightcurve(io.BytesIO(content))
        assert curve.meta["format"] == format
        assert_allclose(points(curve), expected, rtol=0, atol=1e-6)
        assert "".join(curve["band"] if "band" in curve.colnames else "") == bands


def fits_of(columns, units=None, **cards):
    unit = fits.table_to_hdu(Table(columns, units=units))
    unit.header.update(cards)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


TESS, K2 = {"TELESCOP": "TESS", "BJDREFI": 2457000}, {"TELESCOP": "Kepler"}
TIME, FLUX, BAD = [2000.5, 2001.5, 2002.5], [5.0, 6, 7], [0, 0, 1]
FILES = [
    ("qlp", {"TIME": TIME, "SAP_FLUX": FLUX, "DET_FLUX": [1.0] * 3, "QUALITY": [0, 0, 4096]}, TESS, 2459000.5),
    ("tglc", {"time": TIME, "aperture_flux": FLUX, "psf_flux": TIME, "TGLC_flags": BAD}, TESS, 2459000.5),
    ("eleanor", {"TIME": TIME, "RAW_FLUX": TIME, "CORR_FLUX": FLUX, "QUALITY": [0, 0, 2**17]}, TESS, 2459000.5),
    ("k2sff", {"T": TIME, "FRAW": TIME, "FCOR": FLUX, "MOVING": BAD}, K2, 2456833.5),
    ("k2sc", {"time": TIME, "flux": [4.0, 6, 8], "trend_p": [1.0, 2, 3], "mflags": BAD, "quality": BAD}, K2, 2456833.5),
    ("cdips", {"TMID_BJD": np.add(TIME, 2457000), "IRM2": TIME, "PCA2": FLUX, "IRQ2": list("GGX")}, TESS, 2459000.5),
    ("snana", {"MJD": [59000.0, 59001, -777], "FLUXCAL": FLUX, "FLUXCALERR": FLUX}, {}, 2459000.5),
]


@pytest.mark.parametrize(("format", "columns", "cards", "first"), FILES, ids=[sample[0] for sample in FILES])
def test_fits_products(format, columns, cards, first):
    curve = read_lightcurve(fits_of(columns, **cards))
    assert curve.meta["format"] == format
    assert_allclose(points(curve)[:, :2], [[first, 5], [first + 1, 6]], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("time", "unit", "cards", "scale"),
    [
        (21600, None, {"MJDREFI": 58999, "MJDREFF": 1.0, "TIMEUNIT": "s", "TIMESYS": "TT"}, "tt"),
        (600, "s", {"MJDREF": 59000.0, "TIMEZERO": 21000, "TIMEUNIT": "s", "TIMESYS": "TDT"}, "tt"),
        (0.2, "d", {"JDREFI": 2459000, "JDREFF": 0.5, "TIMEOFFS": 0.05, "TIMEUNIT": "d"}, "utc"),
        (6, "h", {"DATEREF": "2020-05-31T00:00:00", "TIMESYS": "TAI"}, "tai"),
        (0.25, "d", {"BJDREFI": 2459000, "BJDREFF": 0.5}, "tdb"),
        (2000.75, u.Unit("btjd", parse_strict="silent"), {}, "tdb"),
    ],
)
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_the_time_keywords_of_fits(time, unit, cards, scale):
    file = fits_of({"TIME": [time, 2.0 * time], "FLUX": [1.0, 2]}, **cards, **({"TUNIT1": str(unit)} if unit else {}))
    curve = read_lightcurve(file)
    assert (curve.time.jd[0], curve.time.scale) == (pytest.approx(2459000.75, abs=1e-8), scale)


@pytest.mark.parametrize("delimiter", ["\t", ",", ";"])
@pytest.mark.parametrize(("mark", "counts"), [("#", ("1 ", "2 ")), ('"#"', ("1 ", "2 ")), ("#", ("", ""))])
def test_a_hash_may_head_the_numbers_of_the_rows(delimiter, mark, counts):
    header = f"{mark} mjd mag err" if counts[0] or delimiter == "\t" else "#mjd mag err"
    curve = read(f"{header}\n{counts[0]}59000 15.1 0.1\n{counts[1]}59001 15.2 0.2\n".replace(" ", delimiter))
    assert_allclose(points(curve), [[2459000.5, 15.1, 0.1], [2459001.5, 15.2, 0.2]], rtol=0)


def test_a_hash_above_rows_that_end_in_a_tab():
    for text in ("#\tmjd\tmag\terr\tnote\n1.0\t59000\t15\t0.1\t\n", "#\tmjd\tmag\terr\n59000\t15\t0.1\t\n"):
        assert_allclose(points(read(text)), [[2459000.5, 15, 0.1]], rtol=0)


@pytest.mark.parametrize("missed", [1, 30])
def test_atlas_exposures_without_a_detection(missed):
    header = "OBS MJD RA Dec m Type fitmag dfitmag apmag dapmag\n"
    empty = "".join(f"01a58000o{i:04}o  58000.{i:03}\n" for i in range(missed))
    found = (
        "02a58001o0001c 58001.25 10.5 -5.5 14.1 1 -11.1 0.01 -11.3 0.05\n02a58001o0002c 58001.35 10.5 -5.5\n"
        "02a58002o0001o 58002.25 10.5 -5.5 14.2 2 -11.2 0.02 -11.4 0.06\n"
    )
    with pytest.warns(DataWarning, match="1 detections were not fitted as a star"):
        curve = read(header + empty + found)
    assert_allclose(points(curve), [[2458001.75, 14.1, 0.01], [2458002.75, 14.2, 0.02]], rtol=0)
    assert (list(curve["band"]), curve.meta["left_out"]) == (["c", "o"], {"unreadable": 1, "without a value": missed})
    with pytest.raises(ValueError, match=f"No usable row is left: {missed} without a value"):
        read(header + empty)


def test_finks_asteroids(tmp_path):
    t, y, dy = observe()
    lists = {"cjd": t + 2459000, "csigmapsf": dy + 0 * t, "cfid": np.ones(t.size, int), "RA": t, "DEC": t / 100}
    columns = {"ssnamenr": ["12", "2001AB3"], "cmagpsf": [y, y + 1]} | {name: [x, x] for name, x in lists.items()}
    pq.write_table(pa.table(columns), path := tmp_path / "sso.parquet")
    with pytest.raises(ValueError, match=r"2 stars: 12, 2001AB3\. Choose one with star"):
        read_lightcurve(path)
    with pytest.warns(DataWarning, match="apparent magnitudes"):
        curve = read_lightcurve(path, star="2001 AB3")
    assert_allclose(curve["mag"].value, y + 1)
    assert "ra" not in curve.meta
    table = find_periods(path, tmp_path / "out.ecsv", minimum_period=0.4, workers=1).read()
    assert table["n_points"].tolist() == [t.size] * 2


def test_a_passing_asteroid_does_not_split_a_stars_alerts():
    rows = (f"{2459000.5 + i},17.5,0.1,1,{name}\n" for i, name in enumerate(["null", "12", "null"]))
    assert len(read("jd,magpsf,sigmapsf,fid,ssnamenr\n" + "".join(rows))) == 3


def test_hats_older_files():
    names = ["BJD", "RJD", "FLT", "IE1", "IQ1", "IE2", "IQ2", "EP1", "EP2", "TF1", "TF2"]
    curve = read(
        "# HAT-100-0000001 - 2MASS J0\n# RA = 10.500 deg, DEC = -5.250 deg\n# 7 - r - Sloan r\n# Columns:\n"
        + "".join(f"# col {number:02} - {name} - a column\n" for number, name in enumerate(names, 1))
        + "\n2455000.502,55000.5,7,0.02,2,0.01,0,12.5,12.6,12.0,12.20\n"
        "2455000.602,55000.6,7,0.02,0,0.01,1,12.6,12.7,12.3,12.21\n"
        "2455000.702,55000.7,7,0.02,0,0.01,0,12.7,12.8,nan,nan\n"
        "2455000.802,55000.8,7,0.02,0,0.03,0,12.8,12.9,12.1,12.22\n"
    )
    assert_allclose(points(curve), [[2455000.502, 12.2, 0.01], [2455000.802, 12.22, 0.03]], rtol=0, atol=1e-8)
    assert (curve.time.scale, curve.meta["time_reference"], set(curve["band"])) == ("utc", "barycentric", {"r"})
    assert [curve.meta[word] for word in ("format", "name", "ra", "dec")] == ["hat", "HAT-100-0000001", 10.5, -5.25]


@pytest.mark.parametrize(("column", "flux", "error"), [(None, 500, 2), ("ap_raw_flux", 600, 3)])
def test_keplers_first_releases(column, flux, error):
    columns = {"barytime": [55000.25, 55000.5, 55000.75]}
    for kind, level, noise in (("raw", 600, 3), ("corr", 500, 2)):
        columns |= {f"ap_{kind}_flux": [level, -np.inf, level + 1], f"ap_{kind}_err": [noise, -np.inf, noise]}
    cards = {"TIMESYS": "TDB", "KEPLERID": 42, "RA": 290.5, "DEC": 40.5, "TUNIT1": "days"}
    file = fits_of(columns, **K2, **cards, TUNIT4="e- / cadence", TUNIT5="sd e- / cadence")
    curve = read_lightcurve(file, value_column=column)
    assert_allclose(points(curve), [[2455000.25, flux, error], [2455000.75, flux + 1, error]], rtol=0)
    assert (curve.time.scale, curve.meta["time_reference"], curve["flux"].unit) == ("utc", "barycentric", u.electron)
    assert [curve.meta[word] for word in ("format", "name", "ra", "dec")] == ["kepler", "KIC 42", 290.5, 40.5]


def test_ucds_and_timesys():
    fields = {"a": "time.epoch", "b": "phot.mag;em.opt", "c": "stat.error;phot.mag"}
    curve = read(
        '<VOTABLE version="1.4"><RESOURCE><TIMESYS ID="t" timeorigin="2455197.5" timescale="TCB" '
        'refposition="BARYCENTER"/><TABLE>'
        + "".join(f'<FIELD name="{name}" datatype="double" ucd="{ucd}"/>' for name, ucd in fields.items())
        + "<DATA><TABLEDATA><TR><TD>100</TD><TD>12</TD><TD>0.1</TD></TR></TABLEDATA></DATA>"
        "</TABLE></RESOURCE></VOTABLE>"
    )
    assert_allclose(points(curve), [[2455297.5, 12, 0.1]], rtol=0)
    assert (curve.time.scale, curve.meta["time_reference"]) == ("tcb", "barycentric")


def test_a_rubin_alert_and_gaias_lists(tmp_path):
    visit = {"diaObjectId": 7, "band": "g", "midpointMjdTai": 61000.0, "psfFlux": 1.0, "scienceFlux": 900.0}
    alert = {"prvDiaSources": [[visit]], "prvDiaForcedSources": [[visit, visit | {"midpointMjdTai": 61001.0}]]}
    pq.write_table(pa.table(alert | {"cutout": [b"\xff\xfe"]}), tmp_path / "alert.parquet")
    assert list(read_lightcurve(tmp_path / "alert.parquet")["flux"]) == [900 * u.nJy] * 2
    assert len(read_lightcurve(tmp_path / "alert.parquet", time_column="prvDiaSources.midpointMjdTai")) == 1

    t, y, _ = observe()
    lists = {"g_transit_time": t + 2000, "g_transit_mag": y, "g_transit_flux_over_error": 0 * y + 36}
    pq.write_table(
        pa.table({"source_id": [5, 6]} | {name: [x, x] for name, x in lists.items()}), tmp_path / "g.parquet"
    )
    with pytest.raises(ValueError, match="2 stars"):
        read_lightcurve(tmp_path / "g.parquet")
    assert_allclose(read_lightcurve(tmp_path / "g.parquet", star=6)["mag"].value, y)
    table = find_periods(tmp_path / "g.parquet", tmp_path / "out.ecsv", minimum_period=0.4, workers=1).read()
    assert_allclose(table["period"].value, [PERIOD] * 2, rtol=1e-3)


def test_lightkurves_own_ecsv():
    text = (
        "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: time, datatype: float64}\n# - {name: flux, datatype: float64}\n"
        "# meta:\n#   __serialized_columns__:\n#     time:\n#       __class__: astropy.time.core.Time\n"
        "#       format: btjd\n#       value: !astropy.table.SerializedColumn {name: time}\n"
        "time flux\n2000.5 1.0\n2001.5 1.1\n"
    )
    assert read(text).time.jd.tolist() == [2459000.5, 2459001.5]


def test_a_series_of_times():
    times = Time([59000, 59001], format="mjd")
    assert all(as_lightcurve(pd.DataFrame({"time": pd.Series(list(times)), "mag": [1, 2]})).time == times)


def test_names_in_an_aavso_download_are_one_star_only_if_they_agree():
    def download(other):
        rows = (f"{2459000 + i},{(9, other)[i % 2]},V,AB,{('SN 1', 'PTF2')[i % 2]}\n" for i in range(8))
        return "JD,Magnitude,Band,Observer Code,Star Name\n" + "".join(rows)

    assert len(read(download(9.1))) == 8
    with pytest.raises(ValueError, match="2 stars"):
        read(download(12))


def test_guesses_are_warnings(tmp_path):
    with pytest.warns(DataWarning, match="years such as 1995.*ztf"):
        read("mjd,mag,magerr,catflags\n50000,15,0.1,0\n")
    text = "5300.12345 17.250 0.031\n5301.23456 17.350 0.032\n"
    with pytest.warns(DataWarning, match="Only its decimals"):
        read(text)
    (tmp_path / "OGLE-1.dat").write_text(text)
    with warnings.catch_warnings(action="error"):
        read_lightcurve(tmp_path / "OGLE-1.dat")


def test_a_users_format_reaches_the_workers(tmp_path):
    register_format(
        "attic", ["when", "glow", "cloud"], time_column="when", time_format="hjd-2459000", value_column="glow",
        y_kind="mag", bands="V", bad_rows={"cloud": ["thick"]},
    )  # fmt: skip
    try:
        for number in range(2):
            t, y, dy = observe(seed=number)
            columns = {"when": t, "glow": y, "err": dy, "cloud": ["thick"] + ["none"] * 79}
            pd.DataFrame(columns).to_csv(tmp_path / f"{number}.csv", index=False)
        meta = read_lightcurve(tmp_path / "0.csv").meta
        assert (meta["format"], meta["left_out"], meta["time_reference"]) == ("attic", {"flagged": 1}, "heliocentric")
        table = find_periods(tmp_path, tmp_path / "out.ecsv", minimum_period=0.4, workers=2).read()
        assert table["n_points"].tolist() == [79, 79]
    finally:
        del _formats.FORMATS["attic"]
    with pytest.raises(ValueError, match="built in"):
        register_format("ztf", ["a"])


@pytest.mark.parametrize("delimiter", [",", ";", "  ", "\t"])
@pytest.mark.parametrize("flaw", ["", "59100,cloudy,0.1,g\n", "# a note\n", "59100,<17,0.1,g\n", "1,2\n"])
def test_large_texts_are_read_as_small_ones(delimiter, flaw, monkeypatch):
    rows = [f"{59000 + i / 7:.5f},{15 + i % 13 / 50:.3f},0.021,{'gr'[i % 2]}\n" for i in range(300)]
    text = "".join(["A title\nmjd,mag,err,band\n", *rows[:250], flaw, *rows[250:]]).replace(",", delimiter)
    slow = read(text)
    monkeypatch.setattr(_source, "_LARGE_BYTES", 2000)
    monkeypatch.setattr(_source, "_HEAD_BYTES", 1500)
    fast = read(text)
    assert_allclose(points(fast), points(slow), rtol=0)
    assert (list(fast["band"]), fast.meta) == (list(slow["band"]), slow.meta)


def test_radial_velocities():
    rng, t = np.random.default_rng(0), observe(points=200, timespan=900)[0]
    is_new = t > 500
    velocity = 110 * np.sin(2 * np.pi * t / 17.3) + np.where(is_new, rng.normal(300, 1, 200), rng.normal(0, 6, 200))
    velocity[abs(velocity + 99).argmin()] = -99
    columns = {"bjd": 2459000 + t, "rv (m/s)": velocity, "e_rv": 1.0, "tel": np.where(is_new, "new", "old")}
    curve = read(pd.DataFrame(columns).to_csv(index=False))
    assert (curve.colnames, len(curve)) == (["time", "velocity", "velocity_err", "band"], 200)
    result = find_period(curve, minimum_period=2)
    assert abs(result.period - 17.3 * u.day) < 4 * result.period_err
    assert u.allclose(result.fits["new"].mean - result.fits["old"].mean, 300 * u.m / u.s, atol=2 * u.m / u.s)
    assert u.isclose(result.fits["new"].amplitude, result.fits["old"].amplitude)
    assert result.noise.jitters["old"] > 4.5 * u.m / u.s > 1.5 * result.noise.jitters["new"]
    assert (result.settings["prior"], classify(result).reason) == ("flat", "these are radial velocities")
    ax = result.plot().axes[0]
    assert (ax.get_ylabel(), ax.yaxis_inverted()) == ("Radial velocity (m / s)", False)
    assert len(find_modes(curve, minimum_period=2).modes) == 1


def test_real_files(real_data):
    for row in Table.read(real_data / "archives/expected.csv"):
        path = real_data / "archives" / row["file"]
        if row["stars"] > 1:
            with pytest.raises(ValueError, match=f"{row['stars']:.0f} stars"):
                read_lightcurve(path)
            continue
        curve = read_lightcurve(path)
        assert 0.97 * row["rows_min"] <= len(curve) <= row["rows_max"], row["file"]
        assert -0.02 < curve.time.jd[0] - row["first_jd"] < 0.45, row["file"]
