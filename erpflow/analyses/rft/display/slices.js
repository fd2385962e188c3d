// Draws three orthogonal slices through the sources. source_plots.py draws the same shapes.

behaviours.slices = (view) => {
  const {times, axes, step, cells, t2, marks, sphere, views} = view.data;
  const [names, count] = [["x", "y", "z"], cells.length / 3];
  const voxelAt = new Map(indices(count).map((voxel) => [String(rowOf(cells, voxel, 3)), voxel]));
  const chosen = () => names.map((name) => view.chosen(name));
  const valueAt = (values, cell) => values[view.chosen("time") * count + voxelAt.get(String(cell))] ?? NaN;
  const length = (value) => formatTime(value).replace("ms", "mm");
  const ends = (axis) => [axes[axis][0] - step / 2, axes[axis].at(-1) + step / 2];

  const drawers = Object.entries(views).map(([panel, [title, cut, across, up]]) => {
    const cellOf = (column, row) => Object.assign(chosen(), {[across]: column, [up]: row});
    const nearest = (x, y) => cellOf(nearestSample(axes[across], x), nearestSample(axes[up], y));
    view.taps[panel] = (x, y) => view.choose(Object.fromEntries(nearest(x, y).map((at, axis) => [names[axis], at])));
    view.tips[panel] = (x, y) => {
      const cell = nearest(x, y);
      const beside = Math.max(Math.abs(axes[across][cell[across]] - x), Math.abs(axes[up][cell[up]] - y)) > step / 2;
      if (beside || Number.isNaN(valueAt(t2, cell))) return ["no tested source"];
      const place = cell.map((at, axis) => `${names[axis]} = ${length(axes[axis][at])}`).join(", ");
      return [place, `${view.data.symbol} = ${formatNumber(valueAt(t2, cell))}, ${valueAt(marks, cell) ? "" : "not "}significant`];
    };
    return () => {
      const [place, rows] = [chosen().map((at, axis) => axes[axis][at]), axes[up].length];
      const plane = indices(rows).flatMap((row) => axes[across].map((_, column) => cellOf(column, row)));
      const [values, marked] = [t2, marks].map((all) => Float32Array.from(plane, (cell) => valueAt(all, cell)));
      view.paint(`${panel} all`, values, rows, ends(across), ends(up));
      view.paint(`${panel} marked`, values.map((v, i) => (marked[i] > 0 ? v : NaN)), rows, ends(across), ends(up));
      const edges = outlines(marked, rows, indices(axes[across].length));
      for (const key of ["x0", "x1"]) edges[key] = edges[key].map((x) => axes[across][0] + step * x);
      for (const key of ["y0", "y1"]) edges[key] = edges[key].map((y) => axes[up][0] - step * y);
      view.fill(`${panel} outlines`, edges);
      if (sphere) {
        const radius = Math.sqrt(Math.max(sphere.radius ** 2 - (place[cut] - sphere.centre[cut]) ** 2, 0));
        const side = (axis, wave) => [indices(73).map((i) => sphere.centre[axis] + radius * wave((i * Math.PI) / 36))];
        view.fill(`${panel} sphere`, {xs: side(across, Math.cos), ys: side(up, Math.sin)});
      }
      view.model(`${panel} across`).location = place[across];
      view.model(`${panel} up`).location = place[up];
      view.retitle(panel, `${title}: ${names[cut]} = ${length(place[cut])}, ${formatTime(times[view.chosen("time")])}`);
      view.control(names[cut]).nextElementSibling.textContent = length(place[cut]);
    };
  });

  view.follow(() => {
    for (const draw of drawers) draw();
    if (times.length > 1) view.control("time").nextElementSibling.textContent = formatTime(times[view.chosen("time")]);
  });
};
