// The lists of jobs and of sweeps, kept up to date.

import { call, isOpen, repeat } from "../api.js";
import { badge, button, el, field, fill, options, refill, report, setTitle, table } from "../dom.js";
import { estimateOf, marginOf, shareDone, warningsOf, when } from "../numbers.js";
import { isPathFinder } from "./paths.js";

const PAGE = 40;
const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];

function listing(root, signal, { title, path, filters = {}, heads, rowsOf }) {
  const body = el("div.card.scrolls");
  let [cursors, next, latest] = [[], null, 0];
  const turn = (pages) => {
    cursors = pages;
    return load();
  };
  const newer = button("Newer", () => turn(cursors.slice(0, -1)));
  const older = button("Older", () => turn([...cursors, next]));
  newer.hidden = older.hidden = true;

  async function load() {
    const given = Object.entries(filters).map(([name, input]) => [name, input.value.trim()]).filter(([, value]) => value);
    const query = new URLSearchParams([...given, ["limit", PAGE], ...cursors.slice(-1).map((cursor) => ["cursor", cursor])]);
    const mine = ++latest;
    const page = await call(`${path}${query}`, { signal });
    if (mine !== latest) return;
    const rows = rowsOf(page.items);
    const nothing = given.length ? "Nothing matches." : ["Nothing here yet. ", el("a", { href: "#/" }, "Start from an example.")];
    refill(body, rows.length ? table(".listing", heads, rows) : el("p.notice", {}, nothing));
    [next, newer.hidden, older.hidden] = [page.next, !cursors.length, !page.next];
  }

  const fields = Object.entries(filters).map(([name, input]) => {
    input.addEventListener("input", () => turn([]).catch(report));
    return name === "search" ? field("Search", input, ".grow") : field("Status", input);
  });
  fill(root, el("h1", {}, setTitle(title)), el("div.row.fields", {}, fields), body, el("div.row", {}, newer, older));
  return repeat(signal, 1.5, load);
}

const link = (kind, { id, name }, fallback) => el("a.name", { href: `#/${kind}/${id}` }, name || fallback);
const origin = ({ created_at, owner }) => el("span.quiet", {}, [when(created_at), owner].filter(Boolean).join(" · "));

function jobRow(job) {
  const { result, error } = job;
  const warnings = warningsOf(result).length;
  return [
    link("jobs", job, `Job ${job.id.slice(0, 8)}`),
    [badge(job.status), isOpen(job) && result && el("progress", { value: shareDone(job), "aria-label": "Progress" })],
    [
      result ? `${estimateOf(result)} ${marginOf(result)} ` : el("span.quiet", {}, error?.code.replaceAll("_", " ")),
      warnings > 0 && el("span.badge.warn", {}, warnings > 1 ? `${warnings} warnings` : "warning"),
    ],
    origin(job),
  ];
}

export const jobsView = (root, signal) =>
  listing(root, signal, {
    title: "Jobs",
    path: "v1/jobs?brief=true&",
    filters: {
      search: el("input", { type: "search", maxlength: 1000, placeholder: "Part of a name, an id or a tag" }),
      status: el("select", {}, options([["", "any"], ...STATUSES.map((each) => [each, each])])),
    },
    heads: ["Name", "Status", "Estimate", "Created"],
    rowsOf: (jobs) => jobs.filter((job) => isOpen(job) || !isPathFinder(job)).map(jobRow),
  });

export const sweepsView = (root, signal) =>
  listing(root, signal, {
    title: "Sweeps",
    path: "v1/sweeps?",
    heads: ["Name", "Status", "Over", "Created"],
    rowsOf: (sweeps) =>
      sweeps.map((each) => [link("sweeps", each, `Sweep ${each.id.slice(0, 8)}`), badge(each.status), Object.keys(each.over).join(", "), origin(each)]),
  });
