"""What formats say of their times, positions and rows, which a reader could pass over. Every file here is made up."""

import io

import astropy.units as u
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries, TimeSeries
from numpy.testing import assert_allclose

from astropipspkg import find_period, read_lightcurve, simulate
from astropipspkg.exceptions import DataWarning
from astropipspkg.io import as_lightcurve, join_lightcurves
from astropipspkg.oc import read_timings
from astropipspkg.preparation import to_magnitudes

pytestmark = pytest.mark.filterwarnings("ignore::astropipspkg.exceptions.DataWarning")
SECOND = 1 / 86400


def read(text, **options):
    return read_lightcurve(io.StringIO(text), **options)


def fits_of(columns, **cards):
    unit = fits.table_to_hdu(Table(columns))
    unit.header.update(cards)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def parquet_of(columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize(
    ("name", "zero", "reference", "scale"),
    [
        *((name, 0, "heliocentric", "utc") for name in ("Date (HJD)", "JD (Hel.)", "JD_helio", "Hel. J.D.", "HelJD")),
        *((name, 0, "heliocentric", "utc") for name in ("time_hjd", "Heliocentric Julian Date", "JDHEL", "JD hel")),
        *((name, 0, "barycentric", "tdb") for name in ("Date [BJD]", "JD (barycentric)", "JD_bary", "mid_BJD")),
        ("MJD (helio)", 2400000.5, "heliocentric", "utc"),
        ("MJD_BARY", 2400000.5, "barycentric", "tdb"),
        ("Time (BJD_UTC)", 0, "barycentric", "utc"),
        ("Time [BTJD]", 2457000, "barycentric", "tdb"),
        ("Date (MJD)", 2400000.5, "geocentric", "utc"),
        ("JD (geocentric)", 0, "geocentric", "utc"),
        ("JD (not heliocentric)", 0, "geocentric", "utc"),
        ("time", 0, None, "utc"),
    ],
)
def test_the_name_of_a_column_tells_its_system(name, zero, reference, scale):
    curve = read(f"{name},mag,err\n{2459000.25 - zero},15,0.1\n{2459001.25 - zero},15.1,0.1\n")
    assert (curve.meta["time_reference"], curve.time.scale, curve.time[0].jd) == (reference, scale, 2459000.25)


def test_a_plain_jd_gives_way_to_what_else_is_said():
    rows = "JD,mag,err\n2459000.5,15,0.1\n2459001.5,15.1,0.1\n"
    assert read("# Times are heliocentric.\n" + rows).meta["time_reference"] is None
    assert read("# Heliocentric velocity: 12 km/s\n" + rows).meta["time_reference"] == "geocentric"
    told = read(rows, time_reference="barycentric")
    assert (told.meta["time_reference"], told.time.scale) == ("barycentric", "tdb")
    table = Table.read(rows, format="ascii.csv")
    table["JD"].description = "Heliocentric Julian date"
    assert as_lightcurve(table).meta["time_reference"] == "heliocentric"


@pytest.mark.parametrize(
    "text",
    [
        "# Requested input R.A. = 150.000000 degrees\n# Requested input Dec. = -0.500000 degrees\n"
        " jd, zpdiff, forcediffimflux, forcediffimfluxunc\n 2459000.5 26 5 1\n 2459001.5 26 6 1\n",
        "#cra=   10.000000  10:00:00.0\n#cdec=  -0.500000 -00:30:00.0\n#ra= 10.00001\n#dec= -0.5\n"
        "#  HJD  MAG_0  MER_0 GRADE FRAME\n 2000.5 9.1 0.03 A 11\n 2001.5 9.3 0.03 A 12\n",
        "# RA: 10h 00m 00.00s (150.0)\n# DE: -00° 30' 00.00\" (-0.5)\n"
        "JD V-C s1\n2459000.5 -0.1 0.01\n2459000.6 -0.2 0.01\n",
        "SNID: 1\nRA: 150.0 deg\nDECL: -0.5 deg\n"
        "VARLIST: MJD BAND FLUXCAL FLUXCALERR\nOBS: 61000 g 10 9\nOBS: 61001 g 11 9\n",
        "# RA = 10:00:00.0  Dec = -00:30:00\nmjd mag err\n59000 15 0.1\n59001 15.1 0.1\n",
        "# ra (hours): 10.0, dec (deg): -0.5\nmjd mag err\n59000 15 0.1\n59001 15.1 0.1\n",
        "JD_UTC,rel_flux_T1,RA_T1,DEC_T1\n2459000.5,1.0,10.0,-0.5\n2459000.6,1.1,10.0,-0.5\n",
        "i:jd,i:magpsf,i:sigmapsf,i:fid,i:ra,i:dec\n2459000.5,18,0.1,1,150,-0.5\n2459001.5,18.1,0.1,1,150,-0.5\n",
        "midpointMjdTai,psfFlux,psfFluxErr,coord_ra,coord_dec\n61000,5,1,150,-0.5\n61001,6,1,150,-0.5\n",
        "mjd,mag,err,RAJ2000,DEJ2000\n59000,15,0.1,10 00 00.0,-00 30 00\n59001,15.1,0.1,10 00 00.0,-00 30 00\n",
        "mjd,mag,err,ra,dec\n59000,15,0.1,-999,-999\n59001,15.1,0.1,150,-0.5\n59002,15.2,0.1,n.a.,\n",
    ],
)
def test_a_position_is_found_wherever_a_file_states_it(text):
    curve = read(text)
    assert_allclose([curve.meta["ra"], curve.meta["dec"]], [150, -0.5])
    assert not curve.meta["left_out"]


def test_a_fits_header_gives_the_stars_position_before_the_telescopes():
    columns = {"MJD": [59000.0, 59001], "MAG": [15, 15.1]}
    meta = read_lightcurve(fits_of(columns, RA=151.0, DEC=1.0, RA_OBJ=150.0, DEC_OBJ=-0.5, OBJECT="XY Sex")).meta
    assert (meta["ra"], meta["dec"], meta["name"]) == (150, -0.5, "XY Sex")
    with pytest.warns(DataWarning, match="out of range"):
        assert "ra" not in read_lightcurve(fits_of(columns, RA=-999.0, DEC=-999.0)).meta


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("mjd,mag,magerr,catflags,exptime\n59000,15,0.1,0,60\n59001,16,0.1,0,60\n", 30),
        ("hjd,mjd,mag,magerr,catflags\n2459000.5,59000,15,0.1,0\n2459001.5,59001,16,0.1,0\n", 0),
        ("jd,magpsf,sigmapsf,fid,exptime\n2459000.5,18,0.1,1,90\n2459001.5,19,0.1,1,90\n", 45),
    ],
)
def test_ztf_times_are_mid_exposure(text, seconds):
    assert read(text).time[0].jd == pytest.approx(2459000.5 + seconds * SECOND, abs=1e-8)


