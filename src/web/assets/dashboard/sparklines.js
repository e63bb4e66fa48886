// Each listed pool's last day, in small.

import { svg } from "../dom.js";
import { get, poolPath, Problem } from "./api.js";

/** @import { Column, History } from "./types.js" */

const [WIDTH, HEIGHT] = [96, 26];
/** The step of a day's series, in seconds; it has nothing new sooner. */
const STEP = 300;

/**
 * From zero to the column's highest value.
 * @param {Column | undefined} column
 * @param {number} color
 */
export function sparkline(column = [], color) {
  const known = column.filter((value) => value !== null);
  if (known.length < 2) return null;
  const top = Math.max(...known) || 1;
  const moves = column.map((value, index) => {
    if (value === null) return "";
    const [x, y] = [(WIDTH * index) / (column.length - 1), HEIGHT - 1 - ((HEIGHT - 2) * value) / top];
    return `${column[index - 1] == null ? "M" : "L"}${x.toFixed(1)},${y.toFixed(1)}`;
  });
  const box = { class: `spark c${color}`, width: WIDTH, height: HEIGHT, "aria-hidden": "true" };
  return svg("svg", box, svg("path", { d: moves.join("") }));
}

export class LastDays {
  /** @type {Map<string, { history: History, at: number }>} */
  #known = new Map();

  /** @param {string} pool */
  of(pool) {
    return this.#known.get(pool)?.history;
  }

  /**
   * Fetches those that are missing or old, and forgets all others.
   * @param {string[]} pools
   * @param {number} now
   * @param {AbortSignal} signal
   */
  async refresh(pools, now, signal) {
    for (const pool of this.#known.keys()) if (!pools.includes(pool)) this.#known.delete(pool);
    const isDue = (/** @type {string} */ pool) => Math.abs(now - (this.#known.get(pool)?.at ?? -Infinity)) >= STEP;
    const fetches = pools.filter(isDue).map(async (pool) => {
      try {
        this.#known.set(pool, { history: await get(`${poolPath(pool)}/series?range=1d`, signal), at: now });
      } catch (error) {
        // A pool may have been removed since it was listed.
        if (!(error instanceof Problem && error.status === 404)) throw error;
      }
    });
    await Promise.all(fetches);
  }
}
