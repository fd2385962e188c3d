// Draws the sensors on the head, and the map between them. plot/kit/scalp.py explains the layout.

/** Return the sensors of the chosen channel's type, or of the first type that has positions. */
function sensorGroup(view) {
  const {layout, types} = view.data;
  return layout.groups[types[view.chosen("channel")]] ?? Object.values(layout.groups)[0];
}

/**
 * Set up clicks and tooltips on the head, and return the function that redraws its sensors.
 * With `isMissing`, the head must have the layer of crosses for channels that were not tested.
 */
function sensorPanel(view, describe) {
  const nearest = (x, y) => {
    const group = sensorGroup(view);
    return group.channels[cheapest(group.x.length, (i) => Math.hypot(group.x[i] - x, group.y[i] - y))];
  };
  view.taps.head = (x, y) => view.choose({channel: nearest(x, y)});
  view.tips.head = (x, y) => describe(nearest(x, y));
  return (isMarked, isMissing) => {
    const {x, y, channels} = sensorGroup(view);
    const fill_color = channels.map((channel) => (isMarked(channel) ? "#1f2933" : "white"));
    const chosen = (_, i) => channels[i] === view.chosen("channel");
    const crossed = (_, i) => isMissing?.(channels[i]) && !isMarked(channels[i]);
    const dotted = (_, i) => !crossed(_, i);
    view.fill("sensors", {x: x.filter(dotted), y: y.filter(dotted), fill_color: fill_color.filter(dotted)});
    if (isMissing) view.fill("missing", {x: x.filter(crossed), y: y.filter(crossed)});
    view.fill("ring", {x: x.filter(chosen), y: y.filter(chosen)});
  };
}

/** Invert a matrix by Gauss-Jordan elimination with partial pivoting. */
function invert(matrix) {
  const size = matrix.length;
  const rows = matrix.map((row, i) => Float64Array.of(...row, ...indices(size).map((j) => +(i === j))));
  for (let column = 0; column < size; column++) {
    const pivot = column + cheapest(size - column, (i) => -Math.abs(rows[column + i][column]));
    [rows[column], rows[pivot]] = [rows[pivot], rows[column]];
    const lead = rows[column].map((value) => value / rows[column][column]);
    for (const row of rows) {
      const factor = row[column];
      for (let j = column; j < 2 * size; j++) row[j] -= factor * lead[j];
    }
    rows[column] = lead;
  }
  return rows.map((row) => row.subarray(size));
}

function dot(a, b) {
  let sum = 0;
  for (let i = 0; i < b.length; i++) sum += a[i] * b[i];
  return sum;
}

/** Return the function from values at `sensors` ([x, y] each) to the pixels of a thin-plate spline. */
function thinPlate(sensors, reach, {radius, pixels, smoothing, whole}) {
  const distances = (x, y) => sensors.map(([sx, sy]) => Math.sqrt((x - sx) ** 2 + (y - sy) ** 2));
  const basis = (x, y, away) => [...away.map((d) => (d ? d * d * Math.log(d) : 0)), 1, x, y];
  const top = sensors.map(([x, y]) => basis(x, y, distances(x, y)));
  top.forEach((row, i) => (row[i] += smoothing));
  const bottom = [-3, -2, -1].map((j) => [...top.map((row) => row.at(j)), 0, 0, 0]);
  const inverse = invert([...top, ...bottom]);
  const axis = indices(pixels).map((i) => radius * ((2 * i + 1) / pixels - 1));
  const disc = axis.flatMap((y) => axis.map((x) => (Math.hypot(x, y) <= radius ? [x, y, distances(x, y)] : null)));
  const near = disc.map((pixel) => pixel && Math.min(...pixel[2]) <= reach);
  const isWhole = near.filter(Boolean).length >= whole * disc.filter(Boolean).length;
  const bases = disc.map((pixel, i) => (pixel && (isWhole || near[i]) ? new Float64Array(basis(...pixel)) : null));
  return (values) => {
    const weights = new Float64Array(inverse.map((row) => dot(row, values)));
    return new Float32Array(bases.map((row) => (row ? dot(row, weights) : NaN)));
  };
}

/** Draw one value per channel with `drawMap`, on a colour scale that just holds them. */
function drawValues(view, drawMap, values) {
  const {bars, mapScale} = view.data;
  const own = sensorGroup(view).channels;
  const finite = own.map((channel) => values[channel]).filter(Number.isFinite);
  const reach = Math.max(0, ...finite.map(Math.abs)) || 1;
  const isFloating = mapScale === "floating" && Math.min(...finite) < Math.max(...finite);
  const [low, high] = isFloating ? [Math.min(...finite), Math.max(...finite)] : [mapScale === "signed" ? -reach : 0, reach];
  drawMap((channel) => values[channel]);
  view.model("map").glyph.color_mapper.setv({low, high});
  view.model("map bar").title = bars[own[0]];
}

/** Return the function that draws one value per channel. Sensors without a value are left out. */
function mapPanel(view) {
  const {layout, limits, units, contrast, quantity} = view.data;
  const sides = [-layout.radius, layout.radius];
  let [fittedTo, spline] = ["", null];
  return (valueAt) => {
    const {x, y, channels, reach} = sensorGroup(view);
    const valid = indices(x.length).filter((i) => Number.isFinite(valueAt(channels[i])));
    const values = valid.map((i) => valueAt(channels[i]));
    const smooth = reach > 0 && valid.length >= layout.fewest;
    const wanted = String(valid.map((i) => channels[i]));
    if (smooth && wanted !== fittedTo) {
      [fittedTo, spline] = [wanted, thinPlate(valid.map((i) => [x[i], y[i]]), reach, layout)];
    }
    if (smooth) view.paint("map", spline(values), layout.pixels, sides, sides);
    const dots = {x: valid.map((i) => x[i]), y: valid.map((i) => y[i]), fill_color: values};
    view.fill("dots", dots);
    view.model("map").visible = smooth;
    view.model("dots").visible = !smooth;
    if (!contrast || contrast.unitless) return; // F has one scale for every type of sensor
    const unit = units[channels[0]];
    view.model("map").glyph.color_mapper.setv({low: -limits[unit], high: limits[unit]});
    view.model("map bar").title = `${quantity} (${unit})`;
  };
}
