// Draws horizontal bars: names stay readable at any width.

import { svg } from "./dom.js";
import { inUnit } from "./format.js";
import { LETTER_WIDTH } from "./plot.js";
import { pixels, rangeOf } from "./scale.js";

/** @import { ChartData, Drawing, ShownSeries } from "./chart.js" */

const BAR_PITCH = 18;
const CATEGORY_GAP = 10;

/**
 * @param {ChartData} chart
 * @param {ShownSeries[]} shown
 * @param {number} width
 * @returns {Drawing}
 */
export function drawBars(chart, shown, width) {
  const categories = chart.categories ?? [];
  const rules = chart.rules ?? [];
  const longest = categories.reduce((most, name) => Math.max(most, name.length), 0);
  const letters = Math.min(longest, Math.floor((0.4 * width) / LETTER_WIDTH));
  const [left, right] = [14 + letters * LETTER_WIDTH, width - 56];
  // A series without a value in a row takes no room there.
  const rows = categories.map((_, row) =>
    shown.flatMap(({ name, color, points }) => {
      const value = points[row]?.[1];
      return value == null ? [] : [{ name, color, value, text: inUnit(value, chart.y.unit) }];
    }),
  );
  const pitch = rows.reduce((most, row) => Math.max(most, row.length), 1) * BAR_PITCH + CATEGORY_GAP;
  const top = rules.length > 0 ? 18 : 4;
  const bottom = top + categories.length * pitch;
  const height = bottom + (chart.y.label ? 38 : 22);
  const values = [...rows.flat(), ...rules].map(({ value }) => value);
  const range = rangeOf({ ...chart.y, zero: true }, values, (right - left) / 60, false);
  const x = pixels(range, left, right);
  /** @param {number} row */
  const middle = (row) => top + (row + 0.5) * pitch;

  const bars = rows.flatMap((inRow, row) =>
    inRow.flatMap(({ color, value, text }, index) => {
      const y = middle(row) + (index - inRow.length / 2) * BAR_PITCH;
      const [from, to] = [x(Math.min(0, value)), x(Math.max(0, value))];
      return [
        svg("rect", { class: `bars c${color}`, x: from, y: y + 1, width: to - from, height: BAR_PITCH - 2, rx: 2 }),
        svg("text", { class: "halo", x: to + 5, y: y + 13 }, text),
      ];
    }),
  );
  const shapes = [
    ...range.ticks.flatMap(({ value, text }) => [
      svg("path", { class: "gridline", d: `M${x(value)},${top}V${bottom}` }),
      svg("text", { x: x(value), y: bottom + 15, "text-anchor": "middle" }, text),
    ]),
    ...categories.map((name, row) => {
      const text = name.length > letters ? `${name.slice(0, letters - 1)}…` : name;
      return svg("text", { class: "halo", x: left - 8, y: middle(row) + 4, "text-anchor": "end" }, text);
    }),
    ...bars,
    ...rules.flatMap(({ value, label }) => [
      svg("path", { class: "rule", d: `M${x(value)},${top}V${bottom}` }),
      svg("text", { class: "halo", x: x(value), y: top - 5, "text-anchor": "middle" }, label),
    ]),
    svg("text", { x: right, y: height - 4, "text-anchor": "end" }, chart.y.label),
  ];
  const stops = categories.map((title, row) => ({
    key: row,
    y: middle(row),
    read: () => ({ title, rows: rows[row] }),
  }));
  return { height, top, bottom, shapes, stops };
}
