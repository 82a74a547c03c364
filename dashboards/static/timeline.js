// The channel page's chart: strips of states, alerts and events over panels on one time axis.

import { colour, literal, unbrokenRuns } from "./chart.js";
import { ORIGINS } from "./comparison.js";
import { byId } from "./dom.js";
import { feed } from "./feed.js";
import { CAUSES, GOOD_MOS, known, words } from "./format.js";

export const CAUSE_COLOURS = {
  compression: "accent",
  resolution: "violet",
  frame_rate: "teal",
  loss: "poor",
  stall: "bad",
  freeze: "pink",
  black: "muted",
};
const STATE_COLOURS = { up: "good", stalled: "poor", down: "bad", connecting: "muted", ended: "violet", unknown: "control-edge" };
const MAX_SHADED = 200;
const MAX_NOTE = 70;

// From the top, each with its share of the height. The first is plotly's `y`, the next `y2`, and so on.
const PANELS = {
  strips: { title: "State", height: 3.6, axis: { range: [-0.6, 1.6], showgrid: false, showticklabels: false } },
  scores: { title: "Scores", height: 17, axis: { range: [0.9, 5.1], dtick: 1 } },
  mvhqm: { title: "MVHQM against the reference", height: 6, least: 1, optional: true },
  spot: { title: "Spot checks", height: 6, axis: { range: [0, 1.05], dtick: 0.5 }, optional: true },
  delay: { title: "Delay behind the reference, s", height: 4, axis: { nticks: 3, rangemode: "tozero" }, optional: true },
  costs: { title: "MOS lost", height: 6.5, least: 1 },
  bitrate: { title: "Bitrate, kbit/s", height: 6, least: 1 },
  qp: { title: "QP", height: 5, axis: { nticks: 4 } },
  fps: { title: "Frames a second", height: 5, least: 1 },
  loss: { title: "Loss, %", height: 5, least: 1 },
};
const TITLE_HEIGHT = 3.4;

const suffix = (panel) => (panel === "strips" ? "" : Object.keys(PANELS).indexOf(panel) + 1);
const on = (panel) => ({ type: "scatter", yaxis: `y${suffix(panel)}`, legend: `legend${suffix(panel)}` });
const share = (lost, received) => (known(lost) && lost + received > 0 ? (100 * lost) / (lost + received) : null);
const note = (text) => literal(text.length > MAX_NOTE ? `${text.slice(0, MAX_NOTE)}…` : text);

const lineMaker = (chart, runs) => (panel, name, value, tone, format, style = {}) => ({
  ...on(panel),
  ...chart.line(runs, value),
  name,
  mode: "lines",
  line: { color: colour(tone), width: 1.5, ...style },
  hovertemplate: format,
  showlegend: ["scores", "spot", "loss"].includes(panel),
});

function lines(chart, runs, step_s) {
  const line = lineMaker(chart, runs);
  const lowest = line("scores", "Lowest MOS", (each) => each.mos_min, "control-edge", "%{y:.2f}", { width: 1 });
  return [
    ...(step_s >= 10 ? [{ ...lowest, showlegend: !chart.narrow }] : []), // a mean over many GOPs would hide a short fault
    line("scores", "Ries", (each) => each.ries_mos, "teal", "%{y:.2f}", { dash: "2px,3px" }),
    line("scores", "NR-B", (each) => each.nrb_mos, "violet", "%{y:.2f}", { dash: "7px,3px" }),
    line("scores", "MOS", (each) => each.mos, "accent", "%{y:.2f}", { width: 2.5 }),
    line("bitrate", "Bitrate", (each) => each.kbps, "accent", "%{y:,.0f} kbit/s"),
    line("qp", "QP", (each) => each.qp, "accent", "%{y:.1f}"),
    line("fps", "Frame rate", (each) => each.fps, "accent", "%{y:.2f} fps"),
    line("loss", "Frames lost", (each) => share(each.frames_lost, each.frames), "pink", "%{y:.2f} %", { dash: "2px,3px" }),
    line("loss", "Packets lost", (each) => share(each.packets_lost, each.packets), "poor", "%{y:.2f} %"),
  ].filter(({ y }) => y.some(known));
}

