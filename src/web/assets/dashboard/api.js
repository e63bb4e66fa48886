// Calls to the daemon. Paths are relative, so the dashboard also works under a proxy's prefix.

const TOKEN_KEY = "provisiond-token";
const PATIENCE_MS = 10_000;

/** The daemon answered, and said no. */
export class Problem extends Error {
  /**
   * @param {number} status
   * @param {{ detail: string, field?: string }} problem
   */
  constructor(status, { detail, field }) {
    super(detail);
    this.status = status;
    this.field = field;
  }
}

/** Nothing answered, or only a proxy did. */
export class Unreachable extends Error {}

export function hasToken() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/** @param {string | null} token */
export function keepToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN_KEY);
  else sessionStorage.setItem(TOKEN_KEY, token);
}

/** @param {string} pool */
export function poolPath(pool) {
  return `pools/${encodeURIComponent(pool)}`;
}

/**
 * @template T
 * @param {string} method
 * @param {string} path under /v1/
 * @param {{ body?: object, version?: string, signal?: AbortSignal }} [options]
 * @returns {Promise<T>}
 */
export async function call(method, path, { body, version, signal } = {}) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const headers = new Headers();
  if (token !== null) headers.set("Authorization", `Bearer ${token}`);
  if (body) headers.set("Content-Type", "application/json");
  if (version) headers.set("If-Match", `"${version}"`);
  const timeout = AbortSignal.timeout(PATIENCE_MS);
  let response, reply;
  try {
    const either = signal ? AbortSignal.any([signal, timeout]) : timeout;
    response = await fetch(`v1/${path}`, { method, headers, body: body && JSON.stringify(body), signal: either });
    reply = response.status === 204 ? null : await response.json();
  } catch (cause) {
    signal?.throwIfAborted();
    throw new Unreachable("The daemon does not answer.", { cause });
  }
  signal?.throwIfAborted();
  if (response.ok) return reply;
  throw reply?.detail ? new Problem(response.status, reply) : new Unreachable(`A proxy answers ${response.status}.`);
}

/**
 * @template T
 * @param {string} path under /v1/
 * @param {AbortSignal} signal
 * @returns {Promise<T>}
 */
export function get(path, signal) {
  return call("GET", path, { signal });
}

/**
 * The sentence for a failed call. Any other error is a bug, and is thrown on.
 * @param {unknown} error
 */
export function explain(error) {
  if (error instanceof Problem || error instanceof Unreachable) return error.message;
  throw error;
}

/** Asks for a refresh now, ahead of the next regular one. */
export function refreshNow() {
  dispatchEvent(new Event("refresh"));
}
