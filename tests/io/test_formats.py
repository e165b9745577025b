"""Each archive's format, on small files written for these tests and on the real ones."""

import io
import warnings

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries, TimeSeries
from numpy.testing import assert_allclose
from stars import PERIOD, observe

from astropipspkg import find_period, read_lightcurve
from astropipspkg.io import as_lightcurve

pytestmark = pytest.mark.filterwarnings("ignore::astropipspkg.exceptions.DataWarning")

ATLAS = "###MJD m dm uJy duJy F err mag5sig\n"
# The format, the text, then the first point (JD, magnitude, error, band) and what is left out.
SAMPLES = [
    ("ogle", "5300.12345 17.250 0.031\n5301.23456 17.350 0.032\n", (2455300.12345, 17.25, 0.031, None), {}),
    (
        "ztf",
        ",oid,hjd,mjd,mag,magerr,catflags,filtercode,ra,dec\n0,11,2458300.8,58300.297,17.2,0.03,0,zg,359.99999,5\n"
        "1,22,2458301.8,58301.297,17.0,0.03,0,zr,0.00001,5\n2,22,2458302.8,58302.297,17.0,0.03,32768,zr,0.00001,5\n",
        (2458300.8, 17.2, 0.03, "g"),
        {"flagged": 1},
    ),
    (
        "asassn",
        "HJD,UT Date,Camera,FWHM,Limit,mag,mag_err,flux(mJy),flux_err,Filter\n"
        "2457000.5,2014-12-09.0,ba,2.1,16,13.5,0.02,14,0.3,V\n2457001.5,2014-12-10.0,ba,2.1,13,>13.0,99.990,9,3,V\n",
        (2457000.5, 13.5, 0.02, "V"),
        {"upper limits": 1},
    ),
    (
        "asassn",
        "# ASAS-SN SkyPatrol ID: 1\n\nJD,Flux,Flux Error,Mag,Mag Error,Limit,FWHM,Filter,Quality,Camera\n"
        "2457000.5,14,0.3,13.5,0.02,17,1.5,g,U,be\n2457001.5,14,0.3,13.5,0.02,17,1.5,g,B,be\n",
        (2457000.5, 13.5, 0.02, "g"),
        {"flagged": 1},
    ),
    (
        "atlas",
        ATLAS
        + "58000.1 17.0 0.05 575 26 o 0 19\n" * 8
        + "58001.1 -19.5 1 -57 50 o 0 19\n58002.1 19.5 1 57 50 c 0 19\n",
        (2458000.6 + 15 / 86400, 17, 0.05, "o"),
        {"with a negative flux": 1, "upper limits": 1},
    ),
    (
        "catalina",
        "MasterID,Mag,Magerr,RA,Dec,MJD,Blend\n1,16.5,0.1,20,5,54000.25,0\n2,16.6,0.1,20.0002,5,54001.25,1\n",
        (2454000.75, 16.5, 0.1, "V_CSS"),
        {"flagged": 1},
    ),
    (
        "gaia",
        "source_id,transit_id,band,time,mag,flux,flux_error,flux_over_error,"
        "rejected_by_photometry,rejected_by_variability\n"
        "5,1,G,1700.5,12.5,1,1,108.5736,false,false\n5,1,BP,1700.6,12.9,1,1,100,false,true\n",
        (2456898.0, 12.5, 0.01, "G"),
        {"flagged": 1},
    ),
    (
        "gaia",
        "source_id,g_transit_time,g_transit_mag,g_transit_flux_over_error,bp_obs_time,bp_mag,bp_flux_over_error,"
        "variability_flag_g_reject,variability_flag_bp_reject\n5,1700.5,12.5,108.5736,1700.6,12.9,100,false,true\n",
        (2456898.0, 12.5, 0.01, "G"),
        {"flagged": 1},
    ),
    (
        "aavso",
        "2455000.5,9.1,0.01,,Johnson V,ABC,,,,,,No,,G,,,,X CYG\n2455001.5,<11,,,Vis.,ABC,,,,,,No,,G,,,,X CYG\n"
        "2455002.5,9.3,,,Vis.,ABC,,,,,hazy, moon,No,,D,,,,X CYG\n"
        + "2455003.5,9.3,,,Vis.,ABC,,,,,,No,,G,,,,X CYG\n"
        * 9,
        (2455000.5, 9.1, 0.01, "V"),
        {"upper limits": 1, "flagged": 1},
    ),
    (
        "aavso",
        "#TYPE=Extended\n#DELIM=|\n#DATE=HJD\nX CYG|2455000.5|9.1|0.01|B|NO|STD|a|na|na|na|1.2|na|X1|na\n"
        "X Cyg|2455001.5|0.3|0.01|B|NO|DIF|a|na|na|na|1.2|na|X1|na\n",
        (2455000.5, 9.1, 0.01, "B"),
        {"differential among standard magnitudes": 1},
    ),
    (
        "vstar",
        "#DELIM=space\n#FIELDS=mag,time,magerr\n#DATEADD=2450000\n#FILTER=V\n11.5 9000.5 0.002\n11.6 9000.6 0.002\n",
        (2459000.5, 11.5, 0.002, "V"),
        {},
    ),
    (
        "m15",
        ";; MJD\tetburst\tmag\t-emag\t+emag\tlimmag\tfilter\timagename\n59000.4\t0.1\t15.9\t15.88\t15.92\t20\tV\ta\n",
        (2459000.9, 15.9, 0.02, "V"),
        {},
    ),
]


