// What a pool's page says about the present.

import { html } from "../dom.js";
import { duration, number, roughly, share } from "../format.js";
import { startupTime } from "./learnt.js";
import {
  badge,
  banner,
  budget,
  budgetText,
  budgetTone,
  counted,
  epoch,
  headline,
  slaText,
  table,
  targetName,
  targetsOf,
  when,
} from "./widgets.js";

/** @import { Decision, Moment, Pool, SlaStatus } from "./types.js" */

/** @type {[keyof Decision["breakdown"], string][]} */
const CAUSES = [
  ["load_now", "for the load now"],
  ["forecast", "for the forecast"],
  ["margin", "as a margin"],
  ["backlog", "to drain the backlog"],
  ["held", "held"],
  ["limit", "by limits"],
];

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
export function headlines({ decision, state, settings, summary }) {
  const ready = state.ready === null ? "" : `${number(state.ready)} ready · `;
  const startup = Math.max(0, ...state.learnt.map((group) => group.planned_startup));
  const ahead = state.forecast_load === null ? "" : `; ${number(state.forecast_load)} in ${startupTime(startup)}`;
  const { attainment, target, error_budget_left: left } = summary;
  const worst = summary.worst_class && targetName(summary.worst_class, summary.worst_objective);
  const unmeasured = summary.sla_state === "no_sla" ? "no SLA" : "not measured";
  const tone = summary.sla_state === "missed" ? "bad" : attainment === null || summary.stale ? "plain" : "good";
  return [
    headline(
      "Replicas",
      number(decision?.replicas),
      `${ready}allowed ${settings.min_replicas}–${settings.max_replicas}`,
    ),
    headline("Load", number(state.load), `busy servers${ahead}`),
    headline("Attainment", share(attainment), worst ? `${worst}, target ${share(target)}` : unmeasured, tone),
    headline("Error budget left", budgetText(left), "of the windows that may fail", budgetTone(left)),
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
export function why({ decision }) {
  if (!decision) return [html("h3", {}, "Why"), html("p", { class: "note" }, "The first decision is still to come.")];
  const parts = CAUSES.filter(([cause]) => decision.breakdown[cause] !== 0).map(([cause, text], index) => {
    const count = decision.breakdown[cause];
    return badge(`${count < 0 ? "−" : index > 0 ? "+" : ""}${Math.abs(count)} ${text}`);
  });
  const groups = (decision.groups ?? []).map(({ name, replicas }) => `${name} ${replicas}`).join(", ");
  return [
    html("h3", {}, `Why ${counted(decision.replicas, "replica")}`),
    html("p", { class: "badges" }, ...parts),
    html(
      "ul",
      { class: "reasons" },
      ...decision.reasons.map(({ text }) => html("li", {}, text)),
      groups && html("li", {}, `Replicas by group: ${groups}.`),
    ),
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
