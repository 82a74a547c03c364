// One channel on the wall.

import { condition, explanation } from "./condition.js";
import { badge, byId, fill, icon, setText } from "./dom.js";
import { feed } from "./feed.js";
import { SEVERITY_TONES, channelUrl, duration, known, score, words } from "./format.js";
import { showThumbnail, skipThumbnail } from "./thumbnails.js";

const TREND_WIDTH = 60;
const FEWEST_STEPS = 8;
const PARTS = ["tile", "name", "state", "class", "mos", "word", "nrb", "ries", "lasted", "note", "firing", "line", "area"];
const MAX_BADGES = 2;

/**
 * Paths in a box of 60 by 40 whose right edge is now. A step without a score breaks the line.
 * A channel that is new is stretched, so that its first minute already shows a line.
 */
function trendPaths({ mos, end, step_s }, live) {
  const behind = live || !end ? 0 : Math.max(0, Math.floor((feed.now() - Date.parse(end)) / 1000 / step_s));
  const steps = Math.min(TREND_WIDTH, Math.max(FEWEST_STEPS, mos.length + behind)) - 1;
  const runs = [[]];
  mos.forEach((value, index) => {
    const x = TREND_WIDTH * (1 - (behind + mos.length - 1 - index) / steps);
    if (known(value) && x >= 0) runs.at(-1).push([Number(x.toFixed(1)), ((5 - value) * 10).toFixed(1)]);
    else runs.push([]);
  });
  const drawn = runs.filter((run) => run.length);
  return {
    line: drawn.map((run) => `M${run.join("L")}h0`).join(""),
    area: drawn.map((run) => `M${run[0][0]},40L${run.join("L")}V40Z`).join(""),
  };
}

export class Tile {
  alerts = [];
  onScreen = false;

  constructor(channel) {
    this.channel = channel;
    this.node = byId("tile").content.firstElementChild.cloneNode(true);
    this.image = this.node.querySelector("img");
    this.parts = Object.fromEntries(PARTS.map((name) => [name, this.node.querySelector(`.${name}`)]));
    this.parts.tile.href = channelUrl(channel.name);
    this.parts.name.textContent = channel.name;
    this.node.addEventListener("pointerenter", () => (this.node.title = `${channel.name}\n${explanation(this.channel)}`));
  }

  /** The words stay current off screen too, for search and screen readers. */
  paint() {
    const { channel, parts } = this;
    const { word, tone } = condition(channel);
    if (parts.tile.dataset.state !== channel.state) {
      parts.tile.dataset.state = channel.state;
      fill(parts.state, icon(channel.state), words(channel.state));
    }
    if (parts.tile.dataset.tone !== tone) parts.tile.dataset.tone = tone;
    setText(parts.mos, known(channel.mos) ? score(channel.mos, 1) : "");
    setText(parts.word, word);
    setText(parts.nrb, score(channel.nrb_mos, 1));
    setText(parts.ries, score(channel.ries_mos, 1));
    setText(parts.class, channel.content_class ? words(channel.content_class) : "");
    setText(parts.lasted, this.#lasted());
    setText(parts.note, explanation(channel));
    if (this.onScreen) this.#paintPictures();
    else skipThumbnail(this.image);
  }

  showAlerts(alerts) {
    if (!alerts.length && !this.alerts.length) return;
    this.alerts = alerts;
    const badges = alerts
      .slice(0, MAX_BADGES)
      .map(({ severity, rule }) => badge(SEVERITY_TONES[severity], rule.replace(/^default-/, ""), "alert"));
    if (alerts.length > MAX_BADGES) badges.push(badge("none", `+${alerts.length - MAX_BADGES}`));
    fill(this.parts.firing, badges);
  }

  #lasted() {
    const { state, since } = this.channel;
    return state !== "up" && since ? `for ${duration((feed.now() - Date.parse(since)) / 1000)}` : "";
  }

  #paintPictures() {
    const { channel, parts } = this;
    const paths = trendPaths(channel.trend, known(channel.mos));
    if (parts.line.getAttribute("d") !== paths.line) {
      parts.line.setAttribute("d", paths.line);
      parts.area.setAttribute("d", paths.area);
    }
    if (this.node.isConnected && this.node.parentNode.dataset.size !== "small") showThumbnail(this.image, channel);
  }
}
