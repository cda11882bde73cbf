// Asks the server for frames and draws them. Users' names only ever become text nodes.
import { showRoad } from "./road.js";

const byId = (id) => document.getElementById(id);
const sleep = (seconds) => new Promise((wake) => setTimeout(wake, seconds * 1000));
const viewer = Math.random().toString(36).slice(2);
const SECONDS_BETWEEN_FRAMES = 0.4;
const MEANINGS = {
  "late measurements": "A late measurement missed its cycle's computation.",
  "stale commands": "A stale command was overtaken by a newer one.",
  "late cycles": "In a late cycle, a stage took over half a period longer than it was meant to.",
};

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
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

function chart(figure, caption, traces, window, yaxis = {}) {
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
    xaxis: { ...axis, range: window, ticksuffix: " s" },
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

function showFrame(frame) {
  const digits = frame.duration < 10 ? 2 : 1;
  byId("frame").hidden = false;
  byId("clock").textContent = `${frame.time.toFixed(digits)} of ${frame.duration.toFixed(digits)} s`;
  Object.assign(byId("progress"), { max: frame.duration, value: frame.time });
  byId("totals").replaceChildren(...Object.entries(frame.totals).map(([name, count]) =>
    element("div", { className: count && name in frame.mishaps ? "bad" : "" },
      element("dt", {}, name), element("dd", {}, count.toLocaleString("en")))));
  showRoad(byId("road"), frame.road, frame.time);
  showSignals(frame);
  showTiming(frame);
  drawCharts();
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

function showTiming({ delays, stages, mishaps, window }) {
  const [figure] = figuresIn("delays", 1);
  const caption = [element("b", {}, "delays (ms)"), "of each stage's slowest channel"];
  chart(figure, caption, delays.map(trace), window, { rangemode: "tozero" });
  byId("stages").replaceChildren(...stages.map(({ name, colour, figures }) =>
    element("tr", {}, element("td", { className: "text" }, key(name, colour)),
      ...figures.map((value) => element("td", {}, value === null ? "–" : value.toFixed(1))))));

  const kinds = Object.keys(mishaps);
  byId("mishaps").hidden = !kinds.length;
  byId("mishaps-note").textContent = kinds.map((kind) => MEANINGS[kind] ?? "").join(" ");
  const marks = kinds.map((kind, row) => ({
    x: mishaps[kind],
    y: mishaps[kind].map(() => row),
    mode: "markers",
    marker: { symbol: "line-ns-open", size: 12, color: "#d55e00" },
    hoverinfo: "x",
  }));
  const rows = { tickvals: kinds.map((_, row) => row), ticktext: kinds, automargin: true };
  chart(figuresIn("mishaps", 1)[0], [element("b", {}, "losses and lateness")], marks, window,
    { ...rows, range: [kinds.length - 0.5, -0.5], zeroline: false });
}

// The report, which takes the run's place at its end.

function openTab(report) {
  byId("report").hidden = !report;
  byId("run").hidden = report;
  byId("show-report").setAttribute("aria-pressed", report);
  byId("show-run").setAttribute("aria-pressed", !report);
  scrollTo(0, 0);
}

function showReport(html, message) {
  const report = new DOMParser().parseFromString(html, "text/html");
  byId("report").replaceChildren(...report.body.childNodes);
  byId("ending").textContent = message;
  byId("tabs").hidden = false;
  openTab(true);
}

// Playing a recorded run. The position survives a reload.

const player = {
  playing: true,
  position: Number(sessionStorage.getItem("position")) || 0,
  since: null,
  moved: () => {},
  advance() {
    const now = performance.now() / 1000;
    if (this.playing && this.since) this.position += (now - this.since) * byId("speed").value;
    this.since = now;
    return this.position;
  },
  set(playing, position = this.advance()) {
    Object.assign(this, { playing, position, since: null });
    byId("play").textContent = playing ? "Pause" : "Play";
    this.moved();
  },
  follow({ time, recorded }) {
    if (this.playing && this.position >= recorded) this.set(false, recorded);
    Object.assign(byId("position"), { max: recorded, value: this.position });
    sessionStorage.setItem("position", time < recorded ? time : 0);
  },
};

byId("play").onclick = () => {
  const atEnd = player.position >= Number(byId("position").max) - 1e-9;
  player.set(!player.playing, atEnd ? 0 : undefined);
};
byId("position").oninput = ({ target }) => {
  // The slider rounds, and its end must be the recording's.
  const atEnd = target.value > target.max * (1 - 1e-9);
  player.set(player.playing, Number(target.value) + atEnd);
};
byId("show-run").onclick = () => openTab(false);
byId("show-report").onclick = () => openTab(true);
document.addEventListener("visibilitychange", drawCharts);

async function ask(query) {
  const answer = await fetch(`news?${new URLSearchParams({ viewer, ...query })}`);
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

async function watch() {
  let query = { until: player.position };
  for (;;) {
    let news;
    try {
      news = await ask(query);
    } catch {
      byId("message").textContent = "The command that served this page has ended. Trying again.";
      await sleep(2);
      continue;
    }
    document.title = byId("title").textContent = news.title;
    byId("message").textContent = news.message;
    byId("player").hidden = news.live;
    byId("progress").hidden = !news.live;
    if (news.frame) showFrame(news.frame);
    if (news.report && byId("tabs").hidden) showReport(news.report, news.message);
    if (news.live) {
      if (news.ended) return;
      // The server holds this request until there is news. A timer would sleep in a hidden tab.
      query = { seen: news.version };
      continue;
    }
    const settled = !player.playing && news.ended && query.until === player.position;
    player.follow(news.frame);
    const moved = new Promise((wake) => { player.moved = wake; });
    await (settled ? moved : Promise.race([moved, sleep(SECONDS_BETWEEN_FRAMES)]));
    query = { until: player.advance() };
  }
}

watch();
