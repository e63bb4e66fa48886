// Where a pool's replicas are.

import { html, patch } from "../dom.js";
import { number } from "../format.js";
import { get } from "./api.js";
import { counted, meter } from "./widgets.js";

/** @import { Hosts, Pool } from "./types.js" */

const MOST_SHOWN = 24;
const MOST_NAMED = 5;

/**
 * @param {string} resource
 * @param {number} used
 */
function use(resource, used) {
  return meter(used, "plain", `${resource} ${Math.round(100 * used)}%`);
}

/**
 * Fills `card`, or hides it if the pool is not placed on hosts.
 * @param {HTMLElement} card
 * @param {Pool} pool
 * @param {AbortSignal} signal
 */
export async function showHosts(card, { name, decision }, signal) {
  const placement = decision?.placement;
  card.hidden = !placement;
  if (!placement) return;
  /** @type {Hosts} */
  const all = await get(`hosts?${new URLSearchParams({ pool: name, limit: `${MOST_SHOWN}` })}`, signal);
  const { unplaced, can_sleep: idle, can_sleep_count: idleCount } = placement;
  const named = `${idle.slice(0, MOST_NAMED).join(", ")}${idleCount > MOST_NAMED ? ", …" : ""}`;
  const sentences = [
    `This pool is on ${counted(all.matches, "host")}${all.matches > MOST_SHOWN ? `; here are the first ${MOST_SHOWN}` : ""}.`,
    `All pools together use ${counted(all.hosts_used, "host")} and a modelled ${number(all.watts)} W.`,
    idleCount > 0 ? `${counted(idleCount, "host")} can sleep: ${named}` : "",
  ];
  const tiles = all.hosts.map(({ id, replicas, utilisation }) =>
    html(
      "li",
      {},
      html("b", {}, id),
      counted(replicas[name], "replica"),
      use("CPU", utilisation.cpu),
      use("Memory", utilisation.memory),
    ),
  );
  patch(card, [
    html("h3", {}, "Hosts"),
    html("p", { class: "note" }, sentences.join(" ")),
    unplaced > 0 && html("p", { class: "bad" }, `No host has room for ${counted(unplaced, "replica")}.`),
    html("ul", { class: "hosts" }, ...tiles),
  ]);
}
