// Links T², the GFP, two scalp maps and the conditions through the chosen channel and time.

/** Return a function that redraws a scalp map. Each layer's name begins with the panel's name. */
function namedMap(view, panel, describe) {
  // The colour scale is fixed, except for the estimate of several types of sensor, which has one per unit.
  const unitless = !(panel === "estimate" && view.data.limits);
  const own = Object.assign(Object.create(view), {
    model: (name) => view.model(`${panel} ${name}`),
    data: {...view.data, contrast: {unitless}, quantity: "Estimate"},
    taps: {},
    tips: {},
  });
  const [drawMap, drawSensors] = [mapPanel(own), sensorPanel(own, describe)];
  [view.taps[panel], view.tips[panel]] = [own.taps.head, own.tips.head];
  return (valueAt, isMarked, isMissing) => {
    drawMap(valueAt);
    drawSensors(isMarked, isMissing);
  };
}

behaviours.detection = (view) => {
  const {times, channels, units, t2, p, gfp, significant, judged, tests, marks, estimate, conditions} = view.data;
  const now = (values) => (channel) => values[channel * times.length + view.chosen("time")];
  const verdict = (marked) => (marked ? "significant" : "not significant");
  const describe = (channel) => [
    placeOf(view, channels[channel], times[view.chosen("time")]),
    `${formatNumber(now(estimate)(channel))} ${units[channel]}, T² = ${formatNumber(now(tests)(channel))}`,
    judged[view.chosen("time")] ? verdict(now(marks)(channel)) : "not judged at this time",
  ];
  view.tips.t2 = view.tips.gfp = (x) => {
    const at = nearestSample(times, x);
    if (Number.isNaN(t2[at])) return [formatTime(times[at]), "not tested"];
    const values = `T² = ${formatNumber(t2[at])}, GFP ${formatNumber(gfp[at])} ${view.data.gfpUnit}`;
    return [formatTime(times[at]), values, `adjusted p ${formatP(p[at])}, ${verdict(significant[at])}`];
  };
  view.taps.t2 = view.taps.gfp = view.taps.conditions = (x) => view.choose({time: nearestSample(times, x)});
  const drawConditions = wavePanel(view, "conditions", conditions);
  const titles = view.data.layout ? {tests: "Channel tests", estimate: "Estimate"} : {};
  const maps = Object.keys(titles).map((panel) => [panel, namedMap(view, panel, describe)]);

  view.follow(() => {
    const ms = times[view.chosen("time")];
    const [x, y] = trace(times, rowOf(tests, view.chosen("channel"), times.length));
    view.fill("channel line", {xs: [x], ys: [y]});
    drawConditions();
    view.retitle("conditions", conditions.title + whereOf(view, conditions));
    for (const panel of ["t2", "gfp", "conditions"]) view.model(`${panel} cursor`).setv({location: ms, visible: true});
    view.control("time").nextElementSibling.textContent = formatTime(ms);
    const kind = view.data.limits ? `, ${view.data.types[sensorGroup(view).channels[0]]}` : "";
    for (const [panel, draw] of maps) {
      draw(now(view.data[panel]), now(marks), (channel) => Number.isNaN(now(tests)(channel)));
      view.retitle(panel, `${titles[panel]} at ${formatTime(ms)}${kind}`);
    }
  });
};
