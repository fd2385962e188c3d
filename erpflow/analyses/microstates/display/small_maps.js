// This script redraws small pictures of one value per channel, as scalp maps or as bars.
// map_plots.py explains them.

/** Return a function that shows `values` in a panel, with `unit` after the value in the tooltip. */
function fieldPanels(view) {
  const {layout, channels, signs} = view.data;
  const group = layout && Object.values(layout.groups)[0];
  const {x, y} = group ?? {x: channels.map((_, i) => (2 * i + 1) / channels.length - 1), y: channels.map(() => 0)};
  const drawn = group?.channels ?? indices(channels.length);
  const spline = group?.reach ? thinPlate(x.map((_, i) => [x[i], y[i]]), group.reach, layout) : null;

  return (panel, values, unit = "") => {
    const largest = values.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0) || 1;
    const scaled = drawn.map((channel) => values[channel] / largest);
    if (group) view.fill(`${panel} dots`, {x, y, fill_color: scaled});
    else view.fill(`${panel} bars`, {x0: x, y0: y, x1: x, y1: scaled, line_color: scaled.map((v) => signs[+(v > 0)])});
    if (spline) {
      const sides = [-layout.radius, layout.radius];
      view.paint(`${panel} map`, spline(scaled), layout.pixels, sides, sides);
    }
    view.tips[panel] = (across, up) => {
      const channel = drawn[cheapest(x.length, (i) => Math.hypot(x[i] - across, y[i] - up))];
      return [`${channels[channel]}: ${formatNumber(values[channel])} ${unit}`.trim()];
    };
  };
}
