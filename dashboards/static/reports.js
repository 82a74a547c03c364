import { apiUrl, get, remember, remembered } from "./api.js";
import { badge, byId, el, figure, fill, fillTable, setText } from "./dom.js";
import { DASH, count, duration, known, labelTexts, parseLabels, score, words } from "./format.js";
import { start } from "./frame.js";

const PERIODS = { "24h": "24 h", yesterday: "Yesterday", "last-week": "Last week", "this-month": "This month", "last-month": "Last month" };
const FIELDS = ["from", "to", "labels", "channel", "timezone"];
const VERDICTS = { met: ["good", "Met", "fine"], missed: ["bad", "Missed", "down"], unknown: ["none", "Not measured", "unknown"] };

const form = byId("scope");
let latest = 0;

/** As in the report: never rounded up to 100 % or across the target, nor down to nothing. */
function percent(value, digits, target = 0) {
  if (!known(value)) return DASH;
  const step = 10 ** -digits;
  const rounded = Number(value.toFixed(digits));
  if (rounded < target && target <= value) return percent(value, digits + 1, target);
  const flatters = [target, 100].some((bound) => value < bound && bound <= rounded);
  let text = `${(flatters ? rounded - step : rounded).toFixed(digits)} %`;
  if (value === 0 || value === 100) text = `${value} %`;
  else if (value < step) text = `< ${step.toFixed(digits)} %`;
  return value < target ? el("b", { class: "toned", "data-tone": "bad" }, text) : text;
}

function budget({ budget_left_s: left }) {
  if (!known(left)) return DASH;
  return left < 0 ? `${duration(-left)} over` : duration(left);
}

const verdict = (figures) => badge(...VERDICTS[figures.verdict]);
const FIGURES = [
  ["Availability", (each) => percent(each.availability, 3, each.availability_target), "number"],
  ["Unavailable", (each) => (each.observed_s ? duration(each.unavailable_s) : DASH), "number"],
  ["Budget left", budget, "number"],
  ["MOS share", (each) => percent(each.share, 2, each.share_target), "number"],
  ["Mean MOS", (each) => score(each.mos.mean), "number"],
  ["Coverage", (each) => percent(each.coverage, 2), "number"],
];

function target(name, { availability_target, share_target, mos_target }) {
  const targets = {
    Availability: `target ${Number(availability_target.toFixed(4))} %`,
    "MOS share": `target ${Number(share_target.toFixed(4))} %${known(mos_target) ? ` at ${mos_target} or more` : ""}`,
  };
  return targets[name] && el("small", {}, targets[name]);
}

const missedFirst = (rows) => [...rows].sort((a, b) => (b.verdict === "missed") - (a.verdict === "missed"));

function address({ labels, ...query }, format) {
  const given = Object.entries({ ...query, format }).filter(([, value]) => value);
  return `sla?${new URLSearchParams([...given, ...labels.map((each) => ["label", each])])}`;
}

const opening = (query, text, kind) => el("a", { href: apiUrl(address(query, "html")), target: "_blank", class: kind }, text);

function showReport(report, query) {
  const clock = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short", timeZone: report.timezone });
  setText(byId("span"), `${clock.format(new Date(report.start))} to ${clock.format(new Date(report.end))}, ${report.timezone}`);
  byId("summary").hidden = !report.total;
  setText(byId("title"), report.title);
  fill(byId("verdict"), report.total && verdict(report.total));
  const downloads = Object.entries({ html: "HTML", csv: "CSV", "incidents-csv": "Incidents CSV", json: "JSON" });
  const download = ([format, text]) => el("a", { href: apiUrl(address(query, format)), download: "", class: "button" }, text);
  fill(byId("files"), opening(query, "Open the report", "button"), downloads.map(download));
  fill(byId("total"), report.total && FIGURES.map(([name, cell]) => figure(name, cell(report.total), target(name, report.total))));

  const label = (group) => `${report.group_by}=${group}`;
  const ofGroup = ({ group }) => (known(group) ? opening({ ...query, labels: [...query.labels, label(group)] }, group) : "Others");
  const members = ({ channels, channels_missed: missed }) => `${count(channels.length)}${missed ? ` (${missed} missed)` : ""}`;
  byId("grouped").hidden = report.groups.length < 2;
  setText(byId("grouping"), `By ${report.group_by}`);
  const groupColumns = [[words(report.group_by), ofGroup, "prose"], ["Targets", verdict], ["Channels", members, "number"], ...FIGURES];
  fillTable(byId("groups"), groupColumns, missedFirst(report.groups), "");

  const ofChannel = ({ channel }) => opening({ ...query, channel }, channel);
  const incidents = ["Incidents", (each) => count(each.incidents.length), "number"];
  const columns = [["Channel", ofChannel, "prose"], ["Targets", verdict], ...FIGURES, incidents];
  fillTable(byId("channels"), columns, missedFirst(report.channels), "No channel was watched in this period.");
  suggest("known-channels", report.channels.map((each) => each.channel));
  suggest("known-labels", report.channels.flatMap((each) => labelTexts(each.labels)));
}

/** Adds to what a field offers, so that narrowing the report takes no choice away. */
function suggest(list, texts) {
  const all = new Set([...[...byId(list).options].map((each) => each.value), ...texts]);
  fill(byId(list), [...all].sort().map((value) => el("option", { value })));
}

async function load() {
  const typed = Object.fromEntries(new FormData(form));
  const turn = ++latest;
  remember(typed);
  for (const button of byId("periods").children) {
    button.setAttribute("aria-pressed", !typed.to && button.value === (typed.from || "24h"));
  }
  byId("result").setAttribute("aria-busy", true);
  let refusal = "";
  try {
    const query = { ...typed, labels: labelTexts(parseLabels(typed.labels)) };
    const report = await get(address(query));
    if (turn === latest) showReport(report, query);
  } catch (failure) {
    refusal = failure.message;
  }
  if (turn !== latest) return;
  setText(byId("refusal"), refusal);
  byId("refusal").hidden = !refusal;
  byId("result").hidden = Boolean(refusal);
  byId("result").setAttribute("aria-busy", false);
}

function choosePeriod(event) {
  form.elements.from.value = event.target.value;
  form.elements.to.value = "";
  load();
}

fill(byId("periods"), Object.entries(PERIODS).map(([value, text]) => el("button", { value, click: choosePeriod }, text)));
suggest("known-zones", ["UTC", ...Intl.supportedValuesOf("timeZone")]);
for (const name of FIELDS) form.elements[name].value = remembered(name);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  load();
});
load();
start("");
