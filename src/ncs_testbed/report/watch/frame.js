// Draws one frame of the run. Users' names only ever become text nodes.
import { showRoad } from "./road.js";

export const byId = (id) => document.getElementById(id);
const MEANINGS = {
  "late measurements": "A late measurement missed its cycle's computation.",
  "stale commands": "A stale command was overtaken by a newer one.",
  "late cycles": "In a late cycle, the machine added over half a period to the delays.",
};

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function numberText(value) {
  if (value === null) return "–";
  if (Math.abs(value) >= 1e9) return value.toExponential(2);
  return value.toLocaleString("en", { maximumFractionDigits: 12 });
}

function key(name, colour) {
  const made = element("span", { className: "key" }, name);
  made.style.setProperty("--colour", colour);
  return made;
}

// Charts. Only those in sight are drawn, which spares the machine that runs the loop.

const undrawn = new Map();
const inSight = new Set();
const sight = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) {
    if (isIntersecting) inSight.add(target);
    else inSight.delete(target);
  }
  drawCharts();
});

document.addEventListener("visibilitychange", drawCharts);

function drawCharts() {
  for (const [plot, { traces, layout }] of undrawn) {
    if (!inSight.has(plot) || document.hidden) continue;
    undrawn.delete(plot);
    Plotly.react(plot, traces, layout, { displayModeBar: false, responsive: true });
  }
}

function trace({ x, y, style, colour }) {
  const ideal = style.startsWith("ideal");
  return {
    x, y,
    mode: "lines",
    line: {
      color: colour,
      width: style === "line" || style === "held" ? 1.8 : 1.1,
      dash: ideal ? "5px,3px" : style === "reference" ? "dot" : "solid",
      shape: style.endsWith("held") || style === "reference" ? "hv" : "linear",
    },
    hoverinfo: "x+y",
  };
}

function chart(figure, caption, traces, window, yaxis = {}, xaxis = {}) {
  if (!figure.firstChild) {
    figure.append(element("figcaption"), element("div", { className: "plot" }));
    sight.observe(figure.lastChild);
  }
  figure.firstChild.replaceChildren(...caption);
  const axis = { fixedrange: true, gridcolor: "#eee", zerolinecolor: "#ccc" };
  const layout = {
    margin: { l: 46, r: 14, t: 4, b: 22 },
    font: { family: "system-ui, sans-serif", size: 11 },
    showlegend: false,
    dragmode: false,
    xaxis: { ...axis, range: window, ticksuffix: " s", ...xaxis },
    yaxis: { ...axis, exponentformat: "e", ...yaxis },
  };
  undrawn.set(figure.lastChild, { traces, layout });
}

function figuresIn(id, count) {
  const holder = byId(id);
  while (holder.children.length < count) holder.append(element("figure"));
  while (holder.children.length > count) holder.lastChild.remove();
  return holder.children;
}

// One frame.

export function showFrame(frame) {
  const digits = frame.duration < 10 ? 2 : 1;
  byId("frame").hidden = false;
  byId("clock").textContent = `${frame.time.toFixed(digits)} of ${frame.duration.toFixed(digits)} s`;
  Object.assign(byId("progress"), { max: frame.duration, value: frame.time });
  byId("totals").replaceChildren(...Object.entries(frame.totals).map(([name, count]) =>
    element("div", { className: count && name in frame.faults ? "bad" : "" },
      element("dt", {}, name), element("dd", {}, numberText(count)))));
  byId("alarms").replaceChildren(...frame.alarms.map((text) =>
    element("p", { className: "headline unstable" }, text)));
  showRoad(byId("road"), frame.road, frame.time);
  showPath(frame);
  showSignals(frame);
  showTiming(frame);
  drawCharts();
}

function showPath({ path }) {
  byId("path").hidden = !path;
  if (!path) return;
  const { names, real, ideal, pose, to_scale } = path;
  const traces = [
    trace({ ...ideal, style: "ideal", colour: "#222" }),
    trace({ ...real, style: "line", colour: "#0072b2" }),
    ...(pose ? [machine(pose, real)] : []),
  ];
  const scale = to_scale ? "" : ", not to the same scale";
  const caption = [element("b", {}, "path"), `${names[0]} across and ${names[1]} up${scale}`];
  chart(figuresIn("path", 1)[0], caption, traces, undefined,
    to_scale ? { scaleanchor: "x" } : {}, { ticksuffix: "", exponentformat: "e" });
}

// An arrow takes its direction from an unseen point behind it, so it is right on stretched axes.
function machine([x, y, heading], real) {
  const marker = { size: 12, color: "#d55e00" };
  if (heading === undefined) return { x: [x], y: [y], mode: "markers", marker, hoverinfo: "x+y" };
  const extent = (values) => Math.max(...values) - Math.min(...values);
  const behind = 0.01 * (extent(real.x) + extent(real.y) || 1);
  return {
    x: [x - behind * Math.cos(heading), x],
    y: [y - behind * Math.sin(heading), y],
    mode: "markers",
    marker: { ...marker, size: [0, 18], opacity: 1, symbol: "arrow", angleref: "previous" },
    cliponaxis: false,
    hoverinfo: "x+y",
  };
}

function showSignals({ signals, signals_note, window }) {
  byId("signals-note").textContent = signals_note;
  const figures = figuresIn("signals", signals.length);
  signals.forEach(({ title, curves }, at) => {
    const named = curves.filter((curve) => curve.name);
    const keys = named.length > 1 ? named.map(({ name, colour }) => key(name, colour)) : [];
    chart(figures[at], [element("b", {}, title), ...keys], curves.map(trace), window);
  });
}

function showTiming({ delays, stages, faults, window }) {
  const [figure] = figuresIn("delays", 1);
  const caption = [element("b", {}, "delays (ms)"), "of each stage's slowest channel"];
  chart(figure, caption, delays.map(trace), window, { rangemode: "tozero" });
  byId("stages").replaceChildren(...stages.map(({ name, colour, figures }) =>
    element("tr", {}, element("td", { className: "text" }, key(name, colour)),
      ...figures.map((value) => element("td", {}, value === null ? "–" : value.toFixed(1))))));

  const kinds = Object.keys(faults);
  byId("faults").hidden = !kinds.length;
  byId("faults-note").textContent = kinds.map((kind) => MEANINGS[kind] ?? "").join(" ");
  const marks = kinds.map((kind, row) => ({
    x: faults[kind],
    y: faults[kind].map(() => row),
    mode: "markers",
    marker: { symbol: "line-ns-open", size: 12, color: "#d55e00" },
    hoverinfo: "x",
  }));
  const rows = { tickvals: kinds.map((_, row) => row), ticktext: kinds, automargin: true };
  chart(figuresIn("faults", 1)[0], [element("b", {}, "losses and lateness")], marks, window,
    { ...rows, range: [kinds.length - 0.5, -0.5], zeroline: false });
}
