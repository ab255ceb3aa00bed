// The circle: servers around it, their time outside it, the keys inside it.
//
// Where every key's replicas are neighbours, a key is an arc over them. Virtual nodes and racks give other sets, for
// which an arc would be untrue: a key is then a dot with a thread to each replica.

import { byId, count, figure, refill, svg } from "./dom.js";
import { asText } from "./names.js";

const RADIUS = { hub: 44, keys: 150, band: 162, base: 169, top: 226, label: 241 };
const MOST_KEYS = 160;
const MOST_LANES = 32;
const LETTER_WIDTH = 8;
const READING = {
  arcs: "Each arc spans a key’s replicas, with a dot on the one that reads it.",
  threads: "Each dot is a key at the server that reads it, with threads to its other replicas.",
};

/** Angles are in turns, clockwise from the top. */
const point = (turn, radius) => [radius * Math.sin(2 * Math.PI * turn), -radius * Math.cos(2 * Math.PI * turn)];

/** In two halves, since one SVG arc cannot close a circle. */
function sweep(from, to, radius) {
  const half = (end) => `A${radius} ${radius} 0 0 ${Number(to > from)} ${point(end, radius)}`;
  return `${point(from, radius)}${half((from + to) / 2)}${half(to)}`;
}

const arc = (from, to, radius) => `M${sweep(from, to, radius)}`;
const sector = (from, to, inner, outer) => `M${sweep(from, to, outer)}L${sweep(to, from, inner)}Z`;

function dot(turn, radius, size) {
  const [cx, cy] = point(turn, radius);
  return svg("circle", { class: "dot", cx, cy, r: size });
}

/** Draws the first plan, and returns a sentence on how to read it. */
export function drawRing({ servers, keys, plans: [plan] }) {
  const places = new Map(servers.map((server, index) => [server.name, index]));
  const placeOf = (server) => places.get(server);
  const readers = new Map(plan.opsets.flatMap((opset) => opset.keys.map((key) => [key, placeOf(opset.server)])));
  // Equal costs stay in request order, so that a drawing of only some keys favours no server.
  const served = [...keys]
    .filter(([name]) => readers.has(name))
    .map(([name, { cost, replicas }]) => ({ name, cost, place: readers.get(name), places: replicas.map(placeOf) }))
    .sort((a, b) => b.cost - a.cost);
  const asArcs = served.every((key) => arcStart(key.places, servers.length) !== undefined);
  const shown = served.slice(0, MOST_KEYS).map((key) => ({ ...key, size: Math.sqrt(key.cost / (served[0].cost || 1)) }));
  const marks = (asArcs ? arcs : threads)(shown, servers.length).sort(([a], [b]) => a.place - b.place);

  const scale = plan.makespan * 1.08 || 1;
  const height = (time) => RADIUS.base + (RADIUS.top - RADIUS.base) * Math.min(1, time / scale);
  const finishes = new Map(plan.opsets.map((opset) => [opset.server, opset.finish]));
  refill(byId("ring"), [
    servers.map((server, place) => drawServer(server, place, servers.length, finishes.get(server.name), height)),
    svg("circle", { class: "bound", r: height(plan.lower_bound) }),
    marks.map(([{ name, place }, parts]) => {
      const { name: server, hue } = servers[place];
      return svg("g", { class: "key tinted", "data-key": name, "data-server": server, "--hue": hue }, parts);
    }),
    asArcs && svg("text", { class: "hub", y: -5 }, served.length.toLocaleString("en")),
    asArcs && svg("text", { class: "label", y: 16 }, served.length === 1 ? "key" : "keys"),
  ]);

  byId("caption-room").dataset.longest = caption(READING.threads, MOST_KEYS, 100_000);
  return caption(asArcs ? READING.arcs : READING.threads, marks.length, served.length);
}

function caption(reading, drawn, total) {
  const part = drawn < total ? ` ${drawn} of the ${count(total, "key")} are drawn.` : "";
  return `${reading}${part} Click a server to take it down.`;
}

