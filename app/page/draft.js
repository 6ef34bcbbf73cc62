// What is being written in the editor, and the request that it makes.

const DRAFT = "tailsplit.draft";
const BLANK = { text: "", fileName: "", property: "", constants: "", over: "" };

const loadDraft = () => ({ ...BLANK, ...JSON.parse(sessionStorage.getItem(DRAFT)) });

let unstored = null; // a model of megabytes is past the browser's quota

export function storeDraft(draft) {
  try {
    sessionStorage.setItem(DRAFT, JSON.stringify(draft));
    unstored = null;
  } catch {
    unstored = draft;
  }
}

export const currentDraft = () => ({ ...loadDraft(), ...unstored });

/** "prism" or "jani" for a model's own file, and null for a job. */
export function modelKind(text) {
  if (/^[ \t]*"?model"?\s*:|[{,]\s*"model"\s*:/m.test(text)) return null;
  if (text.includes('"jani-version"')) return "jani";
  return /\bendmodule\b|^\s*(ctmc|dtmc|mdp)\b/im.test(text) ? "prism" : null;
}

/** From parts such as `size = 10`. */
function named(parts) {
  const pairs = parts.filter((part) => part.trim()).map((part) => part.split(/=(.*)/s, 2));
  return Object.fromEntries(pairs.map(([name, value = ""]) => [name.trim(), value.trim()]));
}

export function jobOf({ text, fileName, property, constants }) {
  const kind = modelKind(text);
  if (!kind) return text;
  const model = { kind, source: text, constants: named(constants.split(/[,;]/)) };
  return { name: fileName || null, model, query: { property: property.trim() || null } };
}

export const sweepOf = (draft) => draft.over.trim() && { job: jobOf(draft), over: named(draft.over.split("\n")) };

/** The same encodings as the server reads. */
export async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const [first, second] = bytes;
  if (first === 0xff || (first && second === 0)) return new TextDecoder("utf-16le").decode(bytes);
  if (first === 0xfe || first === 0) return new TextDecoder("utf-16be").decode(bytes);
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}
