// Builds elements. A string always becomes a text node, so a user's text is never markup.

export function el(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  if (classes.length) element.className = classes.join(" ");
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(2).filter((child) => child || child === 0));
  return element;
}

/** Like `fill`, but leaves equal content alone, and keeps the keyboard on the same link. */
export function refill(element, ...children) {
  const next = fill(element.cloneNode(), ...children);
  if (next.isEqualNode(element)) return;
  const link = element.contains(document.activeElement) && document.activeElement.href;
  element.replaceChildren(...next.childNodes);
  [...element.querySelectorAll("a")].find((each) => each.href === link)?.focus({ preventScroll: true });
}

export function showTrouble(message) {
  const banner = document.getElementById("trouble");
  banner.hidden = !message;
  banner.textContent = message ?? "";
}

export function report(error) {
  if (error.name !== "AbortError" && error.status !== 401) showTrouble(error.message);
}

/** A handler that runs one at a time, and shows its failure. */
function guarded(action) {
  return async (event) => {
    event.preventDefault();
    const control = event.submitter ?? event.currentTarget;
    if (control.ariaDisabled) return;
    control.ariaDisabled = "true";
    showTrouble(null);
    try {
      await action();
    } catch (error) {
      report(error);
    } finally {
      control.ariaDisabled = null;
    }
  };
}

export const button = (label, action, style = "") =>
  el(`button${style}`, { type: "button", onclick: guarded(action) }, label);

export const form = (style, action, ...children) =>
  el(`form${style}`, { onsubmit: guarded(action) }, ...children);

export const field = (label, control, style = "") => el(`label${style}`, {}, label, control);

export const options = (pairs) => pairs.map(([value, label]) => el("option", { value }, label));

export const badge = (status) => el(`span.badge.${status}`, {}, status);

export const notice = (style, { code, message }) =>
  el(`p.notice.${style}`, {}, el("strong", {}, `${code.replaceAll("_", " ")}: `), withCode(message));

export const withCode = (text) => text.split("`").map((part, i) => (i % 2 ? el("code", {}, part) : part));

export const facts = (pairs) =>
  el("dl", {}, pairs.filter((pair) => pair?.[1]).map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]));

export const table = (style, heads, rows) =>
  el(
    `table${style}`,
    {},
    el("thead", {}, el("tr", {}, heads.map((head) => el("th", { scope: "col" }, head)))),
    el("tbody", {}, rows.map((cells) => el("tr", {}, cells.map((cell) => el("td", {}, cell))))),
  );

export function save(name, blob) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function setTitle(title) {
  document.title = `${title} · tailsplit`;
  return title;
}