/** Against the reference. A band under the scores marks each drop with the side on which it began. */
function compared(chart, runs) {
  const line = lineMaker(chart, runs);
  const beside = (trace, field, text) => ({
    ...trace,
    customdata: chart.line(runs, (each) => each[field]).y,
    hovertemplate: `${trace.hovertemplate}, ${text}`,
  });
  const drops = Object.entries(ORIGINS).map(([origin, { tone, text }]) => ({
    ...line("scores", text, (each) => (each.drop_origin === origin ? 0.97 : null), tone, null, { width: 5 }),
    hoverinfo: "name",
    showlegend: !chart.narrow,
  }));
  return [
    ...drops,
    { ...line("scores", "Reference MOS", (each) => each.reference_mos, "pink", "%{y:.2f}"), showlegend: !chart.narrow },
    beside(line("mvhqm", "MVHQM", (each) => each.mvhqm, "accent", "%{y:.2f}"), "vlmvd", "VLMVD %{customdata:.3f}"),
    line("spot", "Structural", (each) => each.structural, "teal", "%{y:.3f}", { shape: "hv", dash: "2px,3px" }),
    beside(line("spot", "MVQE", (each) => each.mvqe, "accent", "%{y:.3f}", { shape: "hv" }), "psnr", "PSNR %{customdata:.1f} dB"),
    line("delay", "Delay", (each) => each.reference_delay_s, "accent", "%{y:.2f} s"),
  ].filter(({ y }) => y.some(known));
}

/** Stacked by hand, tallest first, since plotly's own stacking fills across gaps. */
function costs(chart, runs) {
  const grounded = runs.flatMap((run) => [{ at: run[0].at }, ...run, { at: run.at(-1).at }]);
  const causes = Object.keys(CAUSES).filter((cause) => grounded.some((each) => each[`cost_${cause}`] >= 0.005));
  const x = grounded.map(({ at }) => chart.x(at));
  const stacked = causes.map((cause, index) => ({
    ...on("costs"),
    x,
    y: grounded.map((each) => causes.slice(0, index + 1).reduce((sum, below) => sum + (each[`cost_${below}`] ?? 0), 0)),
    customdata: grounded.map((each) => each[`cost_${cause}`] ?? 0),
    name: CAUSES[cause],
    showlegend: !chart.narrow, // the table of costs has the same colours
    mode: "none",
    fill: "tozeroy",
    fillcolor: colour(CAUSE_COLOURS[cause]),
    hovertemplate: "−%{customdata:.2f}",
  }));
  return stacked.reverse();
}

function strips(chart, { states, alerts, events }) {
  const bars = (name, tone, row, spans) => ({
    ...on("strips"),
    name,
    x: spans.flatMap(([start, end]) => [chart.x(start), chart.x(end), chart.x(end)]),
    y: spans.flatMap(() => [row, row, null]),
    mode: "lines",
    line: { color: colour(tone), width: row ? 0.7 * chart.rem : 3 },
    hoverinfo: "skip",
  });
  const marks = (name, tone, symbol, found) => ({
    ...on("strips"),
    name,
    x: found.map(([time]) => chart.x(Date.parse(time))),
    y: found.map(() => 0),
    text: found.map(([, text]) => note(text)),
    mode: "markers",
    marker: { color: colour(tone), symbol, size: 0.9 * chart.rem, line: { color: colour("card"), width: 1 } },
    hovertemplate: "%{text}",
  });
  const lasting = alerts.map(({ started, resolved }) => [Date.parse(started), Date.parse(resolved) || feed.now()]);
  return [
    ...Object.entries(STATE_COLOURS).map(([state, tone]) => {
      const spans = states.filter((each) => each.state === state);
      return bars(words(state), tone, 1, spans.map(({ start, end }) => [Date.parse(start), Date.parse(end)]));
    }),
    { ...bars("Alert", "bad", 0, lasting), showlegend: false },
    marks("Alert", "bad", "triangle-up", alerts.map((each) => [each.started, `${each.rule}: ${each.summary}`])),
    marks("Event", "fair", "diamond", events.map((each) => [each.time, `${words(each.kind)}: ${each.detail}`])),
  ].filter(({ x }) => x.length);
}

