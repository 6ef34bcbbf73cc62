// One job, live.

import { call, follow, isOpen, request, wholeCsv } from "../api.js";
import { badge, button, el, field, fill, form, notice, options, refill, report, save, setTitle } from "../dom.js";
import { storeDraft } from "../draft.js";
import { figure } from "../figure.js";
import { count, shareDone, warningsOf, when } from "../numbers.js";
import { byLevel, narrowing, spread } from "../plots.js";
import { answer, choices, crudeCost } from "./answer.js";
import { pathFindersOf, pathsPanel } from "./paths.js";

const MOST_IN_SPREAD = 2000;
const REDRAW_MILLISECONDS = 1000;

export async function jobView(root, signal, id) {
  const path = `v1/jobs/${id}`;
  let job = await call(path, { signal });
  let [drawnAt, hasLevels] = [0, false];
  const [state, notices, headline, how] = [el("div.row.quiet.small"), el("div.stack"), el("section.card.stack"), el("div")];
  const howCard = el("section.card.stack", {}, el("h2", {}, "How it was computed"), how);
  const [interval, levels, histogram] = ["The interval as it narrows", "Probability by level", "Spread of the replications"].map((title) => figure(title));
  const paths = pathsPanel(signal, (result) => {
    const plot = !hasLevels && byLevel(result.levels);
    if (plot) levels.show(plot, "A rough picture, from the run that found the paths.");
  });
  const source = el("pre", { tabindex: 0, "aria-label": "Document" });
  const documentText = async () => (await request(`${path}/document`)).text();

  const goal = el("select", {}, options([["relative_error", "a precision, in %"], ["replications", "replications in all"], ["seconds", "more seconds"]]));
  const amount = el("input", { type: "number", step: "any", min: 0, required: true });
  const extension = form(".card.row.fields", extend, field("Go on to", goal), field("Amount", amount), el("button.primary", {}, "Go on"));
  extension.hidden = true;
  goal.addEventListener("change", suggestAmount);
  const cancel = button("Cancel", () => call(`${path}/cancel`, { method: "POST" }));
  const offerExtension = button("Extend", () => {
    extension.hidden = !extension.hidden;
    suggestAmount();
    amount.focus();
  });
  const csv = button("Download CSV", async () => save(`${id}.csv`, await wholeCsv(`${path}/replications`)));
  const actions = [
    cancel,
    offerExtension,
    button("Copy as new job", async () => {
      storeDraft({ text: await documentText() });
      location.hash = "#/";
    }),
    button("Download JSON", async () => save(`${id}.json`, await (await request(path)).blob())),
    csv,
    button("Delete", remove),
  ];

  function suggestAmount() {
    const { relative_error: error, replications = 8 } = job.result ?? {};
    amount.value = { relative_error: Number((50 * Math.min(error || 0.1, 0.1)).toPrecision(1)), replications: 4 * replications, seconds: 60 }[goal.value];
  }

  async function extend() {
    const value = goal.value === "relative_error" ? Number((amount.value / 100).toPrecision(12)) : Number(amount.value);
    await call(`${path}/extend`, { body: { stop: { [goal.value]: value } } });
    extension.hidden = true;
    follow(id, signal, show).catch(report);
  }

  async function remove() {
    if (!confirm("Delete this job and its replications?")) return;
    for (const each of [...(await pathFindersOf(id)), job]) await request(`v1/jobs/${each.id}`, { method: "DELETE" });
    location.hash = "#/jobs";
  }

  async function drawDetails() {
    const { result } = job;
    const [history, replications, crude] = await Promise.all([
      call(`${path}/history`, { signal }),
      call(`${path}/replications?limit=${MOST_IN_SPREAD}`, { signal }),
      isOpen(job) ? null : crudeCost(job),
    ]);
    refill(how, choices(job, crude));
    const show = (panel, plot, words) => (plot ? panel.show(plot, words) : panel.show(null));
    show(interval, narrowing(history.items, result), "The band is the confidence interval after that many replications.");
    const some = replications.next ? `The first ${count(MOST_IN_SPREAD)}. ` : "";
    show(histogram, spread(replications.items, result.log10_estimate), `${some}One far from the rest would make the interval doubtful.`);
    const climb = byLevel(result.levels);
    if ((hasLevels = Boolean(climb))) levels.show(climb, "How likely a chain is to get this far. A steep drop marks the hard part.");
    if (!isOpen(job) && result.log10_estimate != null) paths.show(job).catch(report);
  }

  async function show(now) {
    const { result, error, status } = (job = now);
    const waiting = status === "queued" ? "Waiting for a worker…" : "The pilot is exploring the model, and choosing how to simulate it…";
    refill(state, badge(status), el("span", {}, [when(job.created_at), job.owner, ...(job.spec.tags ?? [])].filter(Boolean).join(" · ")));
    refill(notices, error && notice(status === "failed" ? "bad" : "warn", error), warningsOf(result).map((each) => notice("warn", each)));
    refill(headline, result ? answer(job) : isOpen(job) && el("p", {}, waiting), isOpen(job) && el("progress", { value: result && shareDone(job), "aria-label": "Progress" }));
    cancel.hidden = !isOpen(job);
    offerExtension.hidden = isOpen(job) || status === "failed" || result?.stopped_by === "exact";
    csv.hidden = howCard.hidden = plots.hidden = !result;
    if (status === "failed") disclosure.open = true;
    if (result && (!isOpen(job) || Date.now() > drawnAt + REDRAW_MILLISECONDS)) {
      drawnAt = Date.now();
      await drawDetails();
    }
  }

  const plots = el("div.grid", {}, [interval, levels, histogram, paths].map((each) => each.element));
  const disclosure = el("details.card", { ontoggle: () => documentText().then((text) => fill(source, text), report) }, el("summary", {}, "The document"), source);
  const title = el("div", {}, el("h1", {}, setTitle(job.name || `Job ${id.slice(0, 8)}`)));
  cancel.hidden = offerExtension.hidden = howCard.hidden = true;
  fill(root, el("div.row.spread", {}, el("div.row", {}, title, state), el("div.row", {}, actions)), extension, notices, headline, plots, howCard, disclosure);
  await follow(id, signal, show);
}