function drawServer(server, place, total, finish, height) {
  const [middle, slot] = [place / total, 1 / total];
  const half = Math.min(0.36 * slot, 0.04);
  const bar = (kind, from, to) => svg("path", { class: kind, d: sector(middle - half, middle + half, from, to) });
  const state = !server.live ? "not read from" : finish === undefined ? "not asked" : `finishes at ${figure(finish)}`;
  return svg(
    "g",
    { class: `server tinted${server.live ? "" : " down"}`, "data-server": server.name, "--hue": server.hue },
    svg("title", {}, `${server.name}: ${state}`),
    svg("path", { class: "target", d: sector(middle - slot / 2, middle + slot / 2, RADIUS.keys + 6, 254) }),
    svg("path", { class: "band", d: arc(middle - 0.48 * slot, middle + 0.48 * slot, RADIUS.band) }),
    bar("room", RADIUS.base, RADIUS.top),
    server.load > 0 && bar("load", RADIUS.base, height(server.load)),
    finish !== undefined && bar("work", height(server.load), height(finish)),
    label(server, middle, slot),
  );
}

function label(server, turn, slot) {
  const room = Math.min(20, Math.floor((2 * Math.PI * RADIUS.label * slot) / LETTER_WIDTH));
  if (room < 3) return false;
  const upsideDown = turn > 0.25 && turn < 0.75;
  const transform = `translate(${point(turn, RADIUS.label)}) rotate(${360 * turn + (upsideDown ? 180 : 0)})`;
  return svg("text", { class: "label", transform }, asText(server.label(room)));
}

/** Where a run of neighbouring places starts, or undefined if they are not one run. */
function arcStart(places, total) {
  const held = new Set(places);
  const starts = places.filter((place) => !held.has((place + total - 1) % total));
  return starts.length > 1 ? undefined : (starts[0] ?? places[0]);
}

/** Each key goes in the outermost lane that is free over all its replicas, the costliest first. */
function arcs(keys, total) {
  const lanes = [];
  const placed = keys.flatMap((key) => {
    let lane = lanes.findIndex((taken) => !key.places.some((place) => taken.has(place)));
    if (lane < 0 && lanes.length === MOST_LANES) return [];
    if (lane < 0) lane = lanes.push(new Set()) - 1;
    for (const place of key.places) lanes[lane].add(place);
    return [{ ...key, lane }];
  });
  const pitch = Math.min(14, (RADIUS.keys - RADIUS.hub) / lanes.length);
  return placed.map((key) => {
    const start = arcStart(key.places, total);
    const radius = RADIUS.keys - key.lane * pitch;
    const d = arc((start - 0.3) / total, (start + key.places.length - 0.7) / total, radius);
    const line = svg("path", { class: "arc", d, "stroke-width": pitch * (0.12 + 0.42 * key.size) });
    const target = svg("path", { class: "reach", d, "stroke-width": pitch });
    return [key, [target, line, dot(key.place / total, radius, pitch * (0.3 + 0.22 * key.size))]];
  });
}

/** A server's keys are spread along its stretch of the circle. */
function threads(keys, total) {
  return keys.map((key) => {
    const siblings = keys.filter((other) => other.place === key.place);
    const share = (siblings.indexOf(key) + 0.5) / siblings.length - 0.5;
    const turn = (key.place + 0.84 * share) / total;
    const radius = RADIUS.keys - 4;
    const thread = (place) => {
      const end = (place + 0.6 * share) / total;
      const d = `M${point(turn, radius)}C${point(turn, 60)} ${point(end, 60)} ${point(end, RADIUS.band - 4)}`;
      return svg("path", { class: "thread", d, "stroke-width": 0.7 + 1.3 * key.size });
    };
    const size = Math.max(2, Math.min(8, 400 / total / siblings.length) * (0.4 + 0.6 * key.size));
    return [key, [...key.places.filter((place) => place !== key.place).map(thread), dot(turn, radius, size)]];
  });
}
