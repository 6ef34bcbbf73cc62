// Shows the view that the address names.

import { storedKey, storeKey } from "./api.js";
import { el, fill, setTitle, showTrouble } from "./dom.js";
import { editorView } from "./views/editor.js";
import { jobView } from "./views/job.js";
import { jobsView, sweepsView } from "./views/lists.js";
import { plannerView } from "./views/planner.js";
import { signInView } from "./views/sign-in.js";
import { sweepView } from "./views/sweep.js";

const ROUTES = [
  [/^\/?$/, editorView],
  [/^\/jobs$/, jobsView],
  [/^\/jobs\/(\w+)$/, jobView],
  [/^\/sweeps$/, sweepsView],
  [/^\/sweeps\/(\w+)$/, sweepView],
  [/^\/planner$/, plannerView],
];

const main = document.querySelector("main");
const signOut = document.getElementById("sign-out");
let leaving = new AbortController();

async function show(view, ...parameters) {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const root = el("div.stack");
  showTrouble(null);
  signOut.hidden = !storedKey();
  fill(main, root).focus({ preventScroll: true });
  try {
    await view(root, signal, ...parameters);
  } catch (error) {
    if (signal.aborted) return;
    const title = setTitle(error.status === 404 ? "Not found" : "Something went wrong");
    fill(root, el("h1", {}, title), el("p.notice.bad", {}, error.message));
    if (error.status == null) throw error;
  }
}

function route() {
  const path = location.hash.slice(1);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${path.split("/")[1] ?? ""}` ? "page" : null;
  }
  const [pattern, view] = ROUTES.find(([each]) => each.test(path)) ?? ROUTES[0];
  scrollTo(0, 0);
  show(view, ...(path.match(pattern)?.slice(1) ?? []));
}

addEventListener("hashchange", route);
addEventListener("keyneeded", () => show(signInView, route));
signOut.addEventListener("click", () => {
  storeKey(null);
  sessionStorage.clear();
  location.reload();
});
route();
