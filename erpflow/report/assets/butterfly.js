// Draws every channel's statistic. The line nearest the pointer is named and drawn bold.

behaviours.butterfly = (view) => {
  const {channels, times, statistic, name} = view.data;
  const lines = channels.map((_, channel) => trace(times, rowOf(statistic, channel, times.length)));
  const columns = (some) => ({xs: some.map(([x]) => x), ys: some.map(([, y]) => y)});
  view.fill("lines", columns(lines));

  let bold = -1;
  function embolden(channel) {
    if (channel !== bold) view.fill("nearest", columns(channel < 0 ? [] : [lines[channel]]));
    bold = channel;
  }

  view.element.addEventListener("mouseleave", () => embolden(-1));
  view.tips.butterfly = (x, y) => {
    const sample = nearestSample(times, x);
    const valueAt = (channel) => statistic[channel * times.length + sample];
    const channel = cheapest(channels.length, (c) => Math.abs(valueAt(c) - y));
    embolden(channel);
    if (channel < 0) return [formatTime(times[sample]), "not tested"];
    return [placeOf(view, channels[channel], times[sample]), `${name} = ${formatNumber(valueAt(channel))}`];
  };
};
