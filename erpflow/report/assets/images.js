// Links the image of one more axis, such as training time, to the time course of one of its rows.
// An image of frequencies also has bands, windows and a scalp map.

behaviours.time_image = (view) => {
  const {channels, units, rows, centres, diagonal, scales, methods, titles, course, bands, widths} = view.data;
  const {times, mean, origin} = course;
  const size = rows.length * times.length;
  const method = () => methods[view.chosen("method")];
  const imageIndex = () => view.chosen("condition") * channels.length + view.chosen("channel");
  const imageOf = (values) => rowOf(values, imageIndex(), size);
  const [across, up] = [times, centres].map((axis) => [edgeOf(axis, 0), edgeOf(axis, axis.length)]);

  // Every row of every image is a waveform, so both panels read the same arrays.
  const count = mean.length / times.length;
  const lines = {
    channels: indices(count).map((line) => rows[line % rows.length]),
    units: indices(count).map((line) => units[Math.floor(line / rows.length) % channels.length]),
  };
  course.span = () => {
    const values = imageOf(mean).filter(Number.isFinite);
    return [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), origin));
  };
  const band = () => bands?.[view.chosen("band") - 1];
  const chosenRows = () => band()?.rows ?? [view.chosen("row")];
  const chosenSamples = () =>
    indices(times.length).filter((s) => Math.abs(times[s] - times[view.chosen("time")]) <= widths[view.chosen("width")] + 1e-6);
  const pointsOf = (image, samples) => chosenRows().flatMap((row) => samples.map((s) => image * size + row * times.length + s));
  const meanOf = (points) => points.reduce((sum, point) => sum + mean[point], 0) / points.length;
  const isMarked = (points) => Boolean(method()) && points.some((point) => method().marks[point]);

  // A band's mean is written into a spare line after the others. It has no interval.
  const spare = (values) => {
    const longer = new Float32Array(values.length + times.length).fill(NaN);
    longer.set(values);
    return longer;
  };
  if (bands) Object.assign(course, {mean: spare(mean), interval: spare(course.interval)});
  course.version = () => `${imageIndex()} ${view.chosen("band")}`;
  const drawCourse = wavePanel(view, "course", course, lines, () => (band() ? count : imageIndex() * rows.length + view.chosen("row")));

  view.taps.image = (x, y) => view.choose({row: nearestSample(centres, y), time: nearestSample(times, x), band: 0});
  view.taps.course = (x) => view.choose({time: nearestSample(times, x)});
  view.control("row").addEventListener("input", () => bands && view.control("band") && (view.control("band").value = 0));
  const mapPoints = (channel, samples = chosenSamples()) => pointsOf(view.chosen("condition") * channels.length + channel, samples);
  const drawSensors = view.plots.head && sensorPanel(view, (c) => [channels[c], formatNumber(meanOf(mapPoints(c)))]);
  const drawMap = view.plots.head && mapPanel(view);

  function drawRegion(place) {
    const [samples, own] = [chosenSamples(), chosenRows()];
    const [left, right] = [samples[0], samples.at(-1) + 1].map((s) => edgeOf(times, s));
    const [low, high] = [own[0], own.at(-1) + 1].map((row) => edgeOf(centres, row));
    view.fill("region", {xs: [[left, right, right, left, left]], ys: [[low, low, high, high, low]]});
    view.model("course cursor").setv({location: times[view.chosen("time")], visible: true});
    const values = channels.map((_, c) => meanOf(mapPoints(c, samples)));
    drawValues(view, drawMap, values);
    drawSensors((c) => isMarked(mapPoints(c, samples)), (c) => Number.isNaN(values[c]));
    const ends = [...new Set([samples[0], samples.at(-1)])].map((s) => formatTime(times[s]));
    view.retitle("head", `${place}, ${ends.join(" to ").replace(" ms to", " to")}`);
    view.control("time").nextElementSibling.textContent = formatTime(times[view.chosen("time")]);
  }

  view.tips.image = (x, y) => {
    const [row, sample] = [nearestSample(centres, y), nearestSample(times, x)];
    const point = imageIndex() * size + row * times.length + sample;
    const place = `${rows[row]}, ${diagonal ? "test time " : ""}${formatTime(times[sample])}`;
    if (Number.isNaN(mean[point])) return [place, method() ? "not tested" : "no value"];
    const unit = course.unitless ? "" : ` ${units[view.chosen("channel")]}`;
    const value = `${course.quantity} = ${formatNumber(mean[point])}${unit}`;
    return [place, value, ...(method() ? [verdictAt(method(), point)] : [])];
  };

  function drawImage() {
    const [values, channel] = [imageOf(mean), view.chosen("channel")];
    view.paint("image", values.slice(), rows.length, across, up);
    const [low, high] = scales[channel];
    view.model("image").glyph.color_mapper.setv({low, high});
    view.model("image bar").title = view.data.bars[channel];
    const title = titles[view.chosen("condition")] + whereOf(view, view.data);
    view.retitle("image", method() ? `${title}. ${method().title}` : title);
    if (method()) {
      const edges = outlines(imageOf(method().marks), rows.length, times);
      const height = (y) => edgeOf(centres, 0.5 - y);
      view.fill("outlines", {...edges, y0: edges.y0.map(height), y1: edges.y1.map(height)});
    }
    if (diagonal) {
      const along = diagonal.map((row, sample) => (row < 0 ? NaN : values[row * times.length + sample]));
      view.fill("course diagonal", {xs: [times], ys: [along]});
    }
  }

  let shown;
  view.follow(() => {
    const [row, wanted] = [view.chosen("row"), `${imageIndex()} ${view.chosen("method")}`];
    if (wanted !== shown) drawImage();
    shown = wanted;
    if (band()) {
      course.mean.set(times.map((_, sample) => meanOf(pointsOf(imageIndex(), [sample]))), mean.length);
      [lines.channels[count], lines.units[count]] = [band().text, units[view.chosen("channel")]];
    }
    drawCourse();
    if (view.plots.head) drawRegion(band()?.text ?? view.data.values[row]);
    if (method()) {
      const runs = stretches(times.length, (sample) => isMarked(pointsOf(imageIndex(), [sample])));
      const [x0, x1] = [0, 1].map((end) => runs.map((run) => edgeOf(times, run[end])));
      view.fill("course marked times", {x0, x1});
    }
    view.model("row cursor").setv({location: centres[row], visible: !band()});
    view.retitle("course", band() ? `Mean of ${band().text}` : `At the ${rows[row]}`);
    view.control("row").nextElementSibling.textContent = view.data.values[row];
  });
};
