// This script updates the microstate maps, and the GFP that is coloured by state.
// segment_plots.py draws the same shapes for the first view of the figure.

behaviours.states = (view) => {
  const {states, channels, maps} = view.data;
  const show = fieldPanels(view);
  view.follow(() => {
    states.forEach((_, k) => show(`state${k}`, rowOf(maps, view.subject() * states.length + k, channels.length)));
  });
};

/** Draw the segments of one trace in a panel, with their letters at `height`. */
function drawSegments(view, panel, {label, gfp, fitted}, height) {
  const {times, states, colours, lettered} = view.data;
  const areas = {xs: [], ys: [], fill_color: []};
  const lines = {xs: [], ys: []};
  const letters = {x: [], y: [], text: []};
  for (let [start, stop] = [0, 1]; start < times.length; start = stop++) {
    while (label[stop] === label[start]) stop++;
    if (label[start] < 0) continue;
    const x = [edgeOf(times, start), ...times.slice(start, stop), edgeOf(times, stop)];
    const padded = (values) => [values[start], ...values.subarray(start, stop), values[stop - 1]];
    areas.xs.push([[[x[0], ...x, x.at(-1)]]]); // Each area is one polygon with one ring.
    areas.ys.push([[[0, ...padded(gfp), 0]]]);
    areas.fill_color.push(colours[label[start]]);
    lines.xs.push(x);
    lines.ys.push(padded(fitted));
    if (stop - start < lettered * times.length) continue;
    letters.x.push((x[0] + x.at(-1)) / 2);
    letters.y.push(height);
    letters.text.push(states[label[start]]);
  }
  view.fill(`${panel} areas`, areas);
  view.fill(`${panel} fitted`, lines);
  view.fill(`${panel} letters`, letters);
}

behaviours.segments = (view) => {
  const {times, states, colours, channels, unit, owners} = view.data;
  const show = fieldPanels(view);
  const owner = () => owners[view.subject()];
  const panels = owners[0].traces.map((_, level) => `trace${level}`);
  const nothing = new Float32Array(channels.length).fill(NaN);
  const stateAt = ({label, fitted}, sample) =>
    label[sample] < 0 ? "No state" : `State ${states[label[sample]]}${fitted[sample] < 0 ? ", inverted" : ""}`;

  panels.forEach((panel, level) => {
    view.taps[panel] = (x) => view.choose({level, time: nearestSample(times, x)});
    view.tips[panel] = (x) => {
      const [one, sample] = [owner().traces[level], nearestSample(times, x)];
      const values = [`GFP ${formatNumber(one.gfp[sample])} ${unit}`, `fitted ${formatNumber(one.fitted[sample])} ${unit}`];
      return [formatTime(times[sample]), stateAt(one, sample), ...(one.label[sample] < 0 ? [] : values)];
    };
  });

  function drawTraces({traces, y, letters}) {
    panels.forEach((panel, level) => {
      for (const part of view.within(panel, ":is(.ef-title, .ef-plot)")) part.hidden = !traces[level];
      if (view.control("level")) view.control("level").options[level].disabled = !traces[level];
      if (!traces[level]) return;
      drawSegments(view, panel, traces[level], letters);
      view.frame(panel, [edgeOf(times, 0), edgeOf(times, times.length)], y);
      view.retitle(panel, traces[level].title);
    });
    if (!traces[view.chosen("level")]) view.control("level").value = traces.findIndex(Boolean);
  }

  let shown;
  view.follow(() => {
    if (owner() !== shown) drawTraces((shown = owner())); // Moving the cursor must not undo a zoom.
    const [level, sample] = [view.chosen("level"), view.chosen("time")];
    const one = shown.traces[level];
    const [state, sign] = [one.label[sample], one.fitted[sample] < 0 ? -1 : 1];
    panels.forEach((panel, i) => view.model(`${panel} cursor`).setv({location: times[sample], visible: i === level}));
    show("seen", rowOf(one.signal, sample, channels.length), unit);
    show("state", state < 0 ? nothing : rowOf(shown.maps, state, channels.length).map((value) => sign * value));
    view.model("state border").glyph.line_color = colours[state] ?? "white";
    view.retitle("seen", `Map at ${formatTime(times[sample])}`);
    view.retitle("state", stateAt(one, sample));
    view.control("time").nextElementSibling.textContent = formatTime(times[sample]);
  });
};
