import { call, remember, remembered } from "./api.js";
import { condition } from "./condition.js";
import { byId, el, fill, formDialog, setText } from "./dom.js";
import { feed } from "./feed.js";
import { count, labelTexts, parseLabels } from "./format.js";
import { isAdmin, start } from "./frame.js";
import { worstFirst } from "./ranking.js";
import { skipThumbnail } from "./thumbnails.js";
import { Tile } from "./tile.js";
import { layOut } from "./wall-layout.js";

const ARRANGE_MS = 1000;
const HOLD_STILL_MS = 3000; // nothing slides away under a pointer or a key that is in use
const MOST_ANIMATED = 60;

const toneIn = (...tones) => ({ channel }) => channel.state === "up" && tones.includes(condition(channel).tone);
const GROUPS = [
  { key: "", name: "All", tone: "none", has: () => true },
  { key: "alerting", name: "Alerting", tone: "bad", has: ({ alerts }) => alerts.length > 0 },
  { key: "down", name: "Down", tone: "bad", has: ({ channel }) => channel.state === "down" },
  { key: "stalled", name: "Stalled", tone: "bad", has: ({ channel }) => channel.state === "stalled" },
  { key: "poor", name: "Poor or bad", tone: "poor", has: toneIn("poor", "bad") },
  { key: "fair", name: "Fair", tone: "fair", has: toneIn("fair") },
  { key: "good", name: "Good", tone: "good", has: toneIn("good") },
  { key: "other", name: "No score", tone: "none", has: ({ channel }) => condition(channel).tone === "none" },
];

const wall = byId("wall");
const filters = byId("filters");
const tiles = new Map();
const tileOfNode = new WeakMap();
const unpainted = new Set();
let lastTouched = 0;

const onScreen = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      const tile = tileOfNode.get(target);
      tile.onScreen = isIntersecting;
      repaint(tile);
    }
  },
  { rootMargin: "200px" },
);

/** A slow screen paints less often instead of falling behind. */
function repaint(tile) {
  if (!unpainted.size) requestAnimationFrame(paintAll);
  unpainted.add(tile);
}

function paintAll() {
  const due = [...unpainted];
  unpainted.clear();
  for (const tile of due) tile.paint();
}

function takeChannels(channels) {
  const before = tiles.size;
  for (const channel of channels) {
    if (!tiles.has(channel.name)) addTile(channel);
    const tile = tiles.get(channel.name);
    const lost = channel.state === "down" && tile.channel.state !== "down";
    if (lost) setText(byId("announcer"), `${channel.name} is down`);
    tile.channel = channel;
    repaint(tile);
  }
  if (tiles.size > before) {
    takeAlerts(feed.alerts);
    arrange();
  }
}

function addTile(channel) {
  const tile = new Tile(channel);
  tile.paint();
  tiles.set(channel.name, tile);
  tileOfNode.set(tile.node, tile);
  onScreen.observe(tile.node);
}

function dropChannels(names) {
  for (const name of names) {
    const tile = tiles.get(name);
    onScreen.unobserve(tile.node);
    unpainted.delete(tile);
    skipThumbnail(tile.image);
    tiles.delete(name);
  }
  arrange();
}

function takeAlerts(alerts) {
  const byChannel = new Map();
  for (const alert of alerts) byChannel.set(alert.channel, [...(byChannel.get(alert.channel) ?? []), alert]);
  for (const [name, tile] of tiles) tile.showAlerts(byChannel.get(name) ?? []);
}

function matchingTiles() {
  const terms = remembered("q").toLowerCase().split(/\s+/).filter(Boolean);
  const [wantedClass, wantedLabel] = [remembered("class"), remembered("label")];
  return [...tiles.values()].filter(({ channel }) => {
    const labels = labelTexts(channel.labels);
    const text = [channel.name, ...labels].join(" ").toLowerCase();
    return (
      terms.every((term) => text.includes(term)) &&
      (!wantedClass || channel.content_class === wantedClass) &&
      (!wantedLabel || labels.includes(wantedLabel))
    );
  });
}

function arrange() {
  if (!feed.ready) return;
  const matching = matchingTiles();
  const group = GROUPS.find(({ key }) => key === remembered("show")) ?? GROUPS[0];
  const shown = worstFirst(matching.filter(group.has));
  showTally(matching, group);
  showLabels();
  showEmpty(shown.length);
  const size = wall.dataset.size;
  layOut(wall, shown.length, filters.elements.size.value);
  if (wall.dataset.size !== size) shown.forEach(repaint); // they may now have room for pictures
  place(shown.map(({ node }) => node));
}

