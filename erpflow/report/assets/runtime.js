// Draws the figures of a page or a notebook. runtime.py puts this file and then the other scripts,
// those of the methods last, in one function, which is given `settings` and ends by calling start().

const Bokeh = window.Bokeh[settings.bokeh];
const behaviours = {};

// The CustomJS callbacks of the plots call these. `model` is any model of the figure.
window.erpflow ??= {
  behaviours,
  views: new WeakMap(),
  tap(model, panel, {x, y}) {
    this.views.get(model.document)?.taps[panel]?.(x, y);
  },
  describe(model, panel, {x, y}) {
    const lines = this.views.get(model.document)?.tips[panel]?.(x, y) ?? [];
    return lines.join("\n");
  },
};

/** One drawn figure, as its behaviour sees it. */
class View {
  taps = {};
  tips = {};

  constructor(element, plots, data) {
    Object.assign(this, {element, plots, data});
    this.document = Object.values(plots)[0].document;
  }

  model(name) {
    return this.document.get_model_by_name(name);
  }

  /** Give a layer new data, keyed by the properties of its glyph. */
  fill(name, properties) {
    const {glyph, data_source} = this.model(name);
    const columns = Object.entries(properties).filter(([key]) => glyph[key].field);
    data_source.data = Object.fromEntries(columns.map(([key, data]) => [glyph[key].field, data]));
  }

  /** Show `values`, whose first row is the lowest, in an image layer. */
  paint(name, values, rows, [left, right], [bottom, top]) {
    const {Float32NDArray} = Bokeh.require("core/util/ndarray");
    const image = [new Float32NDArray(values, [rows, values.length / rows])];
    this.fill(name, {image, x: [left], y: [bottom], dw: [right - left], dh: [top - bottom]});
  }

  /** Show `values`, whose row r is centred on y = -r, in an image layer. */
  paintRows(name, values, rows, sides) {
    const [upright, length] = [new Float32Array(values.length), values.length / rows];
    for (let row = 0; row < rows; row++) upright.set(rowOf(values, row, length), (rows - 1 - row) * length);
    this.paint(name, upright, rows, sides, [0.5 - rows, 0.5]);
  }

  control(name) {
    return this.element.querySelector(`[name="${name}"]`);
  }

  /** Return the chosen index, or 0 if the menu was left out for lack of a choice. */
  chosen(name) {
    return Number(this.control(name)?.value ?? 0);
  }

  subject() {
    return this.chosen("subject");
  }

  /** Make a plot span `x` and `y`, also after a reset. */
  frame(panel, x, y) {
    const {x_range, y_range} = this.plots[panel];
    for (const [range, [start, end]] of [[x_range, x], [y_range, y]]) {
      range.setv({start, end, reset_start: start, reset_end: end});
    }
    this.model(`${panel} cover`).data_source.data = {left: [x[0]], right: [x[1]], bottom: [y[0]], top: [y[1]]};
  }

  /** Set controls as the reader would. */
  choose(choices) {
    for (const [name, index] of Object.entries(choices)) {
      if (this.control(name)) this.control(name).value = index;
    }
    this.element.dispatchEvent(new Event("input"));
  }

  /** Call `update` now, and whenever a control changes. */
  follow(update) {
    this.element.addEventListener("input", update);
    update();
  }

  within(panel, selector) {
    return [...this.element.querySelectorAll(`[data-panel="${panel}"] ${selector}`)];
  }

  retitle(panel, text) {
    this.within(panel, ".ef-title")[0].textContent = text;
  }
}

/** Reverse pack() in figures/packing.py. */
async function unpack(text) {
  const deflated = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const bytes = new Uint8Array(planes.length);
  const count = planes.length / 4;
  for (let plane = 0; plane < 4; plane++) {
    for (let i = 0; i < count; i++) bytes[4 * i + plane] = planes[plane * count + i];
  }
  return new Float32Array(bytes.buffer);
}

async function withArrays(data, arrays) {
  if (data === null || typeof data !== "object") return data;
  if (typeof data.packed === "string") return unpack(arrays[data.packed]);
  for (const [key, value] of Object.entries(data)) {
    if (typeof value === "object") data[key] = await withArrays(value, arrays);
  }
  return data;
}

async function drawFigure(host, figure, arrays) {
  host.innerHTML = figure.html;
  const element = host.querySelector("figure");
  const panels = Object.entries(figure.roots);
  const roots = Object.fromEntries(
    panels.map(([name, id]) => [id, element.querySelector(`[data-panel="${name}"] .ef-plot`)]),
  );
  const data = await withArrays(figure.data, arrays);
  const item = {docid: "figure", roots, root_ids: Object.keys(roots)};
  const [drawn] = await Bokeh.embed.embed_items({figure: figure.document}, [item]);
  const plots = Object.fromEntries(panels.map(([name, id]) => [name, drawn.get_one_by_id(id).model]));
  if (matchMedia("(pointer: coarse)").matches) {
    // A finger that drags over a plot means to scroll the page.
    for (const plot of Object.values(plots)) plot.toolbar.active_drag = null;
  }
  element.view = new View(element, plots, data);
  erpflow.views.set(element.view.document, element.view);
  if (figure.behaviour) erpflow.behaviours[figure.behaviour](element.view);
  element.dataset.ready = "";
}

async function drawPage() {
  const arrays = JSON.parse(document.getElementById("erpflow-arrays").textContent);
  for (const host of document.querySelectorAll(".ef-pending")) {
    await drawFigure(host, JSON.parse(host.textContent), arrays).catch(reportError);
    host.className = "";
    await new Promise((resume) => setTimeout(resume));
  }
}

/** Jupyter runs an output's script before it lays the output out, and Bokeh needs a width. */
function drawOutput([host, figure]) {
  const observer = new ResizeObserver(() => {
    if (!host.offsetWidth) return;
    observer.disconnect();
    setTimeout(() => drawFigure(host, figure, figure.arrays));
  });
  observer.observe(host);
}

function start() {
  watchTables();
  if (document.getElementById("erpflow-arrays")) return drawPage();
  if (!document.getElementById("erpflow-styles")) {
    const sheet = document.createElement("style");
    document.head.append(Object.assign(sheet, {id: "erpflow-styles", textContent: settings.styles}));
  }
  if (Array.isArray(window.erpflowQueue)) window.erpflowQueue.forEach(drawOutput);
  window.erpflowQueue = {push: drawOutput};
}
