// A cluster's servers as the service has learned them from reports. It only looks: it plans nothing and reports nothing.

import { Problem, byId, count, figure, html, refill, svg } from "./dom.js";
import { asNodes, shortener } from "./names.js";
import { learnedOf } from "./service.js";

const EVERY_MS = { known: 1000, unknown: 3000 };
const TIMEOUT_MS = 5000;
const HISTORY_MS = 60_000;
const NAME_LETTERS = 32;
const UNKNOWN = "Nothing has been planned under this label. Send keys and reports to POST /v1/plan, and its servers show here.";
const alphabet = new Intl.Collator("en", { numeric: true });

let rows = new Map();
let watching = new AbortController();

/** After a pause, follows the cluster that the page names, for as long as the tab can be seen. */
export async function watchCluster(pause = 0) {
  watching.abort();
  watching = new AbortController();
  const { signal } = watching;
  rows = new Map();
  while (pause !== null) {
    await new Promise((resolve) => setTimeout(resolve, pause));
    if (signal.aborted) return;
    pause = document.hidden ? EVERY_MS.known : await look(signal);
  }
}

/** Gives the time until the next look, or null if there is no use in one until the user has mended something. */
async function look(signal) {
  const label = byId("cluster").value || "default";
  const found = await learnedOf(label, AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)])).catch((error) => error);
  if (signal.aborted) return null;
  const failed = found instanceof Error;
  byId("learned-table").classList.toggle("old", failed);
  if (failed) {
    if (!(found instanceof Problem)) reportError(found);
    write(byId("learned-note"), found.code ? `Cluster: ${found.message}` : found.message);
    return found.field ? null : EVERY_MS.unknown;
  }
  byId("learned-table").hidden = !found;
  write(byId("learned-note"), found ? overview(found.servers) : UNKNOWN);
  show(found?.servers ?? []);
  return found ? EVERY_MS.known : EVERY_MS.unknown;
}

function overview(servers) {
  const states = [...Map.groupBy(servers, ({ state }) => state)].sort(([a], [b]) => alphabet.compare(a, b));
  return `${count(servers.length, "server")}: ${states.map(([state, { length }]) => `${length} ${state}`).join(", ") || "none"}.`;
}

/** Rows stay where they are, and only their figures change, so that they can be read and selected meanwhile. */
function show(servers) {
  const names = servers.map(({ server }) => server);
  if (names.length !== byId("learned-rows").childElementCount || !names.every((name) => rows.has(name))) {
    const shorten = shortener(names);
    const entry = (name) => [name, newRow(name, shorten(name, NAME_LETTERS), rows.get(name)?.shares ?? [])];
    rows = new Map(names.sort(alphabet.compare).map(entry));
    refill(byId("learned-rows"), [...rows.values()].map(({ node }) => node));
  }
  const now = performance.now();
  for (const { server, state, base_ms: base, ms_per_mb: rate, share } of servers) {
    const row = rows.get(server);
    row.node.dataset.state = state;
    const texts = [state, ...[base, rate].map(estimate), `${(100 * share).toFixed(1)}%`];
    row.cells.forEach((cell, column) => write(cell, texts[column]));
    row.shares = [...row.shares.filter(({ at }) => now - at <= HISTORY_MS), { at: now, share }];
  }
  const most = [...rows.values()].flatMap(({ shares }) => shares).reduce((most, { share }) => Math.max(most, share), 0) || 1;
  for (const { line, shares } of rows.values()) {
    const points = shares.map(({ at, share }) => `${1 - (now - at) / HISTORY_MS},${1 - share / most}`);
    line.setAttribute("points", [points[0], ...points].join(" "));
  }
}

const estimate = (value) => (value === null ? "–" : figure(Number(value.toPrecision(3))));

function newRow(name, label, shares) {
  const cells = [0, 1, 2, 3].map(() => html("td"));
  const line = svg("polyline");
  const chart = svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": "true" }, line);
  const head = html("th", { scope: "row", title: name }, html("bdi", {}, asNodes(label)));
  return { node: html("tr", {}, head, cells, html("td", {}, chart)), cells, line, shares };
}

function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}
