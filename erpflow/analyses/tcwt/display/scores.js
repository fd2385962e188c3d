// Draws the chosen subject's held-out scores by class, and their ROC curve.

behaviours.scores = (view) => {
  const {levels, colours, fits} = view.data;
  const twice = (values) => [...values].flatMap((value) => [value, value]);

  view.tips.histogram = (x) => {
    const {edges, counts} = fits[view.subject()];
    const bins = edges.length - 1;
    const bin = cheapest(bins, (i) => Math.abs((edges[i] + edges[i + 1]) / 2 - x));
    const range = `Trials from ${formatNumber(edges[bin])} to ${formatNumber(edges[bin + 1])}`;
    return [range, ...levels.map((level, k) => `${level}: ${counts[k * bins + bin]}`)];
  };

  view.follow(() => {
    const {edges, shares, x, y, roc, title} = fits[view.subject()];
    const xs = levels.map(() => twice(edges));
    const ys = levels.map((_, k) => [0, ...twice(rowOf(shares, k, edges.length - 1)), 0]);
    const ring = (values) => [[values]];
    view.fill("steps", {xs, ys, line_color: colours});
    view.fill("areas", {xs: xs.map(ring), ys: ys.map(ring), fill_color: colours});
    view.frame("histogram", x, y);
    view.fill("roc", {xs: [[...roc[0]]], ys: [[...roc[1]]]});
    view.retitle("roc", title);
  });
};