def test_times_of_bins_are_their_middles(tmp_path):
    columns, zero = {"TIME": [1000.0, 2000], "RATE": [5.0, 6]}, Time(59000, format="mjd", scale="tt")
    cards = {"MJDREF": 59000.0, "TIMESYS": "TT", "TIMEDEL": 1000.0}
    for place, seconds in ((0.0, 1500), (0.5, 1000), (1.0, 500)):
        assert (read_lightcurve(fits_of(columns, TIMEPIXR=place, **cards)).time[0] - zero).sec == pytest.approx(seconds)
    own = read_lightcurve(fits_of(columns | {"TIMEDEL": [10.0, 20]}, TIMEPIXR=0.0, **cards))
    assert_allclose((own.time - zero).sec, [1005, 2010])
    binned = BinnedTimeSeries(time_bin_start=zero, time_bin_size=100 * u.s, n_bins=2, data={"flux": [5.0, 6]})
    binned.write(tmp_path / "binned.ecsv")
    assert_allclose((read_lightcurve(tmp_path / "binned.ecsv").time - zero).sec, [50, 150], atol=1e-3)


def test_hats_barycentric_times_are_utc():
    curve = read("rjd,bjd,aie_000,atf_000\n55250.5,2455250.505,0.01,12.1\n55251.5,2455251.505,0.01,12.2\n")
    assert (curve.meta["time_reference"], curve.time.scale) == ("barycentric", "utc")


