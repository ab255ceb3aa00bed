// Shows an answer, and points out one key or server in all its parts at once.

import { byId, count, figure, html, refill } from "./dom.js";
import { asNodes, asText, shortener } from "./names.js";
import { drawRing } from "./ring.js";
import { drawBars, toggleServer } from "./servers.js";

const MOST_LISTED = { opset: 30, unavailable: 1000, notice: 8 };
const LETTERS = { chip: 24, server: 21, caption: 56 };

let keys = new Map();
let shorten = null;
let labels = new Map();
let reading = "";

/** `view` has the servers, each key's cost and replicas, warnings, and three plans: the chosen and two baselines. */
export function showAnswer(view) {
  keys = view.keys;
  shorten = shortener(keys.keys());
  labels = new Map(view.servers.map(({ name, label }) => [name, label(LETTERS.server)]));
  reading = drawRing(view);
  drawBars(view);
  summarise(view);
  listOpsets(view);
  annotate(view);
  pointAt(null);
}

/** Blanks the figures and notes of a request that is no longer the one on the page. */
export function withdrawAnswer() {
  const names = ["Makespan", "Greedy", "Primary only", "Servers asked", "Solved in"];
  refill(byId("summary"), names.map((name) => tile(name, "–", "")));
  for (const note of byId("notes").children) refill(note, []);
}

const tile = (name, value, note, kind = "") =>
  html("div", { class: kind }, html("dt", {}, name), html("dd", {}, html("b", {}, value), html("small", {}, note)));

const chip = (name) => html("bdi", { class: "chip", "data-key": name }, asNodes(shorten(name, LETTERS.chip)));

function summarise({ servers, plans: [plan, ...baselines] }) {
  const solve = plan.timing_us.solve;
  refill(byId("summary"), [
    tile("Makespan", figure(plan.makespan), ...verdict(plan)),
    baselines.map((other) => tile(other.title, figure(other.makespan), against(other.makespan, plan.makespan))),
    tile("Servers asked", String(plan.opsets.length), `of ${servers.filter((server) => server.live).length} live`),
    tile("Solved in", solve < 1000 ? `${Math.round(solve)} µs` : `${(solve / 1000).toFixed(1)} ms`, `by ${plan.algorithm}`),
  ]);
}

function verdict({ unavailable, optimal, lower_bound: bound }) {
  if (unavailable.length) return [`without ${count(unavailable.length, "key")}`, "lead partial"];
  return optimal ? ["proven optimal", "lead proven"] : [`lower bound ${figure(bound)}`, "lead"];
}

/** Fills the notes under the summary. */
function annotate({ warnings, price, plans }) {
  const { unavailable } = plans[0];
  const rest = unavailable.length - MOST_LISTED.notice;
  const named = [unavailable.slice(0, MOST_LISTED.notice).map(chip), rest > 0 && `and ${rest} more, under Opsets`];
  const covered = keys.size === 1 ? "The key has a live replica." : `All ${count(keys.size, "key")} have a live replica.`;
  refill(byId("coverage"), unavailable.length ? [`No live replica for ${count(unavailable.length, "key")}: `, ...named] : [covered, " There are no warnings."]);
  refill(byId("priced"), [price > 0 && priced(plans, price)]);
  const numbered = (line, index) => (warnings.length > 1 ? `Warning ${index + 1} of ${warnings.length}: ${line}` : line);
  refill(byId("warnings"), warnings.map(numbered).map((line) => html("li", {}, line)));
}

/** With a price this is what `auto` minimises, so a baseline may well have the shorter makespan. */
function priced(plans, price) {
  const totals = plans.map(({ title, makespan, opsets }) => `${title} ${figure(makespan + price * opsets.length)}`);
  return `Makespan + ${figure(price)} × servers asked: ${totals.join(" · ")}`;
}

function against(other, ours) {
  if (Math.abs(other - ours) <= 1e-9 * ours) return "the same";
  if (ours === 0) return "longer";
  const percent = 100 * Math.abs(other / ours - 1);
  return `${percent < 10 ? Number(percent.toPrecision(2)) : figure(Math.round(percent))}% ${other > ours ? "longer" : "shorter"}`;
}

function listOpsets({ servers, batched, plans: [plan] }) {
  const opsets = new Map(plan.opsets.map((opset) => [opset.server, opset]));
  const entry = (title, { keys: names, batches, most = MOST_LISTED.opset }, attributes) => {
    const listed = new Set((batched && batches ? batches.flat() : names).slice(0, most));
    const group = (batch) => html("span", { class: "batch" }, batch.filter((name) => listed.has(name)).map(chip));
    const chips = batched && batches ? batches.filter(([first]) => listed.has(first)).map(group) : [...listed].map(chip);
    const rest = names.length > most && html("small", {}, `and ${names.length - most} more`);
    return html("div", attributes, html("dt", {}, title), html("dd", {}, chips, rest));
  };
  const unavailable = { keys: plan.unavailable, most: MOST_LISTED.unavailable };
  refill(byId("opsets"), [
    plan.unavailable.length > 0 && entry("unavailable", unavailable, { class: "unavailable" }),
    servers
      .filter(({ name }) => opsets.has(name))
      .map(({ name, hue }) =>
        entry(asNodes(labels.get(name)), opsets.get(name), { class: "tinted", "data-server": name, "--hue": hue }),
      ),
  ]);
}

/** Brings forward the key or the server that an element stands for. */
function pointAt(element) {
  const key = element?.closest("[data-key]")?.dataset.key;
  const server = element?.closest("[data-server]")?.dataset.server;
  const lit = new Set(key === undefined ? [server] : keys.get(key).replicas);
  const ring = byId("ring");
  ring.classList.toggle("pointing", key !== undefined || server !== undefined);
  for (const node of ring.querySelectorAll("g")) {
    const oneKey = key !== undefined && "key" in node.dataset;
    node.classList.toggle("lit", oneKey ? node.dataset.key === key : lit.has(node.dataset.server));
  }
  const caption = key === undefined ? reading : describe(key, server);
  if (byId("caption").textContent !== caption) byId("caption").textContent = caption;
}

function describe(key, server) {
  const { cost, replicas } = keys.get(key);
  const named = (name) => asText(labels.get(name));
  const fate = server === undefined ? "unavailable" : `read from ${named(server)}`;
  const holders = replicas.map(named).join(", ") || "no server";
  return `${asText(shorten(key, LETTERS.caption))} costs ${figure(cost)}, is ${fate}, and is held by ${holders}.`;
}

export function listenForPointing() {
  for (const area of [byId("coverage"), byId("answer")]) {
    area.addEventListener("pointerover", (event) => pointAt(event.target));
    area.addEventListener("pointerleave", () => pointAt(null));
  }
  const ring = byId("ring");
  ring.addEventListener("blur", () => pointAt(null));
  ring.addEventListener("click", (event) => {
    const server = event.target.closest(".server");
    if (server) toggleServer(server.dataset.server);
  });
  ring.addEventListener("keydown", (event) => {
    if (event.key === "Escape") pointAt(null);
    const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const marks = [...ring.querySelectorAll(".key")];
    const current = marks.findIndex((mark) => mark.classList.contains("lit"));
    pointAt(marks.at((Math.max(current, Math.min(0, -step)) + step) % marks.length));
  });
}
