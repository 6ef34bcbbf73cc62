// Paths to the target. Only `adaptive` keeps them, so a small job of its own finds them, and the
// estimate is never held up or put at risk for their sake.

import { call, follow, isOpen } from "../api.js";
import { button, el, fill, options } from "../dom.js";
import { figure } from "../figure.js";
import { paths } from "../plots.js";

const TAG = "paths-of:";
const WANTED = "tailsplit.paths";
const SECONDS = 30;
const FEW_PARTICLES = 1000; // quick on long paths; if none gets there, the pilot chooses how many

export const wantPaths = (id) => sessionStorage.setItem(WANTED, id);

export const isPathFinder = (job) => job.spec.tags?.some((tag) => tag.startsWith(TAG));

export const pathFindersOf = async (id) => (await call(`v1/jobs?tag=${TAG}${id}`)).items;

function finderFor({ id, spec: { model, query, seed, method } }, particles) {
  return {
    name: `paths of ${id}`,
    tags: [TAG + id],
    model,
    query,
    seed,
    method: { name: "adaptive", paths: 5, particles, importance: method?.importance },
    stop: { replications: 1, seconds: SECONDS },
  };
}

/** `onFound` gets the result that holds the paths. */
export function pathsPanel(signal, onFound) {
  const chooser = el("select", { "aria-label": "Variable", hidden: true });
  const panel = figure("Paths to the target", chooser);

  function draw({ spec, result, error }) {
    const found = result?.paths ?? [];
    if (!found.length) {
      const cause = error && error.code !== "no_estimate" ? error.message : `A search of up to ${SECONDS} seconds found none.`;
      return panel.show(null, cause);
    }
    const isStatic = found.every((path) => path.time.length === 1);
    const names = Object.keys(found[0].values);
    const moved = (name) => Math.abs(found[0].values[name].at(-1) - found[0].values[name][0]);
    const inTarget = names.filter((name) => JSON.stringify(spec.query).split(/[^\w[\]]/).includes(name));
    fill(chooser, options(names.map((name) => [name, name])));
    chooser.value = d3.greatest(inTarget.length ? inTarget : names, moved);
    chooser.hidden = isStatic || names.length < 2;
    const words = isStatic ? "Each colour is one point in the target." : "Each colour is one way in which the event happens, and some may share a beginning.";
    chooser.onchange = () => panel.show(paths(found, isStatic ? null : chooser.value), `${words} They come from a separate small run.`);
    chooser.onchange();
    onFound(result);
  }

  async function watch(job, finder) {
    panel.show(null, "Looking for a few paths…");
    await follow(finder.id, signal, (now) => (finder = now));
    if (isOpen(finder)) return;
    const wereTooFew = finder.result?.paths.length === 0 && finder.spec.method.particles;
    return wereTooFew ? find(job, null) : draw(finder);
  }

  async function find(job, particles = FEW_PARTICLES) {
    const headers = { "Idempotency-Key": `${TAG}${job.id}:${particles}` };
    try {
      await watch(job, await call("v1/jobs", { body: finderFor(job, particles), headers }));
    } catch (error) {
      panel.show(null, `No paths: ${error.message} `, button("Try again", () => find(job), ".link"));
    }
  }

  async function show(job) {
    if (job.result.paths.length) return draw(job);
    const [finder] = await pathFindersOf(job.id);
    if (finder) return watch(job, finder);
    if (job.status === "succeeded" && sessionStorage.getItem(WANTED) === job.id) return find(job);
    panel.show(null, "A small separate run can show how the event happens. ", button("Find paths", () => find(job), ".link"));
  }

  return { element: panel.element, show };
}
