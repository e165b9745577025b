"""Time ``power`` beside nifty-ls and astropy, on the same grid and cores."""

import nifty_ls
from astropy.timeseries import LombScargle
from timing import FREQUENCY, median_seconds, star

from astropipspkg import LikelihoodPeriodogram, get_num_threads


def compare(nterms: int, points: int) -> None:
    """Print one row: nanoseconds a frequency, and our largest error."""
    data = star(points)
    # Astropy solves several terms in a Python loop, so it gets a part of the grid.
    part = FREQUENCY if nterms == 1 else FREQUENCY[:10_000]
    ours, nifty = median_seconds(
        lambda: LikelihoodPeriodogram(*data, nterms=nterms).power(FREQUENCY),
        lambda: nifty_ls.lombscargle(*data, fmin=FREQUENCY[0], fmax=FREQUENCY[-1], Nf=FREQUENCY.size, nterms=nterms),
    )
    (astropy,) = median_seconds(lambda: LombScargle(*data, nterms=nterms).power(part), runs=1)
    exact = LombScargle(*data, nterms=nterms).power(FREQUENCY[::1499], method="chi2")
    error = abs(LikelihoodPeriodogram(*data, nterms=nterms).power(FREQUENCY)[::1499] - exact).max()
    each = 1e9 / FREQUENCY.size
    print(
        f"{nterms:5} {points:7} {ours * each:6.0f} {nifty * each:9.0f} {astropy * 1e9 / part.size:8.0f} "
        f"{nifty / ours:15.1f} {error:8.0e}"
    )


if __name__ == "__main__":
    print(f"Nanoseconds a frequency, {get_num_threads()} threads")
    print("terms  points   ours  nifty-ls  astropy  times nifty-ls    error")
    for nterms in (5, 1):
        for points in (60, 600, 20_000):
            compare(nterms, points)
