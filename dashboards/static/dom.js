// Text reaches the page only as text nodes: no script here builds HTML from a string.

import { known } from "./format.js";
import { GLOSSARY } from "./glossary.js";

export const byId = (id) => document.getElementById(id);

const present = (value) => known(value) && value !== false;

/** An element. Attributes that are functions become listeners; absent values are left out. */
export function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (present(value)) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter(present));
  return node;
}

export function icon(name) {
  const namespace = "http://www.w3.org/2000/svg";
  const svg = document.createElementNS(namespace, "svg");
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(document.createElementNS(namespace, "use")).setAttribute("href", `#icon-${name}`);
  return svg;
}

export function setText(node, text) {
  // Changing the text node that is there spares the browser a pass over the styles.
  if (!text || !node.firstChild) node.textContent = text;
  else if (node.firstChild.data !== text) node.firstChild.data = text;
}

/** Replaces the children unless nothing changed, and gives the focus back to the same `data-key`. */
export function fill(node, ...children) {
  const wanted = [...el("div", {}, ...children).childNodes];
  const shown = node.childNodes;
  if (wanted.length === shown.length && wanted.every((each, index) => each.isEqualNode(shown[index]))) return;
  const focused = node.contains(document.activeElement) && document.activeElement.dataset.key;
  node.replaceChildren(...wanted);
  if (focused) node.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
}

export function badge(tone, text, iconName) {
  return el("span", { class: "badge", "data-tone": tone }, iconName && icon(iconName), el("span", {}, text));
}

export function meter(share, tone) {
  const bar = el("span");
  bar.style.width = `${Math.round(Math.min(1, Math.max(0, share)) * 100)}%`;
  return el("span", { class: "meter", "data-tone": tone, "aria-hidden": "true" }, bar);
}

export const figure = (name, ...value) => el("div", {}, el("dt", { title: GLOSSARY[name] }, name), el("dd", {}, ...value));

export const notice = (text) => el("p", { class: "empty" }, text);

/** Each column is [heading, row => content, optional class]. */
export function fillTable(node, columns, rows, whenEmpty) {
  if (!rows.length) return fill(node, notice(whenEmpty));
  const head = columns.map(([heading, , kind]) => el("th", { scope: "col", class: kind, title: GLOSSARY[heading] }, heading));
  const cells = (row) => columns.map(([, cell, kind]) => el("td", { class: kind }, cell(row)));
  const line = (row) => el("tr", {}, cells(row));
  fill(node, el("table", {}, el("thead", {}, el("tr", {}, head)), el("tbody", {}, rows.map(line))));
}

/** Runs `submit(values)` for the dialog's form, and shows what it throws. Returns the opener. */
export function formDialog(dialog, submit) {
  const form = dialog.querySelector("form");
  const error = dialog.querySelector(".error");
  dialog.querySelector("[data-close]").addEventListener("click", () => dialog.close());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    event.submitter.disabled = true;
    try {
      await submit(Object.fromEntries(new FormData(form)));
      dialog.close();
      form.reset();
    } catch (failure) {
      error.textContent = failure.message;
      error.hidden = false;
    }
    event.submitter.disabled = false;
  });
  return (values = {}) => {
    form.reset();
    for (const [name, value] of Object.entries(values)) form.elements[name].value = value;
    error.hidden = true;
    dialog.showModal();
  };
}
