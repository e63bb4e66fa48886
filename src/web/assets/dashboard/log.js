// What was decided and what was changed, in sentences.

import { html, patch } from "../dom.js";
import { get, poolPath, refreshNow } from "./api.js";
import { counted, onButton, slaText, targetName, when } from "./widgets.js";

/** @import { AuditEntry, Decision, DecisionPage } from "./types.js" */

const PAGE = 5;

/**
 * @param {Decision} decision
 * @param {Decision | undefined} earlier
 */
function move({ replicas, apply }, earlier) {
  const count = counted(replicas, "replica") + (apply ? "" : " (not applied)");
  if (!earlier) return `Decided on ${count}`;
  if (earlier.replicas === replicas) return `Stayed at ${count}`;
  return `${replicas > earlier.replicas ? "Grew" : "Shrank"} from ${earlier.replicas} to ${count}`;
}

/**
 * @param {string} title
 * @param {string} time
 * @param {string} text
 */
function entry(title, time, text) {
  const heading = html("div", { class: "spread" }, html("b", {}, title), html("time", { class: "note" }, when(time)));
  return html("li", {}, heading, html("p", { class: "note" }, text));
}

export class DecisionLog {
  #list = html("ol", { class: "entries" });
  #newer = html("button", { type: "button", disabled: true }, "Newer");
  #older = html("button", { type: "button", disabled: true }, "Older");
  element = html(
    "section",
    { class: "card half", id: "log" },
    html(
      "div",
      { class: "spread" },
      html("h3", {}, "Decision log"),
      html("div", { class: "actions" }, this.#newer, this.#older),
    ),
    this.#list,
  );
  /** Where each page after the first begins. @type {number[]} */
  #pages = [];
  #oldestShown = 0;
  #pool;

  /** @param {string} pool */
  constructor(pool) {
    this.#pool = pool;
    onButton(this.element, (button) => {
      if (button === this.#newer) this.#pages.pop();
      else if (this.before !== this.#oldestShown) this.#pages.push(this.#oldestShown);
      refreshNow();
    });
  }

  get before() {
    return this.#pages.at(-1);
  }

  /** @param {AbortSignal} signal */
  async refresh(signal) {
    // One more than is shown, to say what the last one moved from.
    const query = `limit=${PAGE + 1}${this.before === undefined ? "" : `&before=${this.before}`}`;
    /** @type {DecisionPage} */
    const { decisions } = await get(`${poolPath(this.#pool)}/decisions?${query}`, signal);
    const shown = decisions.slice(0, PAGE);
    const entries = shown.map((decision, index) =>
      entry(move(decision, decisions[index + 1]), decision.time, decision.reasons.map(({ text }) => text).join(" ")),
    );
    patch(this.#list, entries.length > 0 ? entries : [html("li", { class: "note" }, "Nothing has been decided yet.")]);
    this.#oldestShown = shown.at(-1)?.id ?? 0;
    this.#newer.disabled = this.#pages.length === 0;
    this.#older.disabled = decisions.length <= PAGE;
  }
}

/** @param {AuditEntry} change */
function describe({ action, class: name, objective, after }) {
  const { within = 0, probability = 0, mode, replicas = 0 } = after ?? {};
  /** @type {Record<string, string | undefined>} */
  const sentences = {
    set_sla: `Set ${name} to ${slaText({ within, probability })}`,
    delete_sla: `Returned ${name} to the file's SLA`,
    set_objective: `Set ${targetName(name, objective)} to ${slaText({ within, probability })}`,
    delete_objective: `Returned ${targetName(name, objective)} to the file's`,
    set_override: mode === "pin" ? `Pinned at ${counted(replicas, "replica")}` : "Paused",
    delete_override: "Resumed",
    set_grant: `Granted ${counted(replicas, "replica")}`,
    delete_grant: "Lifted the grant",
  };
  return sentences[action] ?? action.replaceAll("_", " ");
}

/** @param {AuditEntry[]} entries */
export function changes(entries) {
  const items = entries.map((change) => {
    const reason = change.after?.reason;
    return entry(describe(change), change.time, `by ${change.actor}${reason ? `: ${reason}` : ""}`);
  });
  const none = items.length === 0 && html("li", { class: "note" }, "Nobody has changed this pool over the API.");
  return [html("h3", {}, "Latest changes"), html("ol", { class: "entries" }, ...items, none)];
}
