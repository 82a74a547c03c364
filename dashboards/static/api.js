// Calls to the API. Addresses are relative, so that the pages work under a proxy's sub-path.

import { known } from "./format.js";

const DEADLINE_MS = 30_000;

export function apiUrl(route, query = {}) {
  const given = Object.entries(query).filter(([, value]) => known(value));
  return `api/v1/${route}${given.length ? "?" : ""}${new URLSearchParams(given)}`;
}

/** The reply's JSON. Throws an Error whose message is fit to show. */
export async function call(method, route, { query, body } = {}) {
  let reply;
  try {
    reply = await fetch(apiUrl(route, query), {
      method,
      headers: body && { "content-type": "application/json" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(DEADLINE_MS),
    });
  } catch {
    throw new Error("gopwatch does not answer.");
  }
  if (reply.status === 401) location.reload(); // the same address then shows the login form
  if (reply.ok) return reply.status === 204 ? null : reply.json();
  const { error } = await reply.json().catch(() => ({ error: `the server answered ${reply.status}` }));
  throw new Error(`${error[0].toUpperCase()}${error.slice(1)}.`);
}

export const get = (route, query) => call("GET", route, { query });

/** Changes parameters of the page's own address, so that a reload or a link shows the same view. */
export function remember(values) {
  const query = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries(values)) {
    if (value) query.set(name, value);
    else query.delete(name);
  }
  history.replaceState(null, "", `${location.pathname}${query.size ? "?" : ""}${query}`);
}

export const remembered = (name) => new URLSearchParams(location.search).get(name) ?? "";
