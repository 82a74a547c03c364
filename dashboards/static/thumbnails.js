// Loads pictures a few at a time, so that a full wall leaves connections free for everything else.

import { apiUrl } from "./api.js";

const AT_ONCE = 2;
const PAUSE_MS = 60;
const DEADLINE_MS = 15_000; // or two requests that hang would freeze every picture for good

const waiting = new Map();
let loading = 0;

export function showThumbnail(image, channel) {
  if (!channel.thumbnail_time || image.dataset.time === channel.thumbnail_time) return;
  image.dataset.time = channel.thumbnail_time;
  waiting.set(image, apiUrl("thumbnail", { channel: channel.name, time: channel.thumbnail_time }));
  loadNext();
}

/** For a picture that has left the screen. */
export function skipThumbnail(image) {
  if (waiting.delete(image)) delete image.dataset.time;
}

async function loadNext() {
  if (loading >= AT_ONCE || !waiting.size) return;
  const [[image, url]] = waiting;
  waiting.delete(image);
  loading += 1;
  image.src = url;
  image.hidden = await new Promise((settle) => {
    image.decode().then(() => settle(false), () => settle(!image.naturalWidth));
    setTimeout(settle, DEADLINE_MS, true);
  });
  if (image.hidden) delete image.dataset.time; // so it is asked for again
  image.classList.toggle("narrow", image.naturalWidth < 1.5 * image.naturalHeight); // too much to crop
  setTimeout(() => {
    loading -= 1;
    loadNext();
  }, PAUSE_MS);
}
