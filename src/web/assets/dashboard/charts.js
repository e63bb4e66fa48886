// A pool's history and forecast, as chart data.

import { duration, number, share } from "../format.js";
import { serversPerReplica } from "./learnt.js";
import { counted, epoch, targetName, targetsOf } from "./widgets.js";

/** @import { ChartData, Point } from "../chart.js" */
/** @import { Column, History, Outlook, Pool } from "./types.js" */

const HEIGHT = 210;
/** How far the charts look ahead, as a part of how far they look back. */
const AHEAD = 1 / 3;
const [BLUE, ORANGE, GREEN, PURPLE] = [0, 1, 2, 3];

/**
 * The forecast up to `end`, cut there along a straight line.
 * @param {Outlook} outlook
 * @param {number} start
 * @param {number} end
 * @returns {number[][]} time, load, low, high, rate and replicas
 */
function planBetween(outlook, start, end) {
  const all = outlook.points.map((point) => [
    epoch(point.time),
    point.load,
    point.load_low,
    point.load_high,
    point.arrival_rate,
    point.replicas,
  ]);
  const within = all.filter(([time]) => time >= start && time <= end);
  const [last, next] = [within.at(-1), all.find(([time]) => time > end)];
  if (!last || !next) return within;
  const part = (end - last[0]) / (next[0] - last[0]);
  const cut = last.slice(0, 5).map((value, index) => value + part * (next[index] - value));
  return [...within, [...cut, last[5]]];
}

/**
 * One rule for each value that the SLAs have, named after its classes.
 * @param {Pool} pool
 * @param {"probability" | "within"} key
 * @param {(value: number) => string} text
 * @returns {NonNullable<ChartData["rules"]>}
 */
function targets(pool, key, text) {
  const wanted = targetsOf(pool).flatMap(({ name, objective, status: { sla } }, color) =>
    sla ? [{ name: targetName(name, objective), color, value: sla[key] }] : [],
  );
  return [...new Set(wanted.map(({ value }) => value))].map((value) => {
    const [first, ...others] = wanted.filter((target) => target.value === value);
    const alone = others.length === 0;
    const label = `${alone ? first.name : `${others.length + 1} SLAs`}: ${text(value)}`;
    return { axis: "y", value, label, color: alone ? first.color : undefined };
  });
}

/**
 * @param {Pool} pool
 * @param {History} history
 * @param {Outlook} outlook
 * @param {number} now
 * @param {number} range
 * @returns {ChartData[]}
 */
