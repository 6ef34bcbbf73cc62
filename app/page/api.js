// Talks to the server. Paths are relative, so the page also works behind a proxy's prefix.

import { report, showTrouble } from "./dom.js";

const KEY = "tailsplit.key";
const PASSING = [0, 429, 502, 503, 504];

export const storedKey = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

export function storeKey(key, remember) {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
  if (key) (remember ? localStorage : sessionStorage).setItem(KEY, key);
}

export class Refusal extends Error {
  constructor(status, problem, retrySeconds) {
    super(problem.detail ?? `The server answered ${status}.`);
    Object.assign(this, { status, errors: problem.errors ?? [], retrySeconds });
  }
}

export async function request(path, { body, headers = {}, key = storedKey(), ...options } = {}) {
  if (key) headers = { ...headers, Authorization: `Bearer ${encodeURIComponent(key)}` };
  if (typeof body === "object") body = JSON.stringify(body);
  let response;
  try {
    response = await fetch(path, { method: body == null ? "GET" : "POST", headers, body, ...options });
  } catch (error) {
    throw error.name === "AbortError" ? error : new Refusal(0, { detail: "The server does not answer." });
  }
  if (response.ok) return response;
  if (response.status === 401 && key === storedKey()) dispatchEvent(new Event("keyneeded"));
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem, Number(response.headers.get("Retry-After")));
}

export const call = async (path, options) => (await request(path, options)).json();

export const isOpen = ({ status }) => status === "queued" || status === "running";

/** Every page of a table, as one CSV file. */
export async function wholeCsv(path) {
  const parts = [];
  for (let query = ""; query != null; ) {
    const response = await request(path + query, { headers: { Accept: "text/csv" } });
    const text = await response.text();
    parts.push(parts.length ? text.slice(text.indexOf("\n") + 1) : text);
    query = response.headers.get("Link")?.match(/\?[^>]*/)[0];
  }
  return new Blob(["\ufeff", ...parts], { type: "text/csv" }); // the mark tells Excel it is UTF-8
}

/** Repeats `step` until it returns true or the view is left, and through an outage. */
export async function repeat(signal, seconds, step) {
  let hasFailed = false;
  while (!signal.aborted) {
    let pause = seconds;
    try {
      const isDone = await step();
      if (hasFailed) showTrouble(null);
      hasFailed = false;
      if (isDone) return;
    } catch (error) {
      if (!PASSING.includes(error.status)) throw error;
      report(error);
      [hasFailed, pause] = [true, error.retrySeconds || 2];
    }
    await new Promise((resolve) => setTimeout(resolve, 1000 * pause));
    // A browser has six connections to a server, and hidden tabs must not hold them all.
    while (document.hidden && !signal.aborted) await new Promise((resolve) => setTimeout(resolve, 300));
  }
}

/** Calls `show` with the job at each change until it ends. EventSource cannot send a key. */
export const follow = (id, signal, show) =>
  repeat(signal, 1, async () => {
    const response = await request(`v1/jobs/${id}/events`, { signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let buffer = ""; ; ) {
      const { value, done } = await reader.read().catch(() => ({ done: true }));
      if (done) return false;
      const events = (buffer + value).split("\n\n");
      buffer = events.pop();
      const data = events.map((event) => event.match(/^data: (.*)$/m)).findLast(Boolean);
      const job = data && JSON.parse(data[1]);
      if (job) await show(job);
      if (job && !isOpen(job)) return true;
      if (document.hidden) return void reader.cancel();
    }
  });
