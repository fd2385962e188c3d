// Draws a measure's values in each condition, at the chosen channel.

behaviours.measures = (view) => {
  const {levels, colours, channels, units, names, paired, below, values, heights, mean, half, ranges, quantity} = view.data;
  const rows = levels.map((_, level) => -level - below);
  const chosen = (array, length) => [...rowOf(array, view.chosen("channel"), length)];
  const byDot = (flat) => names.map((_, dot) => flat.slice(dot * levels.length, (dot + 1) * levels.length));

  view.tips.values = (x, y) => {
    const channel = view.chosen("channel");
    const level = cheapest(levels.length, (row) => Math.abs(y + row));
    const [own, [left, right]] = [byDot(chosen(values, heights.length)), ranges[channel]];
    const away = (dot) => Math.hypot((8 * (own[dot][level] - x)) / (right - left), heights[dot * levels.length + level] - y);
    const dot = cheapest(names.length, away);
    const withUnit = (value) => `${formatNumber(value)} ${units[channel]}`;
    const lines = [`${levels[level]}: mean ${withUnit(chosen(mean, levels.length)[level])}`];
    return dot < 0 ? lines : [...lines, `${names[dot] || "Nearest dot"}: ${withUnit(own[dot][level])}`];
  };

  view.follow(() => {
    const channel = view.chosen("channel");
    const [x, y] = [chosen(values, heights.length), [...heights]];
    const [middle, reach] = [chosen(mean, levels.length), chosen(half, levels.length)];
    view.fill("dots", {x, y, fill_color: names.flatMap(() => colours)});
    view.fill("pairs", {xs: paired ? byDot(x) : [], ys: paired ? byDot(y) : []});
    view.fill("means", {x: middle, y: rows});
    const [x0, x1] = [-1, 1].map((side) => middle.map((value, level) => value + side * reach[level]));
    view.fill("intervals", {x0, x1, y0: rows, y1: rows});
    view.frame("values", ranges[channel], [0.5 - levels.length, 0.5]);
    view.model("values axis").axis_label = `${quantity} (${units[channel]})`;
    view.retitle("values", channels[channel]);
  });
};
