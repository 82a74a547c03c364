import { get, remember, remembered } from "./api.js";
import { Chart, colour, unbrokenRuns } from "./chart.js";
import { byId, el, figure, fill } from "./dom.js";
import { feed } from "./feed.js";
import { bitrate, channelUrl, duration, grade, known, plural, score, words } from "./format.js";
import { start } from "./frame.js";
import { reloader } from "./reloader.js";
import { SpanPicker } from "./span.js";

const MAX_NAMED = 4;
const STYLES = {
  news: { tone: "accent", dash: "solid" },
  video_call: { tone: "violet", dash: "8px,3px" },
  sport: { tone: "poor", dash: "solid" },
  panorama: { tone: "teal", dash: "2px,3px" },
  traffic: { tone: "pink", dash: "8px,3px,2px,3px" },
  general: { tone: "muted", dash: "4px,4px" },
};

const picker = new SpanPicker("5m", () => {
  chart.release();
  reload();
});
const chart = new Chart(picker, buildChart);
const reload = reloader({ load, show, fail, pause: () => (picker.open ? 10_000 : null) });
const scoreMenu = byId("score");
let summaries = null;
let series = { items: [], step_s: 1 };

function load() {
  return Promise.all([get("classes", picker.query), get("series", { ...picker.query, by: "class", points: 150 })]);
}

function show([classes, loadedSeries]) {
  [summaries, series] = [classes.items, loadedSeries];
  chart.say(series.items.length ? "" : "Nothing was measured in this span.");
  chart.drawUnlessInUse();
  showCards();
}

function fail(error) {
  summaries = null;
  chart.say(`The history cannot be read. ${error.message}`);
  showCards();
}

function buildChart() {
  const traces = Object.entries(STYLES).map(([name, { tone, dash }]) => {
    // Here `seconds` adds up many channels, and says nothing of how far a point reaches.
    const points = series.items
      .filter(({ content_class }) => content_class === name)
      .map((point) => ({ ...point, seconds: Math.min(point.seconds, Math.max(series.step_s, point.seconds / point.gops)) }));
    const line = chart.line(unbrokenRuns(points, series.step_s), (point) => point[scoreMenu.value]);
    return { ...line, name: words(name), mode: "lines", line: { color: colour(tone), width: 2, dash }, hovertemplate: "%{y:.2f}" };
  });
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
  return { traces, layout: { showlegend: true, legend, yaxis: chart.yAxis({ range: [0.9, 5.1], dtick: 1 }) } };
}

function spanFigures(name) {
  const summary = summaries?.find(({ content_class }) => content_class === name) ?? {};
  const { word, tone } = grade(summary.mos);
  const seen = summary.seconds ? `${duration(summary.seconds)} on ${plural(summary.channels, "channel")}` : "Not seen";
  return [
    el(
      "dl",
      { class: "figures" },
      figure("MOS", el("span", { class: "toned", "data-tone": tone }, score(summary.mos), el("small", { class: "toned" }, ` ${word}`))),
      figure("NR-B", score(summary.nrb_mos)),
      figure("Ries", score(summary.ries_mos)),
      figure("Bitrate", bitrate(summary.kbps)),
    ),
    el("small", {}, summaries ? `${seen} in this span` : "No history to show"),
  ];
}

function channelLink({ name, mos_rolling }) {
  const attributes = { class: "badge", "data-tone": grade(mos_rolling).tone, href: channelUrl(name), "data-key": name };
  return el("a", attributes, el("span", {}, name), el("b", { class: "toned" }, score(mos_rolling, 1)));
}

function showCards() {
  for (const card of byId("classes").children) {
    const name = card.dataset.class;
    const now = [...feed.channels.values()].filter((each) => each.content_class === name);
    const worst = now.filter((each) => known(each.mos_rolling)).sort((a, b) => a.mos_rolling - b.mos_rolling);
    const title = el("h2", {}, el("span", { class: "swatch" }), words(name));
    const link = el("a", { href: `./?class=${name}`, "data-key": "wall" }, `${plural(now.length, "channel")} now`);
    card.style.setProperty("--colour", `var(--${STYLES[name].tone})`);
    card.classList.toggle("absent", !now.length && !summaries?.some((each) => each.content_class === name));
    const links = el("div", { class: "badges" }, worst.slice(0, MAX_NAMED).map(channelLink));
    fill(card, el("div", { class: "heading" }, title, link), spanFigures(name), links);
  }
}

scoreMenu.value = remembered("score");
scoreMenu.value ||= "mos";
scoreMenu.addEventListener("change", () => {
  remember({ score: scoreMenu.value });
  chart.draw();
});
feed.on("monitor", () => feed.ready && showCards());
feed.on("ready", reload);
start(null);