function shapes(chart, states, at) {
  const across = { xref: "x", yref: "paper", y0: 0, y1: 1 };
  const outages = states.filter(({ state }) => state === "down" || state === "stalled").slice(-MAX_SHADED);
  const shaded = outages.map(({ state, start, end }) => ({
    ...across,
    type: "rect",
    x0: chart.x(Date.parse(start)),
    x1: chart.x(Date.parse(end)),
    layer: "below",
    fillcolor: colour(STATE_COLOURS[state]),
    opacity: 0.14,
    line: { width: 0 },
  }));
  const good = { type: "line", xref: "paper", x0: 0, x1: 1, yref: "y2", y0: GOOD_MOS, y1: GOOD_MOS, layer: "below" };
  const label = { text: "Good", textposition: "start", yanchor: "bottom", padding: 1, font: { color: colour("muted") } };
  const marked = at && { ...across, type: "line", x0: chart.x(at), x1: chart.x(at), line: { color: colour("text"), width: 1, dash: "dash" } };
  return [...shaded, { ...good, label, line: { color: colour("control-edge"), width: 1 } }, marked].filter(Boolean);
}

const heightOf = (shown) => shown.reduce((sum, [, { height }]) => sum + height + TITLE_HEIGHT, -TITLE_HEIGHT);

function panels(chart, traces, shown) {
  const total = heightOf(shown);
  const layout = { annotations: [] };
  let top = 1;
  for (const [panel, { title, height, axis, least }] of shown) {
    const values = traces.filter(({ yaxis }) => yaxis === on(panel).yaxis).flatMap(({ y }) => y);
    const highest = values.reduce((most, value) => Math.max(most, value), least);
    const fromZero = { range: [-0.04 * highest, 1.15 * highest], nticks: 4, tickformat: highest >= 1000 ? "~s" : "" };
    const domain = [Math.max(0, top - height / total), top];
    layout[`yaxis${suffix(panel)}`] = chart.yAxis({ domain, ...(axis ?? fromZero) });
    const above = { y: top, yanchor: "bottom", xref: "paper", yref: "paper" };
    layout[`legend${suffix(panel)}`] = { ...above, x: 1, xanchor: "right", orientation: "h", traceorder: panel === "strips" ? "normal" : "reversed" };
    const text = values.length || panel === "strips" || panel === "costs" ? title : `${title}: not measured`;
    const heading = { ...above, x: 0, xanchor: "left", yshift: 3, text, font: { weight: 600 }, showarrow: false };
    if (panel !== "strips" || !chart.narrow) layout.annotations.push(heading);
    top = domain[0] - TITLE_HEIGHT / total;
  }
  return layout;
}

export function buildTimeline(chart, { points, step_s, states, alerts, events, comparisons, compared_s, at }) {
  const runs = unbrokenRuns(points, step_s);
  const against = compared(chart, unbrokenRuns(comparisons, compared_s ?? step_s));
  const traces = [...strips(chart, { states, alerts, events }), ...against, ...lines(chart, runs, step_s), ...costs(chart, runs)];
  const usual = Object.entries(PANELS).filter(([, { optional }]) => !optional);
  const shown = Object.entries(PANELS).filter(([panel, { optional }]) => !optional || against.some(({ yaxis }) => yaxis === on(panel).yaxis));
  byId("chart").style.setProperty("--stretch", heightOf(shown) / heightOf(usual));
  // plotly leaves out an axis that no trace uses.
  const anchors = shown.map(([panel]) => ({ ...on(panel), x: [null], y: [null], showlegend: false }));
  const layout = { ...panels(chart, traces, shown), height: byId("chart").clientHeight, shapes: shapes(chart, states, at), showlegend: true };
  return { traces: [...traces, ...anchors], layout: { ...layout, xaxis: { anchor: on("loss").yaxis } } };
}
