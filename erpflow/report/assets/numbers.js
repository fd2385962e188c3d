// Formats numbers as number_format.py does, and computes geometry as figures/plots.py does.

const minus = (text) => text.replace("-", "−");

/** Python rounds a tie to the even digit: 531.25 is 531.2, and 93.75 is 93.8. */
function formatTime(ms) {
  const tenths = Math.abs(ms % 1) === 0.25 ? Math.trunc(ms * 10) : (ms * 10).toFixed(0);
  return `${minus(String(tenths / 10))} ms`;
}

function formatNumber(value) {
  if (Number.isNaN(value)) return "no value";
  return minus(value !== 0 && Math.abs(value) < 0.1 ? value.toPrecision(2) : value.toFixed(2));
}

const formatP = (p) => (p < 1e-4 ? "< 0.0001" : `= ${Number(p.toPrecision(3))}`);
const indices = (count) => Array.from({length: count}, (_, index) => index);
const rowOf = (values, row, length) => values.subarray(row * length, (row + 1) * length);

/** Return the index with the least cost, or -1 if every cost is NaN. */
function cheapest(count, cost) {
  let [best, least] = [-1, Infinity];
  for (let index = 0; index < count; index++) {
    if (cost(index) < least) [best, least] = [index, cost(index)];
  }
  return best;
}

const nearestSample = (times, x) => cheapest(times.length, (index) => Math.abs(times[index] - x));

/** Return the time at which a sample's cell of the raster begins. */
function edgeOf(times, sample) {
  const step = times.length > 1 ? (times.at(-1) - times[0]) / (times.length - 1) : 1;
  return times[0] + (sample - 0.5) * step;
}

/** Return the vertices of a waveform. A single sample becomes a dash, or it would not be seen. */
function trace(times, values) {
  if (times.length > 1) return [times, Array.from(values)];
  return [[times[0] - 0.3, times[0] + 0.3], [values[0], values[0]]];
}

/** Return the [start, stop) of each run of indices that pass the test. */
function stretches(count, test) {
  const found = [];
  for (let index = 0; index < count; index++) {
    if (!test(index)) continue;
    if (found.at(-1)?.[1] === index) found.at(-1)[1]++;
    else found.push([index, index + 1]);
  }
  return found;
}

/** Return the edges between marked and unmarked cells of the raster, as segments. */
function outlines(marks, rows, times) {
  const isMarked = (row, sample) =>
    row >= 0 && row < rows && sample >= 0 && sample < times.length && marks[row * times.length + sample] > 0;
  const segments = {x0: [], y0: [], x1: [], y1: []};
  const add = (...ends) => Object.values(segments).forEach((column, i) => column.push(ends[i]));
  for (let row = 0; row <= rows; row++) {
    const y = 0.5 - row;
    for (const [start, stop] of stretches(times.length, (s) => isMarked(row, s) !== isMarked(row - 1, s))) {
      add(edgeOf(times, start), y, edgeOf(times, stop), y);
    }
    for (const sample of stretches(times.length, (s) => isMarked(row, s)).flat()) {
      add(edgeOf(times, sample), y, edgeOf(times, sample), y - 1);
    }
  }
  return segments;
}
