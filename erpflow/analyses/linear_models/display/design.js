// Draws the chosen subject's design matrix, weights, and trials of high and low weight.

behaviours.model = (view) => {
  const {unit, coefficients, channels, fits, classes} = view.data;
  const chosen = () => view.subject();
  const nearest = (position, count) => Math.min(Math.max(Math.round(position), 0), count - 1);
  const images = {matrix: coefficients, ...(fits[0].weights && {weights: channels})};
  const wordings = {
    matrix: (value, row) => formatNumber(value * fits[chosen()].largest[row]),
    weights: (value) => (Number.isNaN(value) ? "no weight" : `weight ${value.toFixed(2)}`),
  };

  for (const [panel, rows] of Object.entries(images)) {
    view.tips[panel] = (x, y) => {
      const {names, [panel]: values} = fits[chosen()];
      const [row, column] = [nearest(-y, rows.length), nearest(x - 1, names.length)];
      return [`${rows[row]}, ${unit} ${names[column]}`, wordings[panel](values[row * names.length + column], row)];
    };
  }

  const drawClasses = classes && wavePanel(view, "classes", classes, classes, chosen);
  view.follow(() => {
    const fit = fits[chosen()];
    const [start, end] = [0.5, fit.names.length + 0.5];
    for (const [panel, rows] of Object.entries(images)) {
      view.paintRows(panel, fit[panel], rows.length, [start, end]);
      view.plots[panel].x_range.setv({start, end, reset_start: start, reset_end: end});
      const cover = view.model(`${panel} cover`).data_source;
      cover.data = {...cover.data, right: [end]};
    }
    if (classes) {
      drawClasses();
      view.retitle("classes", `Trials of high and low weight at ${classes.channels[chosen()]}`);
    }
  });
};
