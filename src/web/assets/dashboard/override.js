// The dialog that pins or pauses a pool.

import { call, poolPath } from "./api.js";
import { FormDialog } from "./form.js";
import { find } from "./widgets.js";

const WORDS = {
  pin: ["Pin", "The pool runs exactly this many replicas, whatever the load, until the time is up."],
  pause: ["Pause", "Decisions go on, and none is carried out until the time is up."],
};

const editor = new FormDialog("#override");

/**
 * @param {import("./types.js").Pool} pool
 * @param {"pin" | "pause"} mode
 */
export function editOverride(pool, mode) {
  const [verb, effect] = WORDS[mode];
  const replicas = editor.input("replicas");
  replicas.disabled = mode === "pause";
  replicas.max = String(pool.settings.max_replicas);
  editor.button("save").textContent = verb;
  find(".note", HTMLElement, editor.form).textContent = effect;
  editor.form.onsubmit = () => {
    const body = {
      mode,
      replicas: mode === "pin" ? replicas.valueAsNumber : undefined,
      ttl: editor.input("ttl").value,
      reason: editor.input("reason").value.trim() || undefined,
    };
    editor.send(call("PUT", `${poolPath(pool.name)}/override`, { body }));
  };
  editor.open(`${verb} ${pool.name}`, {
    replicas: pool.decision?.replicas ?? pool.settings.min_replicas,
    ttl: "1h",
    reason: "",
  });
}
