// This script draws the maps and spectra of independent components. section.py gives it the data.

const COMPONENT_PIXELS = 56;

function signedBytes(text) {
  return Array.from(atob(text), (letter) => ((letter.charCodeAt(0) << 24) >> 24) / 127);
}

function addElement(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

/** Draw one value per channel as a scalp map, as dots if that would mislead, or else as bars. */
function drawComponentMap(pen, values, layout, colours) {
  const colour = (value) => colours[Math.round(((Math.max(-1, Math.min(1, value)) + 1) / 2) * (colours.length - 1))];
  const circle = (x, y, radius) => {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
  };
  const scale = 54 / Math.max(layout?.radius ?? 1, 1.14);
  pen.save();
  pen.transform(scale, 0, 0, -scale, 60, 56);
  if (!layout) {
    values.forEach((value, i) => {
      pen.fillStyle = colour(0.8 * Math.sign(value));
      pen.fillRect((2 * i) / values.length - 1, 0, 1.6 / values.length, value);
    });
    return pen.restore();
  }
  const {x, y, radius, reach} = layout;
  if (reach) {
    const settings = {radius: 1.06 * radius, pixels: COMPONENT_PIXELS, smoothing: 1e-4};
    layout.spline ??= thinPlate(x.map((_, i) => [x[i], y[i]]), reach, settings);
    const image = Object.assign(document.createElement("canvas"), {width: COMPONENT_PIXELS, height: COMPONENT_PIXELS});
    const brush = image.getContext("2d");
    const pixels = brush.createImageData(COMPONENT_PIXELS, COMPONENT_PIXELS);
    layout.spline(values).forEach((value, i) => {
      if (Number.isNaN(value)) return;
      const rgb = parseInt(colour(value).slice(1), 16);
      pixels.data.set([rgb >> 16, (rgb >> 8) & 255, rgb & 255, 255], 4 * i);
    });
    brush.putImageData(pixels, 0, 0);
    pen.save();
    circle(0, 0, radius);
    pen.clip();
    pen.drawImage(image, -settings.radius, -settings.radius, 2 * settings.radius, 2 * settings.radius);
    pen.restore();
  }
  values.forEach((value, i) => {
    pen.fillStyle = reach ? "#1f2933" : colour(value);
    circle(x[i], y[i], reach ? 0.018 : 0.09);
    pen.fill();
  });
  Object.assign(pen, {strokeStyle: "#1f2933", lineWidth: 1 / scale});
  circle(0, 0, 1);
  pen.moveTo(-0.13, 0.99);
  pen.lineTo(0, 1.13);
  pen.lineTo(0.13, 0.99);
  pen.stroke();
  pen.restore();
}

function drawComponentSpectrum(pen, values, [low, high]) {
  const across = (frequency) => 6 + (108 * frequency) / high;
  Object.assign(pen, {font: "9px sans-serif", textAlign: "center", fillStyle: "#52606d", lineWidth: 1});
  const step = high > 45 ? 20 : high > 20 ? 10 : 5;
  for (let frequency = 0; frequency <= high; frequency += step) {
    pen.fillStyle = "#d9dee3";
    pen.fillRect(across(frequency), 114, 0.6, 48);
    pen.fillStyle = "#52606d";
    pen.fillText(frequency ? frequency : "Hz", across(frequency), 172);
  }
  pen.strokeStyle = "#1f2933";
  pen.beginPath();
  values.forEach((value, i) => pen.lineTo(across(low + ((high - low) * i) / (values.length - 1)), 138 - 24 * value));
  pen.stroke();
}

class ComponentGallery extends HTMLElement {
  connectedCallback() {
    this.replaceChildren();
    this.content = JSON.parse(this.dataset.content);
    const {fits} = this.content;
    const label = addElement(addElement(this, "div", {className: "ef-controls"}), "label", {textContent: "Show "});
    const select = addElement(label, "select");
    const names = ["The removed components", ...fits.map((fit) => `All components of ${fit.name}`)];
    for (const textContent of names) addElement(select, "option", {textContent});
    this.cards = addElement(this, "div", {className: "ef-ica-cards", tabIndex: 0});
    select.selectedIndex = fits.some((fit) => fit.removed.length) ? 0 : 1;
    select.onchange = () => this.show(fits[select.selectedIndex - 1]);
    select.onchange();
  }

  /** Show all components of one decomposition, or the removed ones of all. */
  show(chosen) {
    const {fits, layouts, colours} = this.content;
    this.cards.replaceChildren();
    const waiting = new Map();
    // A large study has hundreds of pictures, so each is drawn when it scrolls into the box.
    const observer = new IntersectionObserver(
      (entries) => entries.filter((entry) => entry.isIntersecting).forEach(({target}) => {
        observer.unobserve(target);
        waiting.get(target)();
      }),
      {root: this.cards, rootMargin: "300px"},
    );
    for (const fit of chosen ? [chosen] : fits) {
      for (const [number, label, variance, map, spectrum] of fit.components) {
        const removed = fit.removed.includes(number);
        if (!chosen && !removed) continue;
        const card = addElement(this.cards, "div", {className: `ef-ica-card${removed ? " ef-removed" : ""}`});
        if (!chosen) addElement(card, "div", {textContent: fit.name, title: fit.name, className: "ef-quiet"});
        addElement(card, "strong", {textContent: label ? `${number}: ${label}` : number});
        const canvas = addElement(card, "canvas", {width: 1, height: 1, role: "img", ariaLabel: `Map and spectrum of component ${number}`});
        addElement(card, "div", {textContent: `${variance}%${removed ? ", removed" : ""}`});
        waiting.set(canvas, () => {
          const pen = Object.assign(canvas, {width: 240, height: 352}).getContext("2d");
          pen.scale(2, 2);
          drawComponentMap(pen, signedBytes(map), layouts[fit.layout], colours);
          drawComponentSpectrum(pen, signedBytes(spectrum), fit.frequencies);
        });
        observer.observe(canvas);
      }
    }
  }
}

if (!customElements.get("ef-components")) customElements.define("ef-components", ComponentGallery);
