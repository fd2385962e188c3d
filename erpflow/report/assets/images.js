// Links the image of one more axis, such as training time, to the time course of one of its rows.

behaviours.time_image = (view) => {
  const {channels, units, rows, centres, diagonal, reaches, signed, methods, titles, course} = view.data;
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
  const drawCourse = wavePanel(view, "course", course, lines, () => imageIndex() * rows.length + view.chosen("row"));

  view.taps.image = (x, y) => view.choose({row: nearestSample(centres, y)});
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
    const reach = reaches[channel];
    view.model("image").glyph.color_mapper.setv({low: origin - (signed ? reach : 0), high: origin + reach});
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
    drawCourse();
    if (method()) {
      const marks = rowOf(imageOf(method().marks), row, times.length);
      const runs = stretches(times.length, (sample) => marks[sample]);
      const [x0, x1] = [0, 1].map((end) => runs.map((run) => edgeOf(times, run[end])));
      view.fill("course marked times", {x0, x1});
    }
    view.model("row cursor").setv({location: centres[row], visible: true});
    view.retitle("course", `At the ${rows[row]}`);
    view.control("row").nextElementSibling.textContent = view.data.values[row];
  });
};
