// Asks for a key, and then shows the view that needed it.

import { request, storedKey, storeKey } from "../api.js";
import { el, field, fill, form, setTitle } from "../dom.js";

export function signInView(root, signal, resume) {
  const key = el("input", { type: "password", required: true, autocomplete: "current-password" });
  const remember = el("input", { type: "checkbox" });
  const refusal = el("p.notice.bad", { role: "alert" }, storedKey() && "The key that was in use is unknown or revoked.");
  storeKey(null);

  async function signIn() {
    try {
      await request("v1/plans", { key: key.value.trim() || "none", signal });
    } catch (error) {
      return fill(refusal, error.message);
    }
    storeKey(key.value.trim(), remember.checked);
    resume();
  }

  const advice = ["This server needs a key. Whoever runs it makes one with ", el("code", {}, "tailsplit keys create NAME"), "."];
  const parts = [field("Key", key), el("label.check", {}, remember, "Remember it on this device"), refusal];
  fill(root, form(".card.stack.narrow", signIn, el("h1", {}, setTitle("Sign in")), el("p.quiet", {}, advice), parts, el("button.primary", {}, "Sign in")));
  key.focus();
}
