// Draws the chosen t-CWT model's scalogram, discriminant, ERPs and t curve at the chosen channel.

behaviours.features = (view) => {
  const {channels, units, titles, grid, fits, waves} = view.data;
  const [lines, columns] = [grid.starts.length, grid.share.length / grid.starts.length];
  const stacked = {channels: fits.flatMap(() => channels), units: fits.flatMap(() => units)};
  const row = () => view.subject() * channels.length + view.chosen("channel");
  const drawWaves = Object.entries(waves).map(([panel, values]) => wavePanel(view, panel, values, stacked, row));
  const along = (value, [start, end]) => (value - start) / (end - start);
  const cell = (share, count) => Math.min(Math.max(Math.floor(share * count), 0), count - 1);
  let pixels, own;

  view.tips.scalogram = (x, y) => {
    const {extrema} = fits[view.subject()];
    const place = (time, height) => `${formatTime(time)}, scale ${formatTime(10 ** height)}`;
    const away = (i) =>
      Math.hypot(along(extrema.x[i], grid.x) - along(x, grid.x), along(extrema.y[i], grid.y) - along(y, grid.y));
    const near = own[cheapest(own.length, (k) => away(own[k]))];
    if (near !== undefined && away(near) < 0.025) {
      return [`Extremum at ${place(extrema.x[near], extrema.y[near])}`, `t = ${formatNumber(extrema.t[near])}`];
    }
    const t = pixels[cell(along(y, grid.y), lines) * columns + cell(along(x, grid.x), columns)];
    return [place(x, y), `t ≈ ${minus(t.toFixed(1))}`];
  };

  view.follow(() => {
    const [{t: all, limit, extrema, empty}, channel] = [fits[view.subject()], view.chosen("channel")];
    const t = rowOf(all, channel, all.length / channels.length);
    pixels = grid.share.map((share, pixel) => {
      const before = grid.starts[Math.floor(pixel / columns)] + grid.before[pixel];
      return t[before] + share * (t[before + 1] - t[before]);
    });
    view.paint("scalogram", pixels, lines, grid.x, grid.y);
    view.model("scalogram").glyph.color_mapper.setv({low: -limit, high: limit});
    own = indices(extrema.t.length).filter((i) => extrema.channel[i] === channel);
    const ink = view.data.ink;
    view.fill("extrema", {
      x: own.map((i) => extrema.x[i]),
      y: own.map((i) => extrema.y[i]),
      fill_color: own.map((i) => (extrema.beyond[i] ? ink : "#ffffff")),
      line_color: own.map((i) => (extrema.beyond[i] ? "#ffffff" : ink)),
    });
    drawWaves.forEach((draw) => draw());
    for (const [panel, title] of Object.entries(titles)) {
      const remark = empty && panel === "discriminant" ? ": no component was selected" : "";
      view.retitle(panel, `${title} at ${channels[channel]}${remark}`);
    }
  });
};