function place(nodes) {
  if (nodes.length === wall.children.length && nodes.every((node, index) => wall.children[index] === node)) return;
  const animate = nodes.length <= MOST_ANIMATED && !matchMedia("(prefers-reduced-motion)").matches;
  const before = new Map(animate ? [...wall.children].map((node) => [node, node.getBoundingClientRect()]) : []);
  const focused = document.activeElement;
  const wanted = new Set(nodes);
  for (const node of [...wall.children]) if (!wanted.has(node)) node.remove();
  let next = wall.firstElementChild;
  for (const node of nodes) {
    if (node === next) next = next.nextElementSibling;
    else wall.insertBefore(node, next);
  }
  if (wall.contains(focused)) focused.focus({ preventScroll: true });
  for (const [node, old] of before) {
    const now = node.getBoundingClientRect();
    node.animate({ translate: [`${old.x - now.x}px ${old.y - now.y}px`, "0 0"] }, { duration: 350, easing: "ease" });
  }
}

function showTally(matching, chosen) {
  const buttons = GROUPS.map((group) => {
    const amount = matching.filter(group.has).length;
    if (!amount && group.key && group !== chosen) return null;
    const attributes = { "data-key": group.name, "data-tone": group.tone, "aria-pressed": String(group === chosen) };
    const click = () => filter({ show: group.key });
    return el("button", { ...attributes, click }, el("b", {}, count(amount)), ` ${group.name}`);
  });
  fill(byId("tally"), buttons);
}

function showLabels() {
  const inUse = [...tiles.values()].flatMap(({ channel }) => labelTexts(channel.labels));
  const labels = [...new Set([...inUse, remembered("label")])].filter(Boolean).sort();
  const menu = filters.elements.label;
  fill(menu, el("option", { value: "" }, "All labels"), labels.map((value) => el("option", { value }, value)));
  if (menu.value !== remembered("label")) menu.value = remembered("label");
}

function showEmpty(shown) {
  byId("empty").hidden = shown > 0;
  if (tiles.size) {
    const click = () => filter({ q: "", class: "", label: "", show: "" });
    fill(byId("empty"), el("h2", {}, "No channel matches"), el("button", { click }, "Clear the filters"));
  } else {
    const command = el("code", {}, "gopwatch run https://cdn.example/live.m3u8");
    const advice = el("p", {}, isAdmin ? "Add one above, or name it at the start: " : "Name one at the start: ", command);
    const demo = el("p", {}, "With no stream at hand, try ", el("code", {}, "gopwatch demo"));
    fill(byId("empty"), el("h2", {}, "No channels yet"), advice, demo);
  }
}

function filter(values) {
  remember(values);
  for (const name of ["q", "class", "size"]) filters.elements[name].value = remembered(name);
  arrange();
}

function moveFocus(event) {
  const columns = Number(wall.style.getPropertyValue("--columns"));
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
  if (!step || event.altKey || event.metaKey) return;
  event.preventDefault();
  const nodes = [...wall.children];
  nodes[nodes.indexOf(event.target.closest("li")) + step]?.firstElementChild.focus();
}

function addChannel({ labels, ...values }) {
  const given = Object.entries(values).filter(([, value]) => value);
  const body = { ...Object.fromEntries(given), name: values.name.trim(), url: values.url.trim() };
  return call("POST", "channels", { body: { ...body, labels: parseLabels(labels) } });
}

filters.addEventListener("input", ({ target }) => filter({ [target.name]: target.value }));
filters.addEventListener("submit", (event) => event.preventDefault());
wall.addEventListener("keydown", moveFocus);
for (const use of ["pointermove", "pointerdown", "keydown"]) wall.addEventListener(use, () => (lastTouched = Date.now()));
addEventListener("resize", arrange);
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.closest("input, dialog")) return;
  event.preventDefault();
  filters.elements.q.focus();
});
if (isAdmin) {
  const open = formDialog(byId("add-dialog"), addChannel);
  byId("add").addEventListener("click", () => open());
}

feed.on("channels", takeChannels);
feed.on("removed", dropChannels);
feed.on("alerts", takeAlerts);
feed.on("ready", arrange);
setInterval(() => {
  if (feed.connection !== "live") return;
  for (const tile of tiles.values()) if (tile.channel.state !== "up") repaint(tile);
  if (Date.now() - lastTouched > HOLD_STILL_MS) arrange();
}, ARRANGE_MS);
filter({});
start(null);
