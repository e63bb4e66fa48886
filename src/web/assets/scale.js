// Axes: their range, their ticks and the pixel of a value.

import { clock, duration, number } from "./format.js";

/** @typedef {{ label?: string, unit: import("./format.js").Unit, zero?: boolean, min?: number, max?: number }} Axis */
/** @typedef {{ low: number, high: number, ticks: { value: number, text: string }[] }} Range */

const DAY = 86400;
const CLOCK_STEPS = [1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY, 2 * DAY];

/**
 * The smallest of 1, 2 and 5 times a power of ten that is at least `rough`.
 * @param {number} rough
 */
function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10) * power;
}

/**
 * @param {Axis} axis
 * @param {number} rough
 */
function tickStep({ unit }, rough) {
  if (unit === "count") return Math.max(1, roundStep(rough));
  if (unit === "number" || unit === "share" || (unit === "duration" && rough < 1)) return roundStep(rough);
  return CLOCK_STEPS.find((step) => step >= rough) ?? roundStep(rough / DAY) * DAY;
}

/**
 * @param {Axis} axis
 * @param {number} value
 * @param {number} step
 * @param {boolean} midnight
 */
function tickText({ unit }, value, step, midnight) {
  if (unit === "share") return `${number(value * 100, 8)}%`;
  if (unit === "duration") return value === 0 ? "0" : duration(value);
  if (unit === "time" || unit === "utc") {
    return clock(value, { day: midnight, minute: !midnight, second: !midnight && step < 60, utc: unit === "utc" });
  }
  return value.toLocaleString("en", { notation: step >= 1e4 ? "compact" : "standard", maximumSignificantDigits: 8 });
}

/**
 * The range that shows `values`, with at most about `count` ticks.
 * @param {Axis} axis
 * @param {Iterable<number | null | undefined>} values
 * @param {number} count
 * @param {boolean} widen whether to end on ticks
 * @returns {Range}
 */
export function rangeOf(axis, values, count, widen) {
  let [low, high] = axis.zero ? [0, 0] : [Infinity, -Infinity];
  for (const value of values) if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) [low, high] = [0, 1];
  [low, high] = [axis.min ?? low, axis.max ?? high];
  const dated = axis.unit === "time" || axis.unit === "utc";
  if (high - low <= Math.abs(high) * 1e-12) {
    const room = dated ? 60 : Math.abs(high) * 0.05 || 1;
    if (axis.unit !== "share" || high < 1) high += room;
    if (low !== 0) low -= room;
  }
  const step = tickStep(axis, (high - low) / Math.max(2, count));
  if (widen && !dated) [low, high] = [Math.floor(low / step + 1e-9) * step, Math.ceil(high / step - 1e-9) * step];
  const offset = axis.unit === "time" ? -60 * new Date(high * 1000).getTimezoneOffset() : 0;
  const first = Math.ceil((low + offset) / step - 1e-9);
  const length = Math.floor((high + offset) / step + 1e-9) - first + 1;
  const ticks = Array.from({ length }, (_, index) => {
    const local = (first + index) * step;
    return { value: local - offset, text: tickText(axis, local - offset, step, local % DAY === 0) };
  });
  return { low, high, ticks };
}

/**
 * @param {Range} range
 * @param {number} from the pixel of the range's low end
 * @param {number} to
 * @returns {(value: number) => number}
 */
export function pixels({ low, high }, from, to) {
  return (value) => Math.round((from + ((value - low) / (high - low)) * (to - from)) * 10) / 10;
}
