"""Read a CSV file of a million rows, beside pandas. Needs Linux."""

import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

MEASURE = """
import resource, sys, time
import pyarrow.compute, pyarrow.csv
from {module} import {function} as read
start = time.perf_counter()
read(sys.argv[1])
print(f"{function}: {{time.perf_counter() - start:.2f}} s,", resource.getrusage(0).ru_maxrss // 1024, "MB")
"""

if __name__ == "__main__":
    rng, rows = np.random.default_rng(0), 1_000_000
    columns = {"mjd": (59000 + np.arange(rows) / 720).round(7), "mag": rng.normal(15, 0.1, rows).round(4)}
    columns |= {"mag_err": rng.uniform(0.01, 0.02, rows).round(4), "band": rng.choice(["g", "r"], rows)}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(columns).to_csv(path := f"{folder}/star.csv", index=False)
        del columns
        for module, function in (("pandas", "read_csv"), ("astropipspkg", "read_lightcurve")):
            subprocess.run([sys.executable, "-c", MEASURE.format(module=module, function=function), path], check=True)
