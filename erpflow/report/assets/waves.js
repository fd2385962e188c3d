// Draws waveforms with confidence bands at the chosen channel.

/** Format a channel and a time. A channel that stands for the whole map is left out. */
const placeOf = (view, channel, ms) => (view.data.whole ? "" : `${channel}, `) + formatTime(ms);

/** Return the end of a title, which names the chosen channel or what is shown instead. */
const whereOf = (view, waves) => waves.where ?? ` at ${view.data.channels[view.chosen("channel")]}`;

/**
 * Set up a panel's tooltip, and return the function that redraws it.
 * `chosen` gives the position among `channels` of the waveforms to draw. The axis always holds
 * `waves.origin`, and the values that `waves.span()` returns.
 */
function wavePanel(view, panel, waves, {channels, units} = view.data, chosen = () => view.chosen("channel")) {
  const {times, names, colours, quantity, unitless, origin = 0} = waves;
  const boxes = view.within(panel, "input");
  const ticked = () => indices(names.length).filter((level) => boxes[level]?.checked ?? true);
  const at = (values, level) =>
    rowOf(values, level * channels.length + chosen(), times.length);

  view.tips[panel] = (x) => {
    const [sample, channel] = [nearestSample(times, x), chosen()];
    const lines = ticked().map((level) => {
      const [mean, half] = [at(waves.mean, level)[sample], at(waves.interval, level)[sample]];
      if (Number.isNaN(mean)) return `${names[level]}: no value`;
      const interval = Number.isFinite(half) ? ` ± ${formatNumber(half)}` : "";
      return `${names[level]}: ${formatNumber(mean)}${interval}${unitless ? "" : ` ${units[channel]}`}`;
    });
    return [waves.place?.(sample) ?? placeOf(view, channels[channel], times[sample]), ...lines];
  };

  const {start: bottom, end: top} = view.plots[panel].y_range;
  const down = bottom > top;
  let shown;
  return () => {
    const wanted = `${chosen()} ${ticked()} ${waves.version?.()}`;
    if (wanted === shown) return; // moving the time slider must not undo a zoom
    shown = wanted;
    const lines = {xs: [], ys: [], line_color: []};
    const bands = {xs: [], ys: [], fill_color: []};
    for (const level of ticked()) {
      const [x, mean] = trace(times, at(waves.mean, level));
      const [, half] = trace(times, at(waves.interval, level));
      lines.xs.push(x);
      lines.ys.push(mean);
      lines.line_color.push(colours[level]);
      for (const [start, stop] of stretches(x.length, (i) => Number.isFinite(mean[i] + half[i]))) {
        const out = indices(stop - start).map((i) => start + i);
        const back = [...out].reverse();
        const edge = [...out.map((i) => mean[i] + half[i]), ...back.map((i) => mean[i] - half[i])];
        bands.xs.push([[[...out, ...back].map((i) => x[i])]]); // one polygon of one ring
        bands.ys.push([[edge]]);
        bands.fill_color.push(colours[level]);
      }
    }
    view.fill(`${panel} lines`, lines);
    view.fill(`${panel} bands`, bands);
    const drawn = [...lines.ys, ...bands.ys, waves.span?.() ?? []].flat(3).filter(Number.isFinite);
    fitAmplitudes(view, panel, drawn, down, waves.floating ? drawn[0] : origin);
    const label = unitless ? quantity : `${quantity} (${units[chosen()]})`;
    view.plots[panel].left[0].axis_label = down ? `${label}, positive down` : label;
  };
}

function fitAmplitudes(view, panel, values, down, origin = 0) {
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), origin));
  const margin = 0.06 * (high - low) || 1;
  const [least, most] = [low - margin, high + margin];
  const [start, end] = down ? [most, least] : [least, most];
  view.plots[panel].y_range.setv({start, end, reset_start: start, reset_end: end});
  const cover = view.model(`${panel} cover`).data_source;
  cover.data = {...cover.data, bottom: [least], top: [most]};
}

behaviours.erps = (view) => {
  const drawConditions = wavePanel(view, "conditions", view.data.conditions);
  const drawSensors = view.plots.head && sensorPanel(view, (channel) => [view.data.channels[channel]]);
  view.follow(() => {
    drawConditions();
    drawSensors?.(() => false);
    view.retitle("conditions", view.data.conditions.title + whereOf(view, view.data.conditions));
  });
};
