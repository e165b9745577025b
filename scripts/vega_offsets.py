"""Compute the AB magnitude of Vega in each passband that has a name, and write the package's table of them."""

import numpy as np
from astropy.io import fits
from surveys import ROOT, data_folder

from astropipspkg.temperature import load_passband, passband_names

AB_FLUX = 10 ** (-0.4 * 48.6) * 2.99792458e18  # Per angstrom, times the wavelength squared.
# Gaia's magnitudes are defined by ESA's zero points, for AB and for Vega, which rest on another spectrum of Vega.
GAIA = {
    "gaiadr2": {"G": (25.7934, 25.6884), "BP": (25.3806, 25.3514), "RP": (25.1161, 24.7619)},  # Evans et al. 2018.
    "gaiadr3": {
        "G": (25.80104, 25.68737),
        "BP": (25.35396, 25.33854),
        "RP": (25.10398, 24.74790),
    },  # Riello et al. 2021.
}

if __name__ == "__main__":
    vega = fits.getdata(data_folder(__doc__) / "passbands" / "alpha_lyr_stis_011.fits")
    wave, flux = vega["WAVELENGTH"].astype(float), vega["FLUX"].astype(float)
    lines = ["# AB minus Vega, from the CALSPEC spectrum alpha_lyr_stis_011 (Bohlin 2014), by scripts/vega_offsets.py."]
    lines.append("# Those of Gaia are the differences of ESA's zero points.")
    for name in (name for name in passband_names() if "-" in name):
        photons = np.asarray(load_passband(name)(wave)) * wave * np.gradient(wave)
        offset = -2.5 * np.log10(photons @ flux / (photons @ (AB_FLUX / wave**2)))
        family, _, band = name.partition("-")
        lines.append(f"{name},{np.subtract(*GAIA[family][band]) if family in GAIA else offset:.4f}")
    (ROOT / "astropipspkg" / "temperature" / "vega_offsets.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