def test_alcdef_sessions_share_one_footing():
    block = "STARTMETADATA\nOBJECTNAME=Rock\nLTCAPP={}\n{}ENDMETADATA\nDATA={}|13.1|0.02\nENDDATA\n"
    applied = block.format("AVERAGE", "LTCDAYS=-0.01\n", 2455001.49)
    curve = read(block.format("NONE", "LTCDAYS=-0.01\n", 2455000.5) + applied)
    assert_allclose(curve.time.jd, [2455000.49, 2455001.49], rtol=0, atol=1e-8)
    assert curve.meta["time_reference"] == "target"
    with pytest.warns(DataWarning, match="light time"):
        read(block.format("NONE", "", 2455000.5) + applied)


def test_each_directive_holds_for_the_rows_below_it():
    text = "#NAME=X\n#DATE=HJD\n#FILTER=V\n2459000.1,10.1,0.01\n#FILTER=B\n#MAGSHIFT=1\n2459000.2,10.2,0.01\n"
    curve = read(text + "# A note\n2459000.3,10.3,0.01\n#FILTER=V\n#MAGSHIFT=0\n2459000.4,10.4,0.01\n")
    assert curve["band"].tolist() == list("VBBV")
    assert_allclose(curve["mag"].value, [10.1, 11.2, 11.3, 10.4])
    with pytest.raises(ValueError, match="2 stars"):
        read(text + "#NAME=Y\n2459000.3,12,0.01\n")
    with pytest.raises(ValueError, match="kinds of date"):
        read(text + "#DATE=JD\n2459000.3,12,0.01\n")
    night = "JD V-C s1\nAperture: 7, Filter: {}, JD: geocentric\n{} 0.1 0.01\n{} 0.2 0.01\n"
    pasted = night.format("V", 2459000.1, 2459000.2) + "# Filter: R\n2459001.1 0.3 0.01\n"
    assert read(pasted)["band"].tolist() == list("VVR")


def test_a_date_may_be_a_spreadsheets_number():
    with pytest.warns(DataWarning, match="spreadsheet"):
        assert read("Date,mag,err\n45294.875,10,0.1\n45295.875,11,0.1\n").time[0].isot == "2024-01-03T21:00:00.000"
    for name, days in (("MJD", 45294.875), ("Date (MJD)", 45294.875), ("Date", 59000.5)):
        assert read(f"{name},mag,err\n{days},10,0.1\n{days + 1},11,0.1\n").time[0].mjd == days


def visits(*days, **more):
    row = {"diaObjectId": 7, "band": "g", "scienceFluxErr": 9.0, "timeWithdrawnMjdTai": None}
    return [row | {"midpointMjdTai": 61000.0 + day, "scienceFlux": 900.0 + day} | more for day in days]


def test_a_visit_in_several_alerts_is_one_point_as_the_last_has_it():
    later = visits(0, scienceFlux=950.0) + visits(1, timeWithdrawnMjdTai=61009.0) + visits(2, 3)
    curve = read_lightcurve(parquet_of({"prvDiaForcedSources": [visits(0, 1, 2), later]}))
    assert curve["flux"].value.tolist() == [950, 902, 903]
    assert curve.meta["left_out"] == {"withdrawn": 2, "repeated": 2}


def test_an_alert_without_forced_photometry_gives_its_detections():
    history = pa.array([visits(0, 1)])
    alert = {"diaSource": visits(2), "prvDiaSources": history, "prvDiaForcedSources": pa.array([None], history.type)}
    assert read_lightcurve(parquet_of(alert))["flux"].value.tolist() == [900, 901, 902]
    assert len(read_lightcurve(parquet_of(alert | {"prvDiaSources": alert["prvDiaForcedSources"]}))) == 1


