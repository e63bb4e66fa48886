// What a pool's page says about the present.

import { html } from "../dom.js";
import { duration, number, roughly, share } from "../format.js";
import { startupTime } from "./learnt.js";
import {
  BACKGROUND,
  badge,
  banner,
  budget,
  budgetText,
  counted,
  epoch,
  headline,
  slaText,
  table,
  targetName,
  targetsOf,
  when,
} from "./widgets.js";

/** @import { Decision, History, Moment, Pool, PoolSummary, SlaStatus } from "./types.js" */
/** @import { Tone } from "./widgets.js" */

/** @type {[keyof Decision["breakdown"], string][]} */
const CAUSES = [
  ["load_now", "for the load now"],
  ["forecast", "for the forecast"],
  ["margin", "as a margin"],
  ["backlog", "to drain the backlog"],
  ["held", "held"],
  ["limit", "by limits"],
];

/** @type {Record<PoolSummary["sla_state"], [string, Tone]>} */
const SLA_ANSWERS = {
  met: ["Met", "good"],
  missed: ["Missed", "bad"],
  unknown: ["Not measured", "plain"],
  no_sla: ["None", "plain"],
};

/** Decisions that may be missed before the page says so. */
const MISSED_TICKS = 4;

/**
 * What an operator should know before reading any figure.
 * @param {Pool} pool
 * @param {Moment} moment
 */
export function notices({ decision, state, settings, summary, override, grant }, { daemon, mayChange }) {
  const age = (/** @type {string} */ time) => epoch(daemon.time) - epoch(time);
  const overdue = decision && age(decision.time) > MISSED_TICKS * settings.interval + 5 * daemon.clock_speed;
  const lastData = state.observed_at
    ? `The latest data is ${roughly(age(state.observed_at))} old.`
    : "No data has arrived yet.";
  const manual = override?.mode === "pin" ? `Pinned at ${counted(override.replicas ?? 0, "replica")}` : "Paused";
  const warnings = summary.warnings.map(({ text }) => html("div", {}, text));
  return [
    override &&
      banner(
        "warn",
        html(
          "p",
          {},
          html("b", {}, manual),
          ` by ${override.actor} until ${when(override.expires_at)}`,
          override.reason && `: ${override.reason}`,
        ),
        mayChange && html("button", { type: "button", name: "resume" }, "Resume"),
      ),
    overdue &&
      banner("bad", `The latest decision is ${roughly(age(decision.time))} old. Nothing is steering this pool.`),
    (summary.stale || warnings.length > 0) &&
      banner("warn", html("div", {}, summary.stale && html("b", {}, lastData), ...warnings)),
    grant &&
      banner(
        "plain",
        `${grant.actor} grants at most ${counted(grant.replicas, "replica")} until ${when(grant.expires_at)}.`,
      ),
  ];
}

/** @param {Pool} pool */
function slaHeadline({ summary }) {
  const { attainment, target, error_budget_left: left, sla_state: state } = summary;
  const [value, tone] = SLA_ANSWERS[state];
  if (!summary.worst_class) return headline("SLA", value, state === "no_sla" ? "only admission targets" : "", tone);
  const worst = `${targetName(summary.worst_class, summary.worst_objective)}: ${share(attainment)}, target ${share(target)}`;
  const budget =
    left === null ? "" : left < 0 ? "; error budget overspent" : `; ${budgetText(left)} of the error budget left`;
  return headline("SLA", value, worst + budget, tone);
}

/**
 * A dry run is set against what really ran, and a live pool against a fixed one for its busiest hour.
 * @param {Pool} pool
 * @param {History | undefined} week
 */
function savingHeadline({ dry_run: dryRun, summary }, week) {
  const peak = Math.max(0, ...(week?.replicas ?? []).map((count) => count ?? 0));
  const hours = (week?.replicas ?? []).flatMap((ours, hour) => {
    const theirs = dryRun ? week?.ready[hour] : Math.ceil(peak);
    return ours === null || theirs == null ? [] : [{ ours, theirs }];
  });
  const [ours, theirs] = hours.reduce(([a, b], hour) => [a + hour.ours, b + hour.theirs], [0, 0]);
  if (!week || hours.length < 2 || theirs === 0) {
    return headline(
      "Saving",
      number(null),
      dryRun ? "after some hours with a count of ready replicas" : "after the first hours",
    );
  }
  const part = Math.round(100 * (1 - ours / theirs));
  const value = part === 0 ? "None" : `${Math.abs(part)}% ${part > 0 ? "fewer" : "more"}`;
  const than = dryRun ? "really ran" : `a fixed ${number(Math.ceil(peak))} for the busiest hour`;
  const note = `replicas ${part === 0 ? "against what" : "than"} ${than}, over ${roughly(hours.length * week.step)}`;
  const tone = part > 0 && summary.sla_state !== "missed" ? "good" : "plain";
  return headline(
    dryRun ? "Would save" : "Saving",
    value,
    part === 0 && !dryRun ? "the count has not changed" : note,
    tone,
  );
}

/**
 * @param {Pool} pool
 * @param {History | undefined} week
 */
