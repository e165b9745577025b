// The least-squares Fourier series of a fold. It runs in the browser, so that a page needs no Python.

const RIDGE = 1e-6; // Of the total weight, times the cube of the harmonic: enough to tame gaps in phase.

function unpack(text, Type) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Type(bytes.buffer);
}

export function unpackSpectrum(spectrum) {
  return { ...spectrum, levels: unpack(spectrum.levels, Uint8Array) };
}

export function unpackPoints(packed) {
  const points = { ...packed, t: unpack(packed.t, Float64Array) };
  for (const name of ["y", "dy", "band", "trend", "weight"]) points[name] = unpack(packed[name], Float32Array);
  points.rows = Array.from(points.y.keys()).filter((row) => !Number.isNaN(points.y[row]));
  [points.first, points.last] = extent(points.rows, points.t);
  points.typicalError = Float32Array.from(points.rows, (row) => points.dy[row]).sort()[points.rows.length >> 1];
  points.hasTrend = points.trend.some((value) => value !== 0);
  return points;
}

export function extent(rows, values) {
  let [low, high] = [Infinity, -Infinity];
  for (const row of rows) {
    if (values[row] < low) low = values[row];
    if (values[row] > high) high = values[row];
  }
  return [low, high];
}

// Solve by Cholesky's method, in place. Returns the part of chi-square that the solution explains.
function solve(matrix, right) {
  const size = right.length;
  let explained = 0;
  for (let i = 0; i < size; i++) {
    for (let j = 0; j <= i; j++) {
      let sum = matrix[i][j];
      for (let k = 0; k < j; k++) sum -= matrix[i][k] * matrix[j][k];
      matrix[i][j] = i === j ? Math.sqrt(Math.max(sum, 1e-300)) : sum / matrix[j][j];
    }
    for (let k = 0; k < i; k++) right[i] -= matrix[i][k] * right[k];
    right[i] /= matrix[i][i];
    explained += right[i] ** 2;
  }
  for (let i = size - 1; i >= 0; i--) {
    for (let k = i + 1; k < size; k++) right[i] -= matrix[k][i] * right[k];
    right[i] /= matrix[i][i];
  }
  return explained;
}

// Fit a mean, then the cosine and sine of each harmonic. Products of harmonics come from the sums of 2 K of them.
export function fitSeries(points, values, rows, frequency, wanted) {
  const terms = Math.max(0, Math.min(wanted, Math.floor((rows.length - 2) / 2)));
  const [cosines, sines, right] = [0, 1, 2].map(() => new Float64Array(2 * terms + 1));
  for (const row of rows) {
    const angle = 2 * Math.PI * ((points.t[row] * frequency) % 1);
    const [cos1, sin1, value] = [Math.cos(angle), Math.sin(angle), values[row]];
    let cos = points.weight[row];
    let sin = 0;
    cosines[0] += cos;
    right[0] += cos * value;
    for (let k = 1; k <= 2 * terms; k++) {
      const next = cos * cos1 - sin * sin1;
      sin = sin * cos1 + cos * sin1;
      cos = next;
      cosines[k] += cos;
      sines[k] += sin;
      if (k <= terms) {
        right[2 * k - 1] += cos * value;
        right[2 * k] += sin * value;
      }
    }
  }
  const matrix = Array.from(right, (_, i) =>
    Array.from({ length: i + 1 }, (_, j) => {
      const [a, b, sineA, sineB] = [Math.ceil(i / 2), Math.ceil(j / 2), i > 0 && i % 2 === 0, j > 0 && j % 2 === 0];
      if (sineA !== sineB) return (sines[a + b] + (sineA ? 1 : -1) * sines[a - b]) / 2;
      return (cosines[a - b] + (sineA ? -1 : 1) * cosines[a + b]) / 2 + (i === j ? RIDGE * a ** 3 * cosines[0] : 0);
    }),
  );
  const explained = solve(matrix, right);
  return { coefficients: right, explained };
}

export function evaluate(coefficients, phase) {
  const [cos1, sin1] = [Math.cos(2 * Math.PI * phase), Math.sin(2 * Math.PI * phase)];
  let [total, cos, sin] = [coefficients[0], 1, 0];
  for (let k = 1; k < coefficients.length; k += 2) {
    const next = cos * cos1 - sin * sin1;
    sin = sin * cos1 + cos * sin1;
    cos = next;
    total += coefficients[k] * cos + coefficients[k + 1] * sin;
  }
  return total;
}

// Climb to the best frequency within reach of a guess, on ever finer grids. `bands` has the rows of each band.
export function refine(points, values, bands, guess, reach, terms) {
  const merit = (frequency) =>
    bands.reduce((sum, rows) => sum + fitSeries(points, values, rows, frequency, terms).explained, 0);
  const span = points.last - points.first;
  let best = guess;
  for (let width = reach; width * span > 1e-3; ) {
    const count = Math.min(Math.max(Math.ceil(2 * width * span * terms), 3), 100);
    const trials = Array.from({ length: 2 * count + 1 }, (_, i) => best + (width * (i - count)) / count);
    const merits = trials.map((frequency) => (frequency > 0 ? merit(frequency) : -Infinity));
    best = trials[merits.indexOf(Math.max(...merits))];
    width /= count;
  }
  return best;
}