def test_alerce_gives_the_whole_star_under_its_new_names():
    curve = read(
        "mjd,fid,mag,e_mag,mag_corr,e_mag_corr,e_mag_corr_ext\n59000,1,19,0.1,16,100,0.02\n59001,1,18,0.1,16.1,0.01,0.02\n"
    )
    assert (curve["mag"].value.tolist(), curve["mag_err"].value.tolist()) == ([16, 16.1], [0.02, 0.01])


def test_a_neighbour_in_the_reference_image_is_not_added():
    fink = "jd,magpsf,sigmapsf,fid,isdiffpos,magnr,distnr\n2459000.5,19,0.1,1,t,14,9\n2459001.5,19,0.1,2,t,19,0.2\n"
    with pytest.warns(DataWarning, match="In 1 of 2 rows"):
        assert_allclose(read(fink)["mag"].value, [19, 19 - 2.5 * np.log10(2)])
    forced = "jd,zpdiff,forcediffimflux,forcediffimfluxunc,nearestrefmag,dnearestrefsrc\n"
    assert_allclose(read(forced + "2459000.5,23.9,5,1,14,9\n2459001.5,23.9,5,1,23.9,0.2\n")["flux"].value, [5, 6])


def snana(zero_point, flux, start):
    rows = "".join(f"OBS: {start + day} g {flux} {flux / 100}\n" for day in range(3))
    return read(f"SNID: 1\n{zero_point}VARLIST: MJD BAND FLUXCAL FLUXCALERR\n{rows}")


def test_zero_points_are_read_and_survive_a_join():
    new, old = snana("ZP_FLUXCAL: 31.40\n", 1000, 61000), snana("", 10 ** (0.4 * (27.5 - 23.9)), 61010)
    rubin = read("midpointMjdTai,band,psfFlux,psfFluxErr\n61020,g,1000,9\n61021,g,1000.001,9\n")
    rate = {"flux": np.full(9, 5e4) * u.electron / u.s, "band": ["g"] * 9}
    bare = TimeSeries(time=Time(61030 + np.arange(9), format="mjd"), data=rate)
    for curves in ([new, old], [old, new], [old, rubin], [bare, old], [bare, to_magnitudes(old)]):
        joined = join_lightcurves(curves)
        assert_allclose((joined if "mag" in joined.colnames else to_magnitudes(joined))["mag"].value, 23.9, atol=1e-3)
        assert joined.meta["name"] == "1"


def test_bare_velocities_keep_every_row():
    rng = np.random.default_rng(0)
    for swing, level in ((56, -5), (4, 10), (110, 0)):
        rows = np.c_[
            50000.5 + np.arange(250), np.round(level + swing * np.sin(np.arange(250))), rng.uniform(4, 10, 250)
        ]
        with pytest.warns(DataWarning, match="fluxes or velocities"):
            assert len(read("".join(f"{t} {v} {e:.1f}\n" for t, v, e in rows))) == 250


@pytest.mark.parametrize("types", ["---\t----\t-----", "N\tN\tN"])
def test_rdb_velocities(types):
    curve = read(f"jdb\tvrad\tsvrad\n{types}\n55000.25\t30.1\t2.0\n55001.25\t-99.0\t2.0\n")
    assert (curve["velocity"].value.tolist(), curve.time[0].jd) == ([30.1, -99], 2455000.25)
    assert curve.meta["time_reference"] == "barycentric"


def sector(start, kind, step=1 / 48):
    t = start + np.arange(0, 6, step)
    flux = np.random.default_rng(start).normal(1 + 0.01 * np.sin(2 * np.pi * t / 0.7), 1e-3)
    cards = {"TELESCOP": "TESS", "BJDREFI": 2457000, "OBJECT": "TIC 1", "RA_OBJ": 150.0, "DEC_OBJ": 12.0}
    if kind == "qlp":
        return fits_of({"TIME": t, "SAP_FLUX": flux, "KSPSAP_FLUX": flux, "KSPSAP_FLUX_ERR": 0 * t + 1e-3}, **cards)
    cards |= {"TUNIT2": "e-/s", "TUNIT3": "e-/s"}
    return fits_of({"TIME": t, "PDCSAP_FLUX": 9e3 * flux, "PDCSAP_FLUX_ERR": 0 * t + 9}, **cards)


