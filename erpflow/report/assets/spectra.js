// Links lines over frequency to the scalp map of one frequency or band.

behaviours.spectrum = (view) => {
  const {channels, values, edges, methods, lines, bands, title} = view.data;
  const hertz = lines.times;
  const method = () => methods[view.chosen("method")];
  const band = () => bands[view.chosen("band") - 1];
  const pointsOf = (channel) =>
    (band()?.rows ?? [view.chosen("row")]).map((row) => (view.chosen("condition") * channels.length + channel) * hertz.length + row);
  const meanAt = (channel) => pointsOf(channel).reduce((sum, point, _, all) => sum + lines.mean[point] / all.length, 0);

  lines.place = (row) => `${channels[view.chosen("channel")]}, ${values[row]}`;
  view.taps.spectrum = (x) => view.choose({row: nearestSample(hertz, x), band: 0});
  view.control("row")?.addEventListener("input", () => view.control("band") && (view.control("band").value = 0));
  const drawLines = wavePanel(view, "spectrum", lines);
  const drawSensors = view.plots.head && sensorPanel(view, (c) => [channels[c], formatNumber(meanAt(c))]);
  const drawMap = view.plots.head && mapPanel(view);

  view.follow(() => {
    const [channel, row] = [view.chosen("channel"), view.chosen("row")];
    drawLines();
    const heading = `${title} at ${channels[channel]}`;
    view.retitle("spectrum", method() ? `${heading}. ${method().title.replace("Outlined", "Yellow")}` : heading);
    if (method()) {
      const runs = stretches(hertz.length, (index) => method().marks[channel * hertz.length + index]);
      const [x0, x1] = [0, 1].map((end) => runs.map((run) => edges[run[end]]));
      view.fill("spectrum marked frequencies", {x0, x1});
    }
    if (!view.plots.head) return;
    const means = channels.map((_, c) => meanAt(c));
    drawValues(view, drawMap, means);
    drawSensors((c) => method() && pointsOf(c).some((point) => method().marks[point]), (c) => Number.isNaN(means[c]));
    view.retitle("head", band()?.text ?? values[row]);
    view.model("spectrum cursor").setv({location: hertz[row], visible: !band()});
    view.control("row").nextElementSibling.textContent = values[row];
  });
};
