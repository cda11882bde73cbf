// Asks the server for news, plays a recorded run, and shows the report.
import { byId, showFrame } from "./frame.js";

const sleep = (seconds) => new Promise((wake) => setTimeout(wake, seconds * 1000));
const viewer = Math.random().toString(36).slice(2);
const SECONDS_BETWEEN_FRAMES = 0.4;
const SECONDS_BETWEEN_CHECKS = 2;

// What the user chose. It survives a reload, and belongs to one command: the port may serve another.

const AT_FIRST = { position: 0, playing: true, speed: "1", tab: "run", reportWasOpened: false };
const view = { pageId: "", ...AT_FIRST, ...JSON.parse(sessionStorage.getItem("view")) };
let reportVersion = 0;

function change(changes) {
  sessionStorage.setItem("view", JSON.stringify(Object.assign(view, changes)));
  const tab = reportVersion ? view.tab : "run";
  for (const name of ["run", "report"]) {
    byId(name).hidden = name !== tab;
    byId(`show-${name}`).setAttribute("aria-pressed", name === tab);
  }
  byId("tabs").hidden = byId("verdict").hidden = !reportVersion;
  byId("ending").hidden = tab === "run";
  byId("play").textContent = view.playing ? "Pause" : "Play";
}

function startAfresh(pageId) {
  reportVersion = 0;
  byId("report").replaceChildren();
  byId("verdict").replaceChildren();
  byId("clock").textContent = "";
  byId("frame").hidden = true;
  byId("speed").value = AT_FIRST.speed;
  player.since = null;
  change({ ...AT_FIRST, pageId });
}

function say(message) {
  byId("message").textContent = byId("ending").textContent = message;
}

// The report. Its verdict shows on both tabs at once, and it takes the run's place at its end.

function showReport({ report, report_version }) {
  const parsed = new DOMParser().parseFromString(report, "text/html");
  byId("verdict").replaceChildren(parsed.querySelector(".headline").cloneNode(true));
  byId("report").replaceChildren(...parsed.body.childNodes);
  reportVersion = report_version;
  change({});
}

function openTab(tab) {
  change({ tab, reportWasOpened: view.reportWasOpened || tab === "report" });
  scrollTo(0, 0);
}

// Playing a recorded run.

const player = {
  since: null,
  moved: () => {},
  advance() {
    const now = performance.now() / 1000;
    if (view.playing && this.since) view.position += (now - this.since) * view.speed;
    this.since = now;
    return view.position;
  },
  set(playing, position = this.advance()) {
    this.since = null;
    change({ playing, position });
    this.moved();
  },
  follow({ recorded }) {
    if (view.position >= recorded) Object.assign(view, { playing: false, position: recorded });
    Object.assign(byId("position"), { max: recorded, value: view.position });
    change({});
  },
};

byId("play").onclick = () => {
  const atEnd = view.position >= Number(byId("position").max) - 1e-9;
  player.set(!view.playing, atEnd ? 0 : undefined);
};
byId("position").oninput = ({ target }) => {
  // The slider rounds, and its end must be the recording's.
  const atEnd = target.value > target.max * (1 - 1e-9);
  player.set(view.playing, Number(target.value) + atEnd);
};
byId("speed").onchange = ({ target }) => change({ position: player.advance(), speed: target.value });
byId("show-run").onclick = () => openTab("run");
byId("show-report").onclick = () => openTab("report");

// News.

async function ask(wanted) {
  for (;;) {
    const query = { viewer, page_id: view.pageId, report_version: reportVersion, ...wanted };
    try {
      const answer = await fetch(`news?${new URLSearchParams(query)}`);
      if (answer.ok) return await answer.json();
    } catch {
      // Nothing listens at the moment.
    }
    say("The command that served this page has ended. Trying again.");
    player.since = null;
    await sleep(SECONDS_BETWEEN_CHECKS);
  }
}

let drawn = "";

function showNews(news) {
  const { frame } = news;
  if (news.page_id !== view.pageId) startAfresh(news.page_id);
  document.title = byId("title").textContent = news.title;
  const isLast = news.live && news.ended;
  say(news.message + (isLast ? " This page is no longer served, so a reload would lose it." : ""));
  byId("player").hidden = news.live;
  byId("progress").hidden = !news.live;
  const shown = [news.page_id, news.version, frame?.time].join();
  if (frame && shown !== drawn) showFrame(frame);
  drawn = shown;
  if (news.report) showReport(news);
  const atEnd = news.live || frame.time >= frame.recorded;
  if (atEnd && reportVersion && !view.reportWasOpened) openTab("report");
}

async function watch() {
  byId("speed").value = view.speed;
  change({});
  let wanted = { until: view.position };
  for (;;) {
    const news = await ask(wanted);
    showNews(news);
    if (news.live) {
      if (news.ended) return;
      // The server holds this request until there is news. A timer would sleep in a hidden tab.
      wanted = { seen: news.version };
      continue;
    }
    player.follow(news.frame);
    // A paused tab asks too, or it would not notice that another command has taken the port.
    const isIdle = !view.playing && news.ended && wanted.until === view.position;
    const moved = new Promise((wake) => { player.moved = wake; });
    await Promise.race([moved, sleep(isIdle ? SECONDS_BETWEEN_CHECKS : SECONDS_BETWEEN_FRAMES)]);
    wanted = { until: player.advance() };
  }
}

watch();
