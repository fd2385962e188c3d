// Draws the map of the channels' noise or size, and the waveform of the chosen cell.

behaviours.quality = (view) => {
  const {maps, subjects, names, cells = [], waves, times} = view.data;
  const cellAt = (row, column) => {
    const covers = (cell) => (cell.allRows || cell.row === row) && (cell.allColumns || cell.column === column);
    const exact = cells.findIndex((cell) => cell.row === row && cell.column === column);
    return exact < 0 ? cells.findIndex(covers) : exact;
  };
  const placeAt = (x, y) => [Math.round(-y) + 0, Math.round(x) + 0];

  view.tips.quality = (x, y) => {
    const [row, column] = placeAt(x, y);
    if (!(row in subjects && column in names)) return [];
    const lines = maps.map(({values, name, unit}) => {
      const value = values[row * names.length + column];
      return `${name}: ${Number.isNaN(value) ? "no value" : `${formatNumber(value)} ${unit}`}`;
    });
    const hint = cellAt(row, column) < 0 ? [] : ["Click to see its waveform"];
    return [`Subject ${subjects[row]}, ${names[column]}`, ...lines, ...hint];
  };
  view.taps.quality = (x, y) => {
    // With many subjects or channels a cell is only a few pixels wide, so a near miss counts too.
    const away = (i) => Math.hypot((cells[i].column - x) / names.length, (cells[i].row + y) / subjects.length);
    const [hit, nearest] = [cellAt(...placeAt(x, y)), cheapest(cells.length, away)];
    if (hit >= 0) view.choose({cell: hit});
    else if (nearest >= 0 && away(nearest) < 0.01) view.choose({cell: nearest});
  };

  const linesOf = (cell) => cell.lines.map((line) => [...rowOf(waves, line, times.length)]);
  view.tips.cell = (x, y) => {
    const [cell, sample] = [cells[view.chosen("cell")], nearestSample(times, x)];
    const values = cell.lines.map((line) => waves[line * times.length + sample]);
    const line = cheapest(values.length, (i) => Math.abs(values[i] - y));
    if (line < 0) return [];
    return [`${cell.labels[line]}, ${formatTime(times[sample])}`, `${formatNumber(values[line])} ${cell.unit}`];
  };

  const down = cells.length > 0 && view.plots.cell.y_range.start > view.plots.cell.y_range.end;
  view.follow(() => {
    const map = maps[view.chosen("measure")];
    view.paintRows("cells", map.values, subjects.length, [-0.5, names.length - 0.5]);
    view.model("cells").glyph.color_mapper.high = map.top;
    view.model("cells bar").title = `${map.name} (${map.unit}), darkest ≥ ${formatNumber(map.top)}`;
    view.retitle("quality", map.title);
    if (!cells.length) return;
    const cell = cells[view.chosen("cell")];
    const [own, ...others] = linesOf(cell);
    view.fill("own", {x: times, y: own});
    view.fill("others", {xs: others.map(() => times), ys: others});
    fitAmplitudes(view, "cell", [own, ...others].flat().filter(Number.isFinite), down);
    view.plots.cell.left[0].axis_label = `Amplitude (${cell.unit})${down ? ", positive down" : ""}`;
    view.retitle("cell", cell.title);
  });
};
