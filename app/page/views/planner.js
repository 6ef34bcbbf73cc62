// The planner. Its forms are made from the API's own description.

import { call } from "../api.js";
import { el, facts, field, fill, form, notice, options, setTitle, withCode } from "../dom.js";
import { fromLog, warningsOf } from "../numbers.js";

const FOR_A_JOB = ["method", "stop", "confidence"];
const SET_APART = [...FOR_A_JOB, "assumptions", "warnings", "propositions"];
const FIRST_VALUES = { probability: "1e-12", relative_error: "0.05" };

const spaced = (name) => name.replaceAll("_", " ");
const takesAList = (schema) => (schema.anyOf ?? [schema]).some((choice) => choice.type?.includes("array"));

function spelled(value, log10) {
  if (Array.isArray(value)) {
    const texts = value.map((each) => spelled(each) ?? "out of range");
    return texts.length > 1 && new Set(texts).size === 1 ? `${texts[0]} (${texts.length} times)` : texts.join(", ");
  }
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (value == null) return log10 == null ? null : fromLog(log10, 4);
  if (typeof value === "string") return value;
  const isPlain = !value || (value >= 1e-3 && value < 1e9);
  return isPlain ? value.toLocaleString("en", { maximumSignificantDigits: Number.isInteger(value) ? 21 : 6 }) : fromLog(Math.log10(value), 4);
}

function shown(answer) {
  const figures = Object.entries(answer).filter(([name]) => !SET_APART.includes(name) && !name.startsWith("log10_"));
  const propositions = (answer.propositions ?? []).map((each) => [
    `proposition ${each.proposition}, ${each.tail}`,
    `${spelled(each.value, each.log10_value)} (${each.side === "upper" ? "bound" : "floor on Chernoff's bound"}${each.holds ? "" : "; fails here"})`,
  ]);
  const lines = FOR_A_JOB.filter((name) => name in answer).map((name) => `${name}: ${JSON.stringify(answer[name])}`);
  return [
    warningsOf(answer).map((each) => notice("warn", each)),
    facts([...figures.map(([name, value]) => [spaced(name), spelled(value, answer[`log10_${name}`])]), ...propositions]),
    answer.method && [el("h2", {}, "To paste into a job"), el("pre.wraps", {}, lines.join("\n"))],
    el("h2", {}, "Assumptions"),
    answer.assumptions.map((text) => el("p.quiet.small", {}, withCode(text))),
  ];
}

export async function plannerView(root, signal) {
  const [{ items }, api] = await Promise.all([call("v1/plans", { signal }), call("openapi.json", { signal })]);
  const chooser = el("select", { onchange: choose }, options(items.map(({ name }) => [name, name])));
  const [fields, outcome] = [el("div.stack"), el("section.card.stack", { role: "status" })];
  let inputs = [];

  function choose() {
    const { path, summary } = items[chooser.selectedIndex];
    const reference = api.paths[path].post.requestBody.content["application/json"].schema.$ref;
    const { properties, required = [] } = api.components.schemas[reference.split("/").at(-1)];
    inputs = Object.entries(properties).map(([name, schema]) => {
      const value = chooser.selectedIndex ? null : FIRST_VALUES[name];
      const placeholder = takesAList(schema) ? "A, B, …" : schema.default;
      return { name, schema, input: el("input", { value, placeholder, required: required.includes(name), spellcheck: "false" }) };
    });
    const labelled = ({ name, schema, input }) =>
      el("label", {}, `${spaced(name)}${input.required ? "" : " (optional)"}`, input, el("span.quiet.small", {}, withCode(schema.description ?? "")));
    fill(fields, el("p", {}, withCode(summary)), d3.sort(inputs, ({ input }) => !input.required).map(labelled));
    fill(outcome, el("p.quiet", {}, "The answer comes from formulas. Nothing is simulated."));
  }

  async function compute() {
    const given = inputs.filter(({ input }) => input.value.trim());
    const body = Object.fromEntries(given.map(({ name, schema, input }) => [name, takesAList(schema) ? input.value.split(",") : input.value]));
    try {
      fill(outcome, shown(await call(`v1/plans/${chooser.value}`, { body, signal })));
    } catch (error) {
      if (error.status !== 422) throw error;
      const worded = ({ pointer, detail }) => (pointer ? `${spaced(pointer.split("/")[1])}: ${detail}` : detail);
      fill(outcome, error.errors.map((each) => el("p.notice.bad", {}, withCode(worded(each)))));
    }
    outcome.scrollIntoView({ block: "nearest" });
  }

  const question = form(".card.stack", compute, field("Calculator", chooser), fields, el("div", {}, el("button.primary", {}, "Compute")));
  fill(root, el("h1", {}, setTitle("Planner")), el("div.grid", {}, question, outcome));
  choose();
}
