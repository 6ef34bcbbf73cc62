// A titled plot that fits its width, and saves as SVG.

import { button, el, fill, save } from "./dom.js";
import { fromLog } from "./numbers.js";

// These show on a light and on a dark ground.
export const COLOURS = ["#3b82e0", "#d9770b", "#239d68", "#d0508f", "#8f6be0", "#1d9bb0", "#a38a1b", "#d9534f"];

export function figure(title, ...controls) {
  const [canvas, caption] = [el("div"), el("p.quiet.small")];
  let [drawing, drawnWidth] = [null, 0];
  const saver = button("Save SVG", saveSvg, ".link.small");
  saver.ariaLabel = `Save SVG: ${title}`;
  const head = el("figcaption.row.spread", {}, el("h2", {}, title), el("span.row", {}, controls, saver));
  const element = el("figure.card.stack", { hidden: true }, head, canvas, caption);

  function draw() {
    drawnWidth = head.clientWidth;
    if (!drawing || !drawnWidth) return;
    const style = { fontSize: "12px" };
    const frame = { width: drawnWidth, height: 260, marginLeft: 72, marginTop: 28, marginBottom: 42, marginRight: 18 };
    const svg = Plot.plot({ className: "plot", ariaLabel: title, style, ...frame, ...drawing(drawnWidth) });
    svg.setAttribute("role", "img");
    fill(canvas, svg);
  }

  function saveSvg() {
    const svg = canvas.firstChild.cloneNode(true);
    Object.assign(svg.style, { color: "#000", background: "#fff" });
    const text = new XMLSerializer().serializeToString(svg);
    save(`${title.toLowerCase().replaceAll(" ", "-")}.svg`, new Blob([text], { type: "image/svg+xml" }));
  }

  new ResizeObserver(() => head.clientWidth !== drawnWidth && requestAnimationFrame(draw)).observe(head);
  return {
    element,
    /** `plot` gives Plot's options for a width. With neither it nor words, the figure is hidden. */
    show(plot, ...words) {
      drawing = plot;
      element.hidden = !plot && !words.length;
      saver.hidden = !plot;
      fill(caption, ...words);
      if (plot) draw();
      else fill(canvas);
    },
  };
}

/** An axis for values that are already logarithms: a true log scale ends at 1e-308. */
export function logAxis(label, logs) {
  let [low, high] = d3.extent(logs);
  const pad = (high - low) * 0.05 || 0.05;
  [low, high] = [low - pad, high + pad];
  let ticks = d3.ticks(low, high, 6).filter(Number.isInteger);
  let digits = 1;
  if (high - low < 3) {
    const base = Math.floor(low);
    const scale = (high - low < 0.7 ? d3.scaleLinear() : d3.scaleLog()).domain([10 ** (low - base), 10 ** (high - base)]);
    const plain = scale.ticks(5).filter((x) => high - low < 0.7 || /^[125]e/.test(x.toExponential(0)));
    ticks = plain.map((x) => Math.log10(x) + base);
    digits = d3.max(plain, (x) => Number(x.toPrecision(13)).toExponential().replace(/\.|e.*/g, "").length) ?? 1;
  }
  const tickFormat = (log10) => fromLog(log10, digits);
  const marginLeft = 18 + 7.2 * d3.max(ticks, (tick) => tickFormat(tick).length) || 72;
  return { marginLeft, axis: { label, domain: [low, high], ticks, tickFormat, grid: true } };
}

/** Within the SVG, so that a saved plot keeps it. */
export function legend(names) {
  const marks = names.map((name, i) =>
    Plot.text([`● ${name}`], { frameAnchor: "top-left", dy: 16 * (i - names.length) - 6, dx: 8, fill: COLOURS[i % COLOURS.length] }),
  );
  return { marks, height: 16 * names.length };
}
