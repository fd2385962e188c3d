// Draws the chosen subject's Mahalanobis distances and the limit for outliers.

behaviours.distances = (view) => {
  const {colours, meaning, fits} = view.data;

  view.tips.distances = (x, y) => {
    const {distance, marked, ceiling, limit} = fits[view.subject()];
    const away = (i) => Math.hypot((4 * (i + 1 - x)) / distance.length, (Math.min(distance[i], ceiling) - y) / ceiling);
    const trial = cheapest(distance.length, away);
    if (trial < 0) return ["No trial was measured"];
    const verdict = marked[trial] ? meaning : "kept";
    return [`Trial ${trial + 1}, ${verdict}`, `distance ${formatNumber(distance[trial])}, limit ${formatNumber(limit)}`];
  };

  view.follow(() => {
    const {distance, marked, ceiling, limit, x, y, title} = fits[view.subject()];
    const measured = indices(distance.length).filter((i) => Number.isFinite(distance[i]));
    view.fill("trials", {
      x: measured.map((i) => i + 1),
      y: measured.map((i) => Math.min(distance[i], ceiling)),
      fill_color: measured.map((i) => colours[marked[i]]),
    });
    view.model("limit").setv({location: limit, visible: measured.length > 0});
    view.frame("distances", x, y);
    view.retitle("distances", title);
  });
};
