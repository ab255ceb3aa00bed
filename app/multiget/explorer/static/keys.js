// Reads the keys as people type and paste them. What could be meant in two ways is refused, or noted with its line.

import { Problem, byId } from "./dom.js";

const COST = /^\+?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const WORDS = /^(?:(?<quoted>"(?:[^"\\]|\\.)*")\s*(?<rest>.*)|(?<bare>.*?)(?:\s+(?<cost>[-+]?\.?\d.*))?)$/s;
const LIKE_CSV = /[,;](?:"?[-+]?\.?\d|$)/;
const KEY_HEADING = /^(?:\w+[ _])?(?:keys?|ids?|names?)$/i;
const COST_HEADING = /^\D*(?:cost|size|bytes|weight|time)\D*$/i;
const TOTAL = /^(?:grand )?(?:total|sum):?$/i;

const refusal = (line, reason) => new Problem(`Keys, line ${line}: ${reason}`, { field: byId("keys"), line });
const shown = (text) => JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);

/** Gives the keys, their costs unless all are 1, each key's line, and warnings about how they were read. */
export function readKeys(text) {
  if (/^\s*[[{]\s*"/.test(text) || Array.isArray(jsonOrNull(text.trim()))) return readList(text.trim());
  const lines = text.split("\n").map((content, index) => ({ content, line: index + 1 })).filter(({ content }) => content.trim());
  const inColumns = lines.some(({ content }) => content.trim().includes("\t"));
  const rows = inColumns ? splitColumns(lines) : lines.map(splitWords);
  const warnings = [];
  const leaveOut = ({ line }, what) => warnings.push(`Keys, line ${line} is left out as ${what}. If it is a key, quote it.`);
  if (rows.length > 1 && isHeader(rows[0])) leaveOut(rows.shift(), "a header");
  if (rows.length > 1 && rows.at(-1).cost && TOTAL.test(rows.at(-1).key)) leaveOut(rows.pop(), "a total");
  const keys = rows.map(keyOf);
  const costs = rows.map(costOf);
  const spaced = !inColumns && rows.find(({ key }) => /^[^"].*[\s,;|]/.test(key));
  if (spaced) warnings.push(`Keys, line ${spaced.line}: all of ${shown(spaced.key)} is read as one key.`);
  return { keys, costs: costs.some((cost) => cost !== 1) ? costs : undefined, lines: rows.map(({ line }) => line), warnings };
}

function readList(text) {
  const keys = jsonOrNull(text);
  if (Array.isArray(keys) && keys.every((key) => typeof key === "string")) return { keys, lines: [], warnings: [] };
  throw new Problem('Keys: JSON must be one whole list of strings, such as ["a", "b"].', { field: byId("keys") });
}

/** A spreadsheet's cells are separated by tabs. Columns that are empty in every row do not count. */
function splitColumns(lines) {
  const table = lines.map(({ content }) => content.split("\t").map((cell) => cell.trim()));
  const used = [...new Set(table.flatMap((cells) => [...cells.keys()].filter((at) => cells[at])))].sort((a, b) => a - b);
  return lines.map(({ line }, index) => {
    const [key, cost, ...others] = used.map((at) => table[index][at] ?? "");
    if (others.some(Boolean)) throw refusal(line, "it has a third column. Paste only the keys and their costs.");
    if (!key) throw refusal(line, "the key is missing.");
    return { line, key, cost };
  });
}

/** Without tabs, the cost begins at the first word after the key that begins as a number does. */
function splitWords({ content, line }) {
  const { quoted, rest, bare, cost } = WORDS.exec(content.trim()).groups;
  if (bare && LIKE_CSV.test(bare)) {
    throw refusal(line, `${shown(bare)} may be a key and a cost. Put a space or a tab between those, or quote the key.`);
  }
  return { line, key: quoted ?? bare, cost: rest || cost };
}

function isHeader({ key, cost }) {
  if (cost) return !/\d/.test(cost) && (KEY_HEADING.test(key) || COST_HEADING.test(cost));
  const [first, ...others] = key.split(/\s+/);
  return others.length ? KEY_HEADING.test(first) && COST_HEADING.test(others.join(" ")) : /^keys?$/i.test(first);
}

function keyOf({ key, line }) {
  const text = key.startsWith('"') ? jsonOrNull(key) : key;
  if (text === null) throw refusal(line, "a key in quotes must be a JSON string.");
  if (!text.isWellFormed()) throw refusal(line, "the key is not valid Unicode. Write its bytes in hex, and set Key type.");
  return text;
}

function costOf({ cost = "1", line }) {
  if (COST.test(cost) && Number.isFinite(Number(cost))) return Number(cost);
  if (!cost) throw refusal(line, "it has no cost after a tab, as other lines have. Give it one, or delete the line.");
  throw refusal(line, `${shown(cost)} is not a cost. Write one number with no unit, such as 1.5, or quote the whole key.`);
}

function jsonOrNull(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
