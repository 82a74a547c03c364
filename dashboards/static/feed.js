// The live feed, mirrored into one object. It reconnects for ever, and says when it is cut off.

import { apiUrl, get } from "./api.js";

const SILENCE_MS = 10_000; // the server speaks every two seconds
const RETRY_MS = 2000;

class Feed extends EventTarget {
  channels = new Map();
  alerts = [];
  monitor = null;
  ready = false;
  connection = "connecting";
  lastHeard = null;

  #url;
  #source;
  #timer;
  #unconfirmed = new Set();
  #clockAhead = 0;

  /** Follows one channel, all (null) or none (""). */
  start(channel) {
    this.#url = apiUrl("live", { channel });
    // Browsers allow six connections to a host, so a hidden tab gives its own back.
    document.addEventListener("visibilitychange", () => (document.hidden ? this.#pause() : this.#open()));
    if (!document.hidden) this.#open();
  }

  on(name, listener) {
    this.addEventListener(name, (event) => listener(event.detail));
  }

  /** The time on the monitor's clock, which the browser's may not agree with. */
  now() {
    return Date.now() + this.#clockAhead;
  }

  #tell(name, detail) {
    this.dispatchEvent(new CustomEvent(name, { detail }));
  }

  #close() {
    clearTimeout(this.#timer);
    this.#source?.close();
  }

  #pause() {
    this.#close();
    if (this.connection === "live") this.#setConnection("connecting");
  }

  #open() {
    this.#close();
    this.#unconfirmed = new Set(this.channels.keys());
    this.#source = new EventSource(this.#url);
    this.#source.onerror = () => this.#lose();
    this.#timer = setTimeout(() => this.#lose(), SILENCE_MS);
    for (const [name, take] of Object.entries(this.#takers)) {
      this.#source.addEventListener(name, (event) => {
        this.lastHeard = this.now();
        clearTimeout(this.#timer);
        this.#timer = setTimeout(() => this.#lose(), SILENCE_MS);
        const data = JSON.parse(event.data);
        take(data);
        this.#tell(name, data);
      });
    }
  }

  #lose() {
    this.#close();
    this.#setConnection("lost");
    get("monitor").catch(() => {}); // unlike an event source, it notices that the session has ended
    this.#timer = setTimeout(() => this.#open(), RETRY_MS);
  }

  #setConnection(state) {
    this.connection = state;
    this.#tell("connection", state);
  }

  #takers = {
    monitor: (monitor) => {
      // A screen that is left running picks up the pages of an upgrade.
      if (this.monitor && this.monitor.version !== monitor.version) location.reload();
      this.monitor = monitor;
      this.#clockAhead = Date.parse(monitor.time) - Date.now();
    },
    alerts: (alerts) => (this.alerts = alerts),
    channels: (channels) => {
      for (const channel of channels) {
        this.channels.set(channel.name, channel);
        this.#unconfirmed.delete(channel.name);
      }
    },
    removed: (names) => names.forEach((name) => this.channels.delete(name)),
    gops: () => {},
    ready: () => {
      const gone = [...this.#unconfirmed];
      this.#takers.removed(gone);
      this.#tell("removed", gone);
      this.ready = true;
      this.#setConnection("live");
    },
  };
}

export const feed = new Feed();
