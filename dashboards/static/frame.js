// What every page has: the clock, the theme switch, the counts in the menu, and banners.

import { byId, el, fill, icon, setText } from "./dom.js";
import { feed } from "./feed.js";
import { clock, moment } from "./format.js";

const CONNECTION_WORDS = { connecting: "Connecting", live: "Live", lost: "Not live" };
const MAX_BANNERS = 3;
const RELOAD_AFTER_MS = 60_000; // of the page's life, so that a lasting fault does not make it flicker

export const isAdmin = document.body.dataset.role === "admin";

let broken = false;

const banner = (tone, text) => el("p", { class: "banner", "data-tone": tone }, icon("alert"), text);

function showBanners() {
  if (feed.connection === "lost") {
    const since = feed.lastHeard ? ` What you see is from ${moment(feed.lastHeard)}.` : "";
    return fill(byId("banners"), banner("bad", `No connection to gopwatch.${since} Trying again.`));
  }
  if (broken) return fill(byId("banners"), banner("bad", "This page has failed and may be out of date. It reloads within a minute."));
  const problems = feed.monitor?.problems.slice(0, MAX_BANNERS) ?? [];
  fill(byId("banners"), problems.map(({ text }) => banner("fair", text)));
}

/** A fault in our own scripts could freeze a part of the page under a clock that goes on. */
function noteFault(error) {
  if (!error?.stack?.includes("/static/")) return;
  broken = true;
  showBanners();
}

function showCount(page, amount) {
  const node = byId(`count-${page}`);
  node.hidden = !amount;
  setText(node, String(amount));
}

function showConnection(state) {
  document.body.dataset.connection = byId("connection").dataset.state = state;
  setText(byId("connection"), CONNECTION_WORDS[state]);
  showBanners();
}

function switchTheme() {
  const root = document.documentElement;
  root.dataset.theme = root.dataset.theme === "dark" ? "light" : "dark";
  localStorage.setItem("gopwatch-theme", root.dataset.theme);
  dispatchEvent(new Event("themechange"));
}

/** Starts the page. `channel` says whose updates it wants: one name, all (null) or none (""). */
export function start(channel) {
  const tick = () => setText(byId("clock"), clock(feed.now()));
  tick();
  setInterval(tick, 250);
  byId("theme").addEventListener("click", switchTheme);
  feed.on("connection", showConnection);
  feed.on("alerts", (alerts) => showCount("alerts", alerts.length));
  feed.on("monitor", ({ problems }) => {
    showCount("monitor", problems.length);
    showBanners();
    // Only now that gopwatch has answered: a reload that fails would end on the browser's error page.
    if (broken && performance.now() > RELOAD_AFTER_MS && !document.querySelector("dialog[open]")) location.reload();
  });
  addEventListener("error", ({ error }) => noteFault(error));
  addEventListener("unhandledrejection", ({ reason }) => noteFault(reason));
  feed.start(channel);
}
