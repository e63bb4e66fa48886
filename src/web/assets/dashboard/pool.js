// One pool's page.

import { Chart } from "../chart.js";
import { html, patch } from "../dom.js";
import { duration } from "../format.js";
import { call, explain, get, poolPath, Problem, refreshNow } from "./api.js";
import { allocationChart, timeCharts } from "./charts.js";
import { showHosts } from "./hosts.js";
import { LearntPanel } from "./learnt.js";
import { changes, DecisionLog } from "./log.js";
import { editOverride } from "./override.js";
import { classes, headlines, notices, plumbing, why } from "./panels.js";
import { editSla } from "./sla.js";
import { badges, banner, epoch, onButton, targetName, targetsOf } from "./widgets.js";

/** @import { AuditEntry, History, LoadCurve, Moment, Outlook, Pool } from "./types.js" */

const WEEK = 7 * 86400;
const RANGES = [900, 3600, 6 * 3600, 86400, WEEK];

/** Seconds of history; it carries over from pool to pool. */
let range = 6 * 3600;

/** @param {Node} content */
function halfCard(content) {
  return html("section", { class: "card half" }, content);
}

export class PoolView {
  #title = html("div", { class: "title" });
  #notices = html("div");
  #headlines = html("dl", { class: "headlines" });
  #ranges = html("div", { class: "ranges", role: "group", "aria-label": "Time range" });
  #charts = Array.from({ length: 6 }, () => new Chart());
  #allocation = new Chart();
  #allocationCard = html("section", { class: "card" }, this.#allocation.element);
  #learnt = new LearntPanel();
  #why = html("section", { class: "card why" });
  #classes = html("section", { class: "card" });
  #plumbing = html("section", { class: "card" });
  #changes = html("section", { class: "card" });
  #hosts = html("section", { class: "card", hidden: true });
  #log;
  #body;
  #failure = "";
  /** @type {Pool | undefined} */
  #pool;
  /** By the hour. @type {History | undefined} */
  #week;
  /** What the charts and the log were last fetched for. */
  #fetchedFor = "";

  /** @param {string} name */
  constructor(name) {
    this.title = name;
    this.#log = new DecisionLog(name);
    const grid = html(
      "div",
      { class: "grid" },
      this.#why,
      this.#ranges,
      ...this.#charts.slice(0, 4).map((chart) => halfCard(chart.element)),
      this.#classes,
      this.#learnt.element,
      ...this.#charts.slice(4).map((chart) => halfCard(chart.element)),
      this.#allocationCard,
      this.#log.element,
      html("div", { class: "half column" }, this.#hosts, this.#plumbing, this.#changes),
    );
    this.#body = html("div", { hidden: true }, this.#headlines, grid);
    this.element = html(
      "div",
      {},
      html("a", { class: "note", href: "#/" }, "← All pools"),
      this.#title,
      this.#notices,
      this.#body,
    );
    onButton(this.element, (button) => this.#press(button));
    onButton(this.#ranges, ({ value }) => {
      range = Number(value);
      this.#markRange();
      refreshNow();
    });
    this.#ranges.append(...RANGES.map((value) => html("button", { type: "button", value }, duration(value))));
    this.#markRange();
  }

  #markRange() {
    for (const button of this.#ranges.querySelectorAll("button"))
      button.ariaPressed = String(Number(button.value) === range);
  }

  /** @param {HTMLButtonElement} button */
  async #press({ name, value }) {
    if (!this.#pool) return;
    const target = targetsOf(this.#pool).find((each) => targetName(each.name, each.objective) === value);
    if (name === "sla" && target) editSla(this.#pool, target);
    if (name === "pin" || name === "pause") editOverride(this.#pool, name);
    if (name === "resume") {
      this.#failure = await call("DELETE", `${poolPath(this.title)}/override`).then(() => "", explain);
      refreshNow();
    }
  }

  /**
   * @param {Moment} moment
   * @param {AbortSignal} signal
   */
  async refresh(moment, signal) {
    try {
      this.#pool = await get(poolPath(this.title), signal);
    } catch (error) {
      if (!(error instanceof Problem && error.status === 404)) throw error;
      this.#pool = undefined;
      patch(this.#title, [html("h1", {}, this.title)]);
      patch(this.#notices, [banner("warn", error.message)]);
    }
    this.#body.hidden = !this.#pool;
    if (!this.#pool) return;
    this.#showPresent(this.#pool, moment);
    const { decision, slas, objectives, override, grant } = this.#pool;
    const wanted = JSON.stringify([decision?.time, slas, objectives, override, grant, range, this.#log.before]);
    if (wanted !== this.#fetchedFor) await this.#showPast(this.#pool, moment, signal);
    this.#fetchedFor = wanted;
  }

  /**
   * @param {Pool} pool
   * @param {Moment} moment
   */
  #showPresent(pool, moment) {
    const actions = [
      html("button", { type: "button", name: "pin" }, "Pin…"),
      html("button", { type: "button", name: "pause" }, "Pause…"),
    ];
    patch(this.#title, [
      html("h1", {}, pool.name),
      badges(pool.summary),
      moment.mayChange && html("div", { class: "actions" }, ...actions),
    ]);
    patch(this.#notices, [...notices(pool, moment), pool.override && this.#failure && banner("bad", this.#failure)]);
    patch(this.#headlines, headlines(pool, this.#week));
    patch(this.#classes, classes(pool, moment.mayChange));
    patch(this.#why, why(pool));
    patch(this.#plumbing, plumbing(pool));
    const allocation = allocationChart(pool);
    this.#allocationCard.hidden = !allocation;
    if (allocation) this.#allocation.show(allocation);
  }

  /**
   * @param {Pool} pool
   * @param {Moment} moment
   * @param {AbortSignal} signal
   */
  async #showPast(pool, { daemon }, signal) {
    const path = poolPath(pool.name);
    /** @type {Promise<[History, Outlook]>} */
    const both = Promise.all([get(`${path}/series?range=${range}`, signal), get(`${path}/forecast`, signal)]);
    const drawn = both.then(([history, outlook]) => {
      const charts = timeCharts(pool, history, outlook, epoch(daemon.time), range);
      charts.forEach((data, index) => this.#charts[index].show(data));
    });
    /** @type {Promise<{ entries: AuditEntry[] }>} */
    const audit = get(`audit?${new URLSearchParams({ pool: pool.name, limit: "8" })}`, signal);
    const listed = audit.then(({ entries }) => patch(this.#changes, changes(entries)));
    /** @type {Promise<{ curves: LoadCurve[] }>} */
    const loadCurve = get(`${path}/load-curve`, signal);
    const learnt = loadCurve.then(({ curves }) => this.#learnt.show(pool, curves));
    /** @type {Promise<History>} */
    const week = get(`${path}/series?range=${WEEK}`, signal);
    const saved = week.then((hours) => patch(this.#headlines, headlines(pool, (this.#week = hours))));
    await Promise.all([drawn, saved, listed, learnt, this.#log.refresh(signal), showHosts(this.#hosts, pool, signal)]);
  }
}
