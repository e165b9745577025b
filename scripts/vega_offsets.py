"""Compute the AB magnitude of Vega in each passband that has a name, and write the package's table of them."""

import numpy as np
from astropy.io import fits
from surveys import ROOT, data_folder

from astropipspkg.temperature import load_passband, passband_names

AB_FLUX = 10 ** (-0.4 * 48.6) * 2.99792458e18  # Per angstrom, times the wavelength squared.

if __name__ == "__main__":
    vega = fits.getdata(data_folder(__doc__) / "passbands" / "alpha_lyr_stis_011.fits")
    wave, flux = vega["WAVELENGTH"].astype(float), vega["FLUX"].astype(float)
    lines = ["# AB minus Vega, from the CALSPEC spectrum alpha_lyr_stis_011 (Bohlin 2014), by scripts/vega_offsets.py."]
    for name in (name for name in passband_names() if "-" in name):
        photons = np.asarray(load_passband(name)(wave)) * wave * np.gradient(wave)
        lines.append(f"{name},{-2.5 * np.log10(photons @ flux / (photons @ (AB_FLUX / wave**2))):.4f}")
    (ROOT / "astropipspkg" / "temperature" / "vega_offsets.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
