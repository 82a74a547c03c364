// Numbers, times and words as users read them. What was not measured is a dash.

export const DASH = "–";
export const GOOD_MOS = 3.5;

const GRADES = [
  { from: 4.5, word: "Excellent", tone: "good" },
  { from: GOOD_MOS, word: "Good", tone: "good" },
  { from: 2.5, word: "Fair", tone: "fair" },
  { from: 1.5, word: "Poor", tone: "poor" },
  { from: -Infinity, word: "Bad", tone: "bad" },
];

export const STATE_TONES = { up: "good", stalled: "bad", down: "bad", connecting: "none", ended: "none", unknown: "none" };
export const SEVERITY_TONES = { critical: "bad", warning: "poor", info: "info" };

export const CAUSES = {
  compression: "Compression",
  resolution: "Resolution",
  frame_rate: "Frame rate",
  loss: "Packet loss",
  stall: "Stalls",
  freeze: "Frozen picture",
  black: "Black picture",
};

const CODECS = { h264: "H.264", h263: "H.263", mpeg2video: "MPEG-2", mpeg4: "MPEG-4" };

export const known = (value) => value !== null && value !== undefined;

/** The nearest step of the five-grade scale. */
export const grade = (mos) => (known(mos) ? GRADES.find(({ from }) => mos >= from) : { word: "", tone: "none" });

/** A score, never rounded up into the next grade: "3.5" is always "Good". */
export function score(mos, digits = 2) {
  if (!known(mos)) return DASH;
  const rounded = Number(mos.toFixed(digits));
  return (grade(rounded) === grade(mos) ? rounded : rounded - 10 ** -digits).toFixed(digits);
}

export const fixed = (value, digits = 1) => (known(value) ? value.toFixed(digits) : DASH);
export const count = (value) => (known(value) ? value.toLocaleString("en") : DASH);
export const plural = (amount, noun) => `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;
export const words = (name) => (name ? name[0].toUpperCase() + name.slice(1).replaceAll("_", " ") : DASH);
export const codec = (name) => CODECS[name] ?? name?.toUpperCase() ?? DASH;
export const size = ({ width, height }) => (width && height ? `${width}×${height}` : DASH);
export const frameRate = (fps) => (known(fps) ? `${Number(fps.toFixed(2))} fps` : DASH);

export function bitrate(kbps) {
  if (!known(kbps)) return DASH;
  return kbps >= 1000 ? `${(kbps / 1000).toFixed(2)} Mbit/s` : `${Math.round(kbps)} kbit/s`;
}

export function bytes(amount) {
  if (!known(amount)) return DASH;
  const power = Math.min(4, Math.floor(Math.log10(amount || 1) / 3));
  return `${Number((amount / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

/** Like "2 h 5 min": the two largest units. */
export function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  const parts = [
    [Math.floor(whole / 86400), "d"],
    [Math.floor(whole / 3600) % 24, "h"],
    [Math.floor(whole / 60) % 60, "min"],
    [whole % 60, "s"],
  ];
  const first = parts.findIndex(([amount]) => amount);
  if (first < 0) return "0 s";
  return parts.slice(first, first + 2).filter(([amount]) => amount).flat().join(" ");
}

const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const DAY_AND_YEAR = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" });

export const clock = (time) => CLOCK.format(new Date(time));

/** In the browser's time zone, with the day and the year unless they are the present ones. */
export function moment(time) {
  const [date, today] = [new Date(time), new Date()];
  if (date.toDateString() === today.toDateString()) return clock(date);
  return `${(date.getFullYear() === today.getFullYear() ? DAY : DAY_AND_YEAR).format(date)} ${clock(date)}`;
}

export function channelUrl(name, at) {
  return `channel?${new URLSearchParams(at ? { name, at } : { name })}`;
}

export const labelTexts = (labels) => Object.entries(labels).map(([name, value]) => `${name}=${value}`);

/** Labels from text such as "customer=acme, region=north". */
export function parseLabels(text) {
  const pairs = text.split(",").map((each) => each.trim()).filter(Boolean);
  return Object.fromEntries(
    pairs.map((pair) => {
      const parts = pair.match(/^([^=]+?)\s*=\s*(.*)$/);
      if (!parts) throw new Error(`Write the label “${pair}” as name=value.`);
      return parts.slice(1);
    }),
  );
}
