// Links a test's raster, waveforms and scalp map through the chosen method, channel and time.

function verdictAt({kind, label, p, marks}, point) {
  if (kind === "uncorrected") return `uncorrected p ${formatP(p[point])}`;
  if (marks[point] === 2) return `${label}: rejected outright, which is no evidence`;
  if (kind === "cluster") {
    if (!marks[point]) return `${label}: not in a significant cluster`;
    return `${label}: in a cluster with p ${formatP(p[point])}`;
  }
  return `${label}: adjusted p ${formatP(p[point])}, ${marks[point] ? "" : "not "}significant`;
}

behaviours.explorer = (view) => {
  const {channels, units, statistic, methods, contrast, conditions, name, quantity} = view.data;
  const {times} = contrast;
  const rows = channels.length;
  const method = () => methods[view.chosen("method")];
  const rowAt = (y) => Math.min(Math.max(Math.round(-y), 0), rows - 1);
  const pointAt = (channel, sample) => channel * times.length + sample;

  function describe(channel, sample) {
    const point = pointAt(channel, sample);
    const place = placeOf(view, channels[channel], times[sample]);
    if (Number.isNaN(statistic[point])) return [place, "not tested"];
    const value = formatNumber(contrast.mean[point]);
    const size = contrast.named ? `${contrast.quantity} = ${value}, ` : contrast.unitless ? "" : `${value} ${units[channel]}, `;
    return [place, `${size}${name} = ${formatNumber(statistic[point])}`, verdictAt(method(), point)];
  }

  const paintRaster = (layer, values) =>
    view.paintRows(layer, values, rows, [edgeOf(times, 0), edgeOf(times, times.length)]);

  view.tips.raster = (x, y) => describe(rowAt(y), nearestSample(times, x));
  view.taps.raster = (x, y) => view.choose({channel: rowAt(y), time: nearestSample(times, x)});
  view.taps.contrast = view.taps.conditions = (x) => view.choose({time: nearestSample(times, x)});
  const drawContrast = wavePanel(view, "contrast", contrast);
  const drawConditions = wavePanel(view, "conditions", conditions);
  const drawSensors = view.plots.head && sensorPanel(view, (c) => describe(c, view.chosen("time")));
  const drawMap = view.plots.head && mapPanel(view);
  paintRaster("all", statistic);

  let outlined;
  view.follow(() => {
    const [channel, sample, {marks, title}] = [view.chosen("channel"), view.chosen("time"), method()];
    if (marks !== outlined) {
      outlined = marks;
      paintRaster("marked", statistic.map((value, point) => (marks[point] ? value : NaN)));
      view.fill("outlines", outlines(marks, rows, times));
      view.retitle("raster", title);
    }
    const runs = stretches(times.length, (s) => marks[pointAt(channel, s)]);
    const [x0, x1] = [0, 1].map((end) => runs.map((run) => edgeOf(times, run[end])));
    view.fill("contrast marked times", {x0, x1});
    drawContrast();
    drawConditions();
    view.retitle("contrast", contrast.names[0] + whereOf(view, contrast));
    view.retitle("conditions", conditions.title + whereOf(view, conditions));
    for (const panel of ["raster", "contrast", "conditions"]) {
      view.model(`${panel} cursor`).setv({location: times[sample], visible: times.length > 1});
    }
    view.model("row cursor").setv({location: -channel, visible: rows > 1});
    view.control("time").nextElementSibling.textContent = formatTime(times[sample]);
    if (view.plots.head) {
      drawMap((c) => (Number.isNaN(statistic[pointAt(c, sample)]) ? NaN : contrast.mean[pointAt(c, sample)]));
      drawSensors((c) => marks[pointAt(c, sample)], (c) => Number.isNaN(statistic[pointAt(c, sample)]));
      view.retitle("head", `${quantity} at ${formatTime(times[sample])}`);
    }
  });
};