@pytest.mark.parametrize(("format", "text", "first", "left_out"), SAMPLES, ids=[sample[0] for sample in SAMPLES])
def test_text_formats(format, text, first, left_out):
    curve = read_lightcurve(io.StringIO(text))
    assert (curve.meta["format"], curve.meta["left_out"]) == (format, left_out)
    assert_allclose([curve.time.jd[0], curve["mag"].value[0], curve["mag_err"].value[0]], first[:3], rtol=0, atol=1e-6)
    assert (curve["band"][0] if "band" in curve.colnames else None) == first[3]


def test_time_systems_and_magnitude_systems():
    curves = {format: read_lightcurve(io.StringIO(text)) for format, text, *_ in SAMPLES}
    systems = {
        name: (curves[name].time.scale, curves[name].meta["time_reference"]) for name in ("ogle", "gaia", "atlas")
    }
    assert systems == {"ogle": ("utc", "heliocentric"), "gaia": ("tcb", "barycentric"), "atlas": ("utc", "geocentric")}
    assert curves["ztf"].meta["mag_system"] == {"g": "AB", "r": "AB"}


def test_atlas_difference_photometry_stays_in_flux():
    curve = read_lightcurve(io.StringIO(ATLAS + "58000.1 17.0 0.05 575 26 o 0 19\n58001.1 -17.0 0.05 -575 26 o 0 19\n"))
    assert list(curve["flux"]) == [575 * u.uJy, -575 * u.uJy]


def test_tess_fits(tmp_path):
    flux = {name: np.array([10, 11, 12, 13], "f4") * scale for name, scale in (("SAP_FLUX", 2), ("PDCSAP_FLUX", 1))}
    errors = {f"{name}_ERR": values / 100 for name, values in flux.items()}
    unit = fits.table_to_hdu(
        Table({"TIME": [1400.5, np.nan, 1400.7, 1400.8], **flux, **errors, "QUALITY": [0, 0, 128, 256]})
    )
    unit.header.update(
        BJDREFI=2457000, BJDREFF=0.0, TIMESYS="TDB", TIMEREF="SOLARSYSTEM", TUNIT3="e-/s", TELESCOP="TESS"
    )
    unit.writeto(path := tmp_path / "lc.fits")
    curve = TimeSeries.read(path, format="astropips")
    assert (curve.time.jd[0], curve.time.scale, curve["band"][0]) == (2458400.5, "tdb", "TESS")
    assert list(curve["flux"]) == [10 * u.electron / u.s, 13 * u.electron / u.s]
    assert_allclose(read_lightcurve(path, value_column="sap_flux")["flux_err"].value, [0.2, 0.26])
    path.write_bytes(path.read_bytes()[:-2870])
    with pytest.raises(ValueError, match="truncated"):
        read_lightcurve(path)


T, Y, DY = observe()
TIME = Time(59000 + T, format="mjd", scale="tdb")


@pytest.mark.parametrize("format", ["ascii.ecsv", "fits", "parquet", "votable", "ascii.ipac", "ascii.mrt"])
def test_tables_that_astropy_writes(format, tmp_path):
    times = {"time": TIME} if format in ("ascii.ecsv", "fits", "parquet") else {"MJD": TIME.mjd}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        QTable({**times, "Flux": Y * u.mJy, "e_Flux": DY * 1000 * u.uJy}).write(tmp_path / "table", format=format)
    curve = read_lightcurve(tmp_path / "table")
    assert_allclose(curve.time.mjd, TIME.mjd, rtol=0, atol=1e-8)
    assert curve.time.scale == ("tdb" if "time" in times else "utc")
    assert u.allclose(curve["flux_err"], DY * u.mJy)


def lightkurve_curve():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("lightkurve").LightCurve(time=TIME, flux=(10 ** (-0.4 * (Y - 15))).astype("f4"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: BinnedTimeSeries(time_bin_start=TIME, time_bin_size=np.ones(80) * u.s, data={"mag": Y, "mag_err": DY}),
        lambda: Table({"HJD": TIME.jd, "V": Y, "err": DY}),
        lambda: pd.DataFrame({"when": TIME.utc.datetime64, "Magnitude": Y}),
        lambda: pd.Series(
            Y, index=pd.DatetimeIndex(TIME.utc.datetime64, tz="UTC").tz_convert("Asia/Tokyo"), name="mag"
        ),
        lightkurve_curve,
    ],
)
def test_objects_in_memory(make):
    assert_allclose(find_period(make()).period.to_value(u.day), PERIOD, rtol=1e-4)
    assert_allclose(as_lightcurve(make()).time.jd, TIME.jd, rtol=0, atol=1e-3)


def test_single_precision_dates_in_a_file_are_refused_by_the_search():
    with pytest.raises(ValueError, match="float32"):
        find_period(Table({"JD": TIME.jd.astype("f4"), "mag": Y, "err": DY}))


def test_real_files(real_data):
    for row in Table.read(real_data / "formats/expected.csv"):
        curve = read_lightcurve(real_data / "formats" / row["file"])
        assert row["min_rows"] <= len(curve) <= row["max_rows"], row["file"]
        assert -0.01 < curve.time.jd[0] - row["first_jd"] < 0.2, row["file"]
        if row["period"]:
            assert_allclose(find_period(curve).period.value, row["period"], rtol=5e-3, err_msg=row["file"])
