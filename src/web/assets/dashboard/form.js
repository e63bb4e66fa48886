// A dialog with a form that sends one change.

import { explain, Problem, refreshNow } from "./api.js";
import { find } from "./widgets.js";

export class FormDialog {
  /** @param {string} selector */
  constructor(selector) {
    this.dialog = find(selector, HTMLDialogElement);
    this.form = find("form", HTMLFormElement, this.dialog);
    this.button("cancel").addEventListener("click", () => this.dialog.close());
    this.form.addEventListener("submit", (event) => event.preventDefault());
    this.form.addEventListener("input", () => this.#blame("", undefined));
  }

  /** @param {string} name */
  input(name) {
    return find(`[name=${name}]`, HTMLInputElement, this.form);
  }

  /** @param {string} name */
  button(name) {
    return find(`[name=${name}]`, HTMLButtonElement, this.form);
  }

  /**
   * @param {string} title
   * @param {Record<string, string | number>} values
   */
  open(title, values) {
    find("h2", HTMLElement, this.form).textContent = title;
    for (const [name, value] of Object.entries(values)) this.input(name).value = String(value);
    this.#blame("", undefined);
    this.dialog.showModal();
  }

  /**
   * Closes once the change is stored; otherwise stays open, with the cause and what was typed.
   * @param {Promise<unknown>} change
   */
  async send(change) {
    this.button("save").disabled = true;
    try {
      await change;
      this.dialog.close();
    } catch (error) {
      this.#blame(explain(error), error instanceof Problem ? error.field : undefined);
    }
    this.button("save").disabled = false;
    refreshNow();
  }

  /**
   * @param {string} message
   * @param {string | undefined} field
   */
  #blame(message, field) {
    find(".error", HTMLElement, this.form).textContent = message;
    for (const input of this.form.querySelectorAll("input")) {
      input.ariaInvalid = String(input.name === field);
      if (input.name === field) input.focus();
    }
  }
}