def test_products_in_any_units_join():
    spoc, qlp = read_lightcurve(sector(2000, "spoc")), read_lightcurve(sector(2007, "qlp"))
    ppm = qlp.copy()
    ppm["flux"], ppm["flux_err"] = (qlp["flux"] - 1).to(u.Unit(1e-6)), qlp["flux_err"].to(u.Unit(1e-6))
    for curves in ([spoc, qlp], [qlp, spoc], [ppm, spoc], [Table(spoc), qlp]):
        joined = join_lightcurves(curves)
        assert (len(joined), joined.meta["name"], joined.meta["ra"]) == (576, "TIC 1", 150)
        assert np.std(joined["flux"].value) == pytest.approx(0.0071, rel=0.05)
        assert np.median(joined["flux_err"].value) == pytest.approx(1e-3, rel=0.05)
    with pytest.raises(ValueError, match="do not share a calibration"):
        join_lightcurves([spoc, qlp], offsets=False)


def test_the_same_photons_count_once():
    with pytest.warns(DataWarning, match="more than one file"):
        joined = read_lightcurve([sector(2000, "qlp"), sector(2003, "spoc", step=1 / 720)])
    assert len(joined) == 6 * 720 + 3 * 48
    alert = read("jd,magpsf,sigmapsf,fid\n2459000.5,18,0.1,1\n2459001.5,18.2,0.1,1\n")
    forced = read(
        "jd,zpdiff,forcediffimflux,forcediffimfluxunc,filter\n2459001.5,26,1300,90,ZTF_g\n2459002.5,26,1400,90,ZTF_g\n"
    )
    assert len(join_lightcurves([alert, forced])) == 3
    observers = [read(f"jd,mag,err\n2459000.5,{mag},0.1\n2459001.5,{mag + 1},0.1\n") for mag in (10, 10.1)]
    assert len(join_lightcurves(observers)) == 4


def test_a_search_takes_a_list_or_a_collection():
    lightkurve = pytest.importorskip("lightkurve")
    curves = []
    for start, level in ((2000, 9e3 * u.electron / u.s), (2007, 1 * u.one)):
        t = start + np.arange(0, 6, 1 / 48)
        flux = np.random.default_rng(start).normal(1 + 0.01 * np.sin(2 * np.pi * t / 0.7), 1e-3) * level
        errors = {"flux_err": np.full(t.size, 1e-3) * level} if start == 2000 else {}
        meta = {"OBJECT": "TIC 1", "RA": 150.0, "DEC": 12.0}
        curves.append(lightkurve.LightCurve(time=Time(t, format="btjd"), flux=flux, meta=meta, **errors))
    collection = lightkurve.LightCurveCollection(curves)
    meta = join_lightcurves(collection).meta
    assert (meta["name"], meta["ra"], meta["time_reference"]) == ("TIC 1", 150, "barycentric")
    result = find_period(collection)
    assert (result.period.value, result.n_points) == (pytest.approx(0.7, rel=1e-3), 576)
    star = simulate.from_model(simulate.rrab_shape, 0.5668, snr=20, seed=1)
    assert find_period([star[::2], Table(star[1::2])]).period.value == pytest.approx(0.5668, rel=1e-3)


@pytest.mark.parametrize(
    "header",
    [
        "# Heliocentric correction applied\nJD",
        "# JD mag err (JD is heliocentric)\nJD",
        "JD (corrected)",
        "JD_SSB",
        "JD\u2609",
    ],
)
def test_times_that_may_be_corrected_are_not_corrected_again(header):
    text = f"# RA = 150, Dec = 12\n{header},mag,err\n2459000.5,15,0.001\n2459001.5,15.1,0.001\n"
    assert read(text).meta["time_reference"] != "geocentric"
    assert read_timings(io.StringIO(text)).meta["time_reference"] != "geocentric"


