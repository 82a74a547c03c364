import { badge, byId, el, figure, fill, fillTable, meter, setText } from "./dom.js";
import { feed } from "./feed.js";
import { DASH, bytes, count, duration, known, plural, words } from "./format.js";
import { start } from "./frame.js";

const working = (text) => badge("good", text, "fine");
const failing = (text) => badge("bad", text, "down");
const tally = (counts) => Object.entries(counts).sort().map(([name, amount]) => `${count(amount)} ${name}`).join(", ");

function showOverview({ version, time, started, problems, leader, states, depths, config_error }) {
  fill(byId("verdict"), problems.length ? badge("fair", plural(problems.length, "problem"), "alert") : working("Healthy"));
  fill(
    byId("overview"),
    figure("Version", version),
    figure("Running for", duration((Date.parse(time) - Date.parse(started)) / 1000)),
    figure("Channels", tally(states) || "None"),
    figure("Measured at depth", tally(depths) || DASH),
    figure("Alerts are sent by", leader ? "This collector" : "Another collector"),
  );
  byId("config").hidden = !config_error;
  setText(byId("config-error"), config_error ?? "");
}

function showWorkers(workers) {
  const state = ({ up, overloaded }) => {
    if (!up) return failing("Not running");
    return overloaded ? badge("fair", "Overloaded", "alert") : working("Running");
  };
  const columns = [
    ["Worker", (each) => each.name],
    ["State", state],
    ["Channels", (each) => count(each.channels), "number"],
    ["CPU", ({ cpu }) => (known(cpu) ? `${Math.round(cpu * 100)} %` : DASH), "number"],
    [el("span", { class: "unseen" }, "CPU as a bar"), (each) => meter(each.cpu ?? 0, each.overloaded ? "fair" : "info")],
    ["Memory", (each) => bytes(each.memory_bytes), "number"],
    ["Restarts", (each) => count(each.restarts), "number"],
  ];
  fillTable(byId("workers"), columns, workers, "No worker has been started.");
}

function showStorage({ up, error, stored, pending, spool_bytes, spool_limit_bytes }) {
  const limit = known(spool_limit_bytes) && el("small", {}, ` of ${bytes(spool_limit_bytes)}`);
  const figures = [
    figure("Database", up ? working("Connected") : failing("Away")),
    figure("Records stored", count(stored)),
    figure("In memory", count(pending)),
    figure("Spooled on disk", bytes(spool_bytes), limit),
  ];
  fill(byId("storage"), el("dl", { class: "figures" }, figures), error && el("p", { class: "error" }, error));
}

function showDropped(dropped) {
  const columns = [
    ["What", ([kind]) => words(kind)],
    ["Since the start", ([, amount]) => count(amount), "number"],
  ];
  const rows = Object.entries(dropped).filter(([, amount]) => amount);
  fillTable(byId("dropped"), columns, rows, "Nothing has been dropped.");
}

function showPeers({ servers, notifiers }) {
  const named = [
    ["Name", (each) => each.name],
    ["Type", (each) => each.type],
  ];
  const lastError = ["Error", (each) => each.error ?? DASH, "prose"];
  const polled = ({ up, error }) => (up ? working("Answers") : error ? failing("Failing") : badge("none", "Not yet polled"));
  const serverColumns = [["State", polled], ["Channels", (each) => count(each.channels), "number"]];
  const notifierColumns = [
    ["State", ({ error }) => (error ? failing("Failing") : working("Ready"))],
    ["Waiting", (each) => count(each.pending), "number"],
    ["Given up", (each) => count(each.dropped), "number"],
  ];
  fillTable(byId("servers"), [...named, ...serverColumns, lastError], servers, "No server is configured.");
  fillTable(byId("notifiers"), [...named, ...notifierColumns, lastError], notifiers, "None is configured, so alerts show only on these pages.");
}

feed.on("monitor", (monitor) => {
  showOverview(monitor);
  showWorkers(monitor.workers);
  showStorage(monitor.storage);
  showDropped(monitor.dropped);
  showPeers(monitor);
});
start("");