export function headlines(pool, week) {
  const { decision, state, settings } = pool;
  const ready = state.ready === null ? "" : `${number(state.ready)} ready · `;
  const rates = Object.values(state.classes).map((own) => own?.arrival_rate ?? NaN);
  const rate = rates.reduce((sum, own) => sum + own, 0);
  const startup = Math.max(0, ...state.learnt.map((group) => group.planned_startup));
  const ahead = state.forecast_load === null ? "" : `, ${number(state.forecast_load)} in ${startupTime(startup)}`;
  return [
    slaHeadline(pool),
    headline(
      "Replicas",
      number(decision?.replicas),
      `${ready}allowed ${settings.min_replicas}–${settings.max_replicas}`,
    ),
    savingHeadline(pool, week),
    Number.isNaN(rate) || state.load === null
      ? headline("Requests", number(null), "not measured")
      : headline("Requests", `${number(rate)}/s`, `a load of ${number(state.load)} busy servers${ahead}`),
  ];
}

/** @param {SlaStatus} status */
function slaCell({ sla, origin }) {
  const window = sla && `per ${duration(sla.window)}${origin === "api" ? " · set over the API" : ""}`;
  return html("div", {}, sla ? slaText(sla) : "None", html("div", { class: "note" }, window));
}

/**
 * @param {Pool} pool
 * @param {boolean} mayChange
 */
export function classes(pool, mayChange) {
  const { state, settings } = pool;
  const header = [
    "Class",
    "SLA",
    "Attainment",
    "Predicted",
    "Error budget left",
    "Arrivals",
    "Service time",
    targetsOf(pool).some(({ objective }) => objective) ? "Mean" : "Response time",
    "",
  ];
  const rows = targetsOf(pool).map(({ name, objective, status }) => {
    const now = state.classes[name];
    const other = objective ? now?.objectives[objective] : undefined;
    const [own, label] = [objective ? other : now, targetName(name, objective)];
    const missed = status.sla && own?.attainment != null && own.attainment < status.sla.probability;
    const isGuess =
      settings.learnt.service_time.includes(name) && !state.learnt.some((group) => Object.hasOwn(group.classes, name));
    return [
      label,
      slaCell(status),
      html("span", { class: missed && "bad" }, share(own?.attainment)),
      share(own?.predicted_attainment),
      budget(own?.error_budget_left ?? null),
      now?.arrival_rate == null ? number(null) : `${number(now.arrival_rate)}/s`,
      now ? `${duration(now.service_time)}${isGuess ? ", provisional" : ""}` : duration(null),
      objective ? duration(other?.mean) + (other?.is_derived ? ", derived" : "") : duration(now?.response_time),
      mayChange &&
        html("button", { type: "button", name: "sla", value: label, "aria-label": `Edit SLA of ${label}` }, "Edit SLA"),
    ];
  });
  return [html("h3", {}, "Classes"), table("classes", header, rows)];
}

/** @param {Pool} pool */
export function why({ decision, summary }) {
  if (!decision) return [html("h3", {}, "Why"), html("p", { class: "note" }, "The first decision is still to come.")];
  const parts = CAUSES.filter(([cause]) => decision.breakdown[cause] !== 0).map(([cause, text], index) => {
    const count = decision.breakdown[cause];
    return badge(`${count < 0 ? "−" : index > 0 ? "+" : ""}${Math.abs(count)} ${text}`);
  });
  const groups = (decision.groups ?? []).map(({ name, replicas }) => `${name} ${replicas}`).join(", ");
  // The warnings are in the banner above.
  const said = (/** @type {boolean} */ isBackground) =>
    summary.notes.flatMap(({ code, text }) => (BACKGROUND.includes(code) === isBackground ? [text] : [])).join(" ");
  return [
    html(
      "div",
      { class: "title" },
      html("h3", {}, `Why ${counted(decision.replicas, "replica")}`),
      html("span", { class: "badges" }, ...parts),
    ),
    html("p", {}, said(false), groups && ` Replicas by group: ${groups}.`),
    html("p", { class: "note" }, said(true)),
  ];
}

/** @param {Pool} pool */
export function plumbing({ source, executors, dry_run: dryRun }) {
  /** @type {(name: string, state: Node, details: (string | null)[]) => Node} */
  const item = (name, state, details) =>
    html(
      "li",
      {},
      html("div", { class: "spread" }, name, state),
      ...details.map((text) => html("p", { class: "note" }, text)),
    );
  const steering = executors.map(({ name, kind, state, message }) => {
    const tone = state === "ok" ? "good" : state === "pending" ? "plain" : "bad";
    return item(`Executor: ${name}${name === kind ? "" : ` (${kind})`}`, badge(state.replaceAll("_", " "), tone), [
      message,
    ]);
  });
  return [
    html("h3", {}, "Source and executors"),
    html(
      "ul",
      { class: "entries" },
      item(
        `Source: ${source.kind}`,
        source.healthy ? badge("ok", "good") : badge("no fresh data", "warn"),
        source.faults,
      ),
      ...steering,
      dryRun && item("No executor", badge("dry run"), ["Decisions are shown here, and nothing carries them out."]),
    ),
  ];
}
