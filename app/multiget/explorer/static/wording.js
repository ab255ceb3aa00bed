// The service's messages name a request's fields. These functions make them name the page's controls and lines.

import { Problem, byId } from "./dom.js";
import { inputOf } from "./servers.js";

/** A request's field → the id of its control, and that control's label. */
const CONTROLS = new Map([
  ["algorithm", ["algorithm", "Algorithm"]],
  ["budget_ms", ["budget", "Budget"]],
  ["datacenter", ["datacenter", "Datacenter"]],
  ["key_type", ["key-type", "Key type"]],
  ["max_batch", ["max-batch", "Max batch"]],
  ["opset_price", ["price", "Opset price"]],
  ["prefer", ["prefer", "Prefer"]],
  ["slack", ["slack", "Slack"]],
]);
const PHRASES = [
  [/\b(?:budget_ms|key_type|max_batch|opset_price)\b/g, (field) => CONTROLS.get(field)[1]],
  [/Give the keyspace's \(--replication[^)]*\)/, "Type the keyspace's into Replication"],
  [/give --hostnames \([^)]*\)/, "tick “Use host names”"],
  [/leave out --hostnames \([^)]*\)/, "untick “Use host names”"],
  [/Send each key's servers as `replicas`(?: instead)?/, "This page cannot show it, but the API takes each key's servers"],
  [/\bthe file\b/g, "the topology"],
];
const STRING = /("(?:[^"\\]|\\.)*")/;
const QUOTED = /("(?:[^"\\]|\\.)*"|(?<!\w)'(?:[^'\\]|\\.)*')/;
const STEP = new RegExp(`\\.?(\\w+)|\\[(\\d+)\\]|\\[${STRING.source}\\]`, "g");
const PATH = new RegExp(`^\\w+(?:\\.\\w+|\\[\\d+\\]|\\[${STRING.source}\\])*`);
const JSON_TOKEN = new RegExp(`${STRING.source}|[^\\s"[\\]{},:]+|[[\\]{},\\n]`, "g");

/** A message as a sentence in the page's words. What it quotes is the user's own text, and is left alone. */
export function reworded(message) {
  const reword = (text) => PHRASES.reduce((result, [phrase, ours]) => result.replace(phrase, ours), text);
  const text = message.split(QUOTED).map((part, index) => (index % 2 ? part : reword(part))).join("");
  return text.endsWith(".") ? text : `${text}.`;
}

/** A refusal of the request. `lines` has the line of Keys that each key stands on. */
export function aboutRequest(error, lines) {
  const { path: [name, item], rest } = splitPath(error.message);
  if (name === "topology") return aboutTopology(error);
  if ((name === "keys" || name === "costs") && item !== undefined) {
    const place = lines[item] ? `line ${lines[item]}` : `item ${item + 1}`;
    return problem(`Keys, ${place}: the ${name === "keys" ? "key" : "cost"}${rest}`, byId("keys"), lines[item]);
  }
  if (name === "loads" || name === "speeds") {
    const input = inputOf(item, name.slice(0, -1));
    return problem(`${input?.ariaLabel ?? `A server's ${name.slice(0, -1)}`}${rest}`, input);
  }
  if (CONTROLS.has(name)) return problem(CONTROLS.get(name)[1] + rest, byId(CONTROLS.get(name)[0]));
  if (error.code === "too_large") return problem(`Keys: ${error.message.replace(/^keys/, "it")}`, byId("keys"));
  if (["not_applicable", "budget_exceeded"].includes(error.code)) return problem(`Algorithm: ${error.message}`, byId("algorithm"));
  return problem(`The service refuses the request: ${error.message}`);
}

/** A refusal of the topology, or of the replication that goes with it. */
export function aboutTopology({ message }) {
  const field = byId("topology");
  const replication = /^replication: |^line \d+: (?=.*--replication)/.exec(message);
  if (replication) return problem(`Replication: ${message.slice(replication[0].length)}`, byId("replication"));
  const numbered = /^line (\d+)/.exec(message);
  if (numbered) return problem(`Topology, ${message}`, field, Number(numbered[1]));
  const detail = message.replace(/^topology(?:\.|: )/, "").replace(/^topology/, "it");
  const { path } = splitPath(detail);
  const line = lineOf(path, field.value);
  if (!line && path[0] === "replication" && byId("replication").value) {
    return problem(detail.replace("replication", "Replication"), byId("replication"));
  }
  return problem(`Topology${line ? `, line ${line}` : ""}: ${detail}`, field, line);
}

const problem = (message, field, line) => new Problem(reworded(message), { field, line });

/** The steps of the path that a message begins with, such as `servers[3].name`, and the rest of the message. */
function splitPath(message) {
  const text = PATH.exec(message)?.[0] ?? "";
  const path = [...text.matchAll(STEP)].map(([, name, index, quoted]) => name ?? JSON.parse(index ?? quoted));
  return { path, rest: message.slice(text.length) };
}

/** The line of a JSON text on which a path begins, or the longest beginning of that path which it has. */
function lineOf(path, text) {
  const here = []; // An index for each open list, and a name for each open object: null until that has been read.
  let [line, found, depth] = [1, undefined, 0];
  for (const [token] of text.matchAll(JSON_TOKEN)) {
    const last = here.length - 1;
    if (token === "\n") line++;
    else if (token === ",") here[last] = typeof here[last] === "number" ? here[last] + 1 : null;
    else if (token === "]" || token === "}") here.pop();
    else if (here[last] === null) here[last] = token.slice(1, -1);
    else {
      if (here.length > depth && here.every((step, index) => step === path[index])) [found, depth] = [line, here.length];
      if (token === "[" || token === "{") here.push(token === "[" ? 0 : null);
    }
  }
  return found;
}