@pytest.mark.parametrize(
    "header",
    [
        "RA = 10 00.0\n# Dec = -00 30",
        "RA = 10h00m, Dec = -0d30m",
        "RA = 2.6179939 rad, Dec = -0.5 deg",
        "RA [deg] = 150 (J2000)\n# Dec [deg] = -0.5",
        "Comparison star: RA = 10.1, Dec = 5.0\n# RA = 150, Dec = -0.5",
    ],
)
def test_a_position_is_read_whole_or_not_at_all(header):
    meta = read(f"# {header}\nmjd,mag,err\n59000,15,0.1\n59001,15.1,0.1\n").meta
    assert_allclose([meta["ra"], meta["dec"]], [150, -0.5], rtol=1e-6)
    with pytest.warns(DataWarning, match="cannot be read"):
        assert "ra" not in read("# RA = 10 x 00, Dec = 0.5-\nmjd,mag,err\n59000,15,0.1\n59001,15.1,0.1\n").meta


def test_each_alert_has_its_own_best_history_and_withdrawals_reach_other_files():
    forced = pa.array([visits(0, 1), None])
    alerts = {"prvDiaSources": [visits(0), visits(5, 6, diaObjectId=8)], "prvDiaForcedSources": forced}
    assert [len(read_lightcurve(parquet_of(alerts), star=star)) for star in (7, 8)] == [2, 2]
    later = visits(0, 2) + visits(1, timeWithdrawnMjdTai=61009.0)
    files = [parquet_of({"prvDiaForcedSources": [history]}) for history in (visits(0, 1), later)]
    assert read_lightcurve(files)["flux"].value.tolist() == [900, 902]


def test_a_join_adds_up_no_exposure_twice_and_drops_none_of_one_file():
    lightkurve = pytest.importorskip("lightkurve")
    spoc = read_lightcurve(sector(2000, "spoc"))
    theirs = lightkurve.LightCurve(time=Time(spoc.time.jd - 2457000, format="btjd"), flux=spoc["flux"] * 1.01)
    assert [len(join_lightcurves(curves)) for curves in ([spoc, theirs], [theirs, theirs.normalize()])] == [288, 288]
    estimates = read("jd,mag\n2459000.5,5.1\n2459000.5,5.1\n2459001.5,5.3\n")
    assert len(join_lightcurves([estimates, read("jd,mag\n2459002.5,5.2\n2459003.5,5.4\n")])) == 5


def test_fluxes_about_zero_join_magnitudes_as_shares():
    t = np.arange(50.0)
    mag = TimeSeries(time=Time(59000 + t, format="mjd"), data={"mag": (12 + 0.001 * np.sin(t)) * u.mag})
    shares = TimeSeries(time=Time(59100 + t, format="mjd"), data={"flux": -0.001 * np.sin(t)}, meta={"ra": np.nan})
    joined = join_lightcurves([mag, shares])
    assert (len(joined), np.ptp(joined["mag"].value)) == (100, pytest.approx(0.002, rel=0.15))
    differences = TimeSeries(time=mag.time, data={"flux": (30 + 100 * np.sin(t)) * u.uJy})
    with pytest.raises(ValueError, match="scatter about zero"):
        join_lightcurves([differences, shares])


def test_what_changes_along_a_file_is_followed():
    assert read("mjd mag\n# Filter: V\n59000 1\n59001 2\n# Filter: B\n59002 3\n")["band"].tolist() == list("VVB")
    curve = read("MJD,FLUXCAL,FLUXCALERR,ZP_FLUXCAL\n61000,10,1,27.5\n61001,100,10,30\n")
    assert_allclose([*curve["flux"].value, curve.meta["zero_point"]], [10, 10, 27.5])