export function timeCharts(pool, history, outlook, now, range) {
  const times = history.time.map(epoch);
  // A daemon that has just started would otherwise show a sliver at the edge of an empty chart.
  const start = Math.max(now - range, Math.min(times[0] ?? now, now - Math.min(range, 900)));
  const plan = planBetween(outlook, start, now + (now - start) * AHEAD);
  const servers = serversPerReplica(pool);
  const longestStep = 2.5 * Math.max(history.step, pool.settings.interval);
  /** @type {(column: Column | undefined, factor?: number) => Point[]} */
  const past = (column = [], factor = 1) =>
    column.flatMap((value, index) => {
      if (times[index] < start) return [];
      /** @type {Point} */
      const point = [times[index], value === null ? null : value * factor];
      return times[index] - times[index - 1] > longestStep && times[index - 1] >= start
        ? [[times[index - 1] + history.step, null], point]
        : [point];
    });

  /** @type {NonNullable<ChartData["rules"]>[number]} */
  const present = { axis: "x", value: now, label: "now" };
  /** @type {Pick<ChartData, "x" | "height" | "rules">} */
  const frame = {
    x: { unit: "time", min: start, max: Math.max(now, plan.at(-1)?.[0] ?? now) },
    height: HEIGHT,
    rules: [present],
  };
  /** @type {(ofClasses: History["attainment"], ofObjectives: History["objectives"]) => ChartData["series"]} */
  const byTarget = (ofClasses, ofObjectives) =>
    targetsOf(pool).map(({ name, objective }) => ({
      name: targetName(name, objective),
      mark: "line",
      points: past(objective ? ofObjectives[name]?.[objective] : ofClasses[name]),
    }));
  /** @type {(measured: Column, forecast: number[][]) => ChartData["series"]} */
  const foreseen = (measured, forecast) => [
    { name: "Measured", mark: "line", color: BLUE, points: past(measured) },
    { name: "Forecast", mark: "line", color: PURPLE, dashed: true, points: forecast.map(([time, mid]) => [time, mid]) },
    { name: "80% band", mark: "band", color: PURPLE, points: forecast.map(([time, , low, high]) => [time, low, high]) },
  ];
  const rates = plan.map(([time, load, low, high, rate]) => [
    time,
    ...[load, low, high].map((value) => (load > 0 ? (rate * value) / load : rate)),
  ]);
  return [
    {
      ...frame,
      title: "Requests",
      y: { label: "a second", unit: "number", zero: true },
      series: foreseen(history.arrival_rate, rates),
    },
    {
      ...frame,
      title: "Replicas",
      y: { label: "replicas", unit: "count", zero: true },
      series: [
        { name: "Ready", mark: "steps", filled: true, color: GREEN, points: past(history.ready) },
        { name: "Decided", mark: "steps", color: BLUE, points: past(history.replicas) },
        {
          name: "Planned",
          mark: "steps",
          color: PURPLE,
          dashed: true,
          points: plan.map((point) => [point[0], point[5]]),
        },
      ],
    },
    {
      ...frame,
      title: "Latency against the SLA",
      y: { label: "mean time", unit: "duration", zero: true },
      rules: [present, ...targets(pool, "within", (within) => `within ${duration(within)}`)],
      series: byTarget(history.response_time, history.objective_means),
    },
    {
      ...frame,
      title: "Attainment against target",
      y: { label: "in time, over the SLA's window", unit: "share" },
      rules: [present, ...targets(pool, "probability", (target) => `target ${share(target)}`)],
      series: byTarget(history.attainment, history.objectives),
    },
    {
      ...frame,
      title: "Load",
      y: { label: "busy servers", unit: "number", zero: true },
      series: foreseen(history.load, plan),
    },
    {
      ...frame,
      title: "Servers and admission limit",
      y: { label: `servers, ${number(servers)} to a replica`, unit: "count", zero: true },
      series: [
        { name: "Ready", mark: "steps", filled: true, color: GREEN, points: past(history.ready, servers) },
        { name: "Needed, s(t)", mark: "steps", color: BLUE, points: past(history.servers) },
        { name: "Admission limit, n(t)", mark: "steps", color: ORANGE, points: past(history.admission_limit) },
      ],
    },
  ];
}

/**
 * The servers that each way of sharing needs. One class has nothing to share.
 * @param {Pool} pool
 * @returns {ChartData | undefined}
 */
export function allocationChart({ decision, slas }) {
  if (!decision || Object.keys(slas).length < 2) return undefined;
  const { options, strategy, priority } = decision.allocation;
  const ways = [
    { name: "Dedicated", servers: options.dedicated },
    { name: "Shared", servers: options.shared },
    ...(strategy === "mixed" ? [{ name: "Mixed", servers: options.best }] : []),
    { name: "HOL priority", servers: options.hol },
    { name: "PDP priority", servers: options.pdp },
  ];
  const best = ways.reduce((fewest, way) => (way.servers < fewest.servers ? way : fewest));
  const savings = ways
    .slice(0, 2)
    .filter(({ servers }) => servers > best.servers)
    .map(
      ({ name, servers }) =>
        `${counted(servers - best.servers, "server")} (${Math.round(100 * (1 - best.servers / servers))}%) against ${name.toLowerCase()}`,
    );
  const saving =
    savings.length > 0 ? `${best.name} saves ${savings.join(" and ")}.` : "No way of sharing saves a server now.";
  return {
    title: "Ways to share servers",
    note: priority.length > 0 ? `${saving} Priority now: ${priority.join(", then ")}.` : saving,
    x: { unit: "number" },
    y: { label: "servers needed", unit: "count" },
    categories: ways.map(({ name }) => name),
    series: [{ name: "Servers", mark: "bars", points: ways.map(({ servers }, row) => [row, servers]) }],
  };
}
