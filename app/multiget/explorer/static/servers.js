// The table of servers: their inputs, and a bar for each in each plan.

import { byId, count, figure, html, numberIn, refill } from "./dom.js";
import { asNodes, asText } from "./names.js";

const MOST_SEGMENTS = 40;
const NAME_LETTERS = 16;

let rows = new Map();

/** Lays out the rows for a topology. A server that was there before keeps its inputs, unless `loads` resets all. */
export function setServers(servers, loads) {
  const kept = loads ? new Map() : rows;
  const given = new Map(Object.entries(loads ?? {}));
  rows = new Map(servers.map((server) => [server.name, newRow(server, kept.get(server.name), given.get(server.name))]));
  byId("servers").style.setProperty("--letters", Math.max(...servers.map(({ label }) => asText(label(NAME_LETTERS)).length)));
  refill(byId("rows"), [...rows.values()].map((row) => row.node));
}

function newRow({ name, label, hue, failed }, before, load = "") {
  const number = (field, placeholder, value) =>
    html("input", { type: "number", min: 0, step: "any", placeholder, value, "aria-label": `${field} of ${name}` });
  const row = {
    up: html("input", { type: "checkbox", "aria-label": `${name} is up` }),
    star: html("input", { type: "checkbox", class: "star", title: "Preferred", "aria-label": `Prefer ${name}` }),
    starred: before?.starred ?? false,
    load: number("Load", 0, before?.load.value ?? load),
    speed: number("Speed", 1, before?.speed.value ?? ""),
    bars: [0, 1, 2].map(() => html("span", { class: "plan", role: "cell" })),
  };
  row.up.checked = !failed && !(before && takenDown(before));
  row.up.disabled = failed;
  row.star.addEventListener("input", () => (row.starred = row.star.checked));
  const title = failed ? `${name}: the topology lists it as down` : name;
  const shown = html("bdi", {}, asNodes(label(NAME_LETTERS)));
  row.node = html(
    "div",
    { class: "row tinted", role: "row", "data-server": name, "--hue": hue },
    html("span", { class: "name", role: "rowheader" }, html("label", { title }, row.up, shown), row.star),
    html("span", { role: "cell" }, row.load),
    html("span", { role: "cell" }, row.speed),
    row.bars,
  );
  return row;
}

const takenDown = (row) => !row.up.checked && !row.up.disabled;

export const toggleServer = (name) => rows.get(name)?.up.click();

/** A server's input for "load" or "speed". */
export const inputOf = (name, field) => rows.get(name)?.[field];

export const starredServers = () => [...rows].filter(([, row]) => row.starred).map(([name]) => name);

/** Stars the servers that a request's `prefer` means. Only a list of servers can be changed here. */
export function showPreferred(prefer, preferred) {
  byId("servers").classList.toggle("preferring", prefer !== undefined);
  for (const [name, { star }] of rows) Object.assign(star, { disabled: !prefer?.servers, checked: preferred.has(name) });
}

/** The request's `loads`, `speeds` and `down`, each undefined when it would be empty. */
export function readServers() {
  const column = (field) => {
    const entries = [...rows]
      .map(([name, row]) => [name, numberIn(row[field], row[field].ariaLabel)])
      .filter(([, value]) => value !== undefined);
    return entries.length ? Object.fromEntries(entries) : undefined;
  };
  const down = [...rows].filter(([, row]) => takenDown(row)).map(([name]) => name);
  return { loads: column("load"), speeds: column("speed"), down: down.length ? down : undefined };
}

/** All plans share one scale. A load beyond it, on a server that no plan asks, is cut off at the edge. */
export function drawBars({ servers, keys, plans }) {
  const scale = Math.max(...plans.map((plan) => plan.makespan)) || 1;
  const table = byId("servers");
  table.style.setProperty("--bound", plans[0].lower_bound / scale);
  const digits = plans.flatMap((plan) => plan.opsets.map((opset) => figure(opset.finish).length));
  table.style.setProperty("--digits", Math.max(2, ...digits));
  plans.forEach((plan, column) => {
    refill(table.querySelectorAll(".head .plan")[column], [plan.title, html("b", {}, figure(plan.makespan))]);
    const opsets = new Map(plan.opsets.map((opset) => [opset.server, opset]));
    for (const server of servers) {
      const opset = opsets.get(server.name);
      const cell = rows.get(server.name).bars[column];
      cell.classList.toggle("last", opset?.finish === plan.makespan);
      cell.title = opset ? `${plan.title}: ${count(opset.keys.length, "key")}` : `${plan.title}: not asked`;
      const finish = Boolean(opset) && html("span", { class: "finish" }, figure(opset.finish));
      refill(cell, [html("span", { class: "track" }, segments(server, opset, keys, scale), finish)]);
    }
  });
  for (const server of servers) rows.get(server.name).node.classList.toggle("down", !server.live);
}

function segments(server, opset, keys, scale) {
  const segment = (kind, time) => html("i", { class: kind, "--share": Math.min(1, time / scale) });
  const load = server.load > 0 && segment("load", server.load);
  if (!opset) return [load];
  const works = opset.keys.length > MOST_SEGMENTS ? [opset.work] : opset.keys.map((key) => keys.get(key).cost);
  return [load, ...works.map((work) => segment("work", work / server.speed))];
}
