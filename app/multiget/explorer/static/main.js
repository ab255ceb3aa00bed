// From the form to a request, from the request to three plans, and from those to the page.

import { listenForPointing, showAnswer, withdrawAnswer } from "./answer.js";
import { Problem, Prompt, byId, html, numberIn, refill } from "./dom.js";
import { EXAMPLES } from "./examples.js";
import { readKeys } from "./keys.js";
import { watchCluster } from "./learned.js";
import { preferredOf, readPreference, setPreferences } from "./preference.js";
import { readServers, setServers, showPreferred } from "./servers.js";
import { algorithms, ask, curl, readTopology } from "./service.js";
import { serversOf } from "./topology.js";
import { aboutRequest, aboutTopology, reworded } from "./wording.js";

const TYPING_PAUSE_MS = 200;

let cluster = null; // The last topology read, with the text that it came from.
let exampleLoads = null; // Loads waiting for their topology to be read.
let problem = null; // What the page last showed as wrong.
let running = new AbortController();

/** Updates the page after a pause, and abandons the update before. */
function refresh(pause = 0) {
  running.abort();
  running = new AbortController();
  const { signal } = running;
  byId("answer").ariaBusy = "true";
  byId("copy").disabled = true; // Until the command has caught up with the form.
  setTimeout(async () => {
    if (signal.aborted) return;
    const error = await update(signal).catch((error) => error);
    if (!signal.aborted) settle(error);
  }, pause);
}

async function update(signal) {
  await readCluster(signal);
  const { keys, costs, lines, warnings } = readKeys(byId("keys").value);
  const request = {
    keys,
    costs,
    key_type: chosen("key-type"),
    ...readServers(),
    datacenter: chosen("datacenter"),
    algorithm: chosen("algorithm"),
    prefer: readPreference(),
    max_batch: numberIn(byId("max-batch"), "Max batch"),
    opset_price: numberIn(byId("price"), "Opset price"),
    slack: numberIn(byId("slack"), "Slack"),
    budget_ms: numberIn(byId("budget"), "Budget"),
    topology: cluster.topology,
  };
  const preferred = preferredOf(cluster.servers, request.prefer);
  showPreferred(request.prefer, preferred);
  byId("curl").textContent = curl(request);
  byId("copy").disabled = false;
  const view = await solve(request, preferred, signal).catch((error) => {
    throw error.code ? aboutRequest(error, lines) : error;
  });
  signal.throwIfAborted();
  showAnswer({ ...view, warnings: [...warnings, ...view.warnings.map(reworded)] });
  byId("answer").hidden = false;
  if (!keys.length) throw new Prompt("Type or paste some keys into Keys, or pick an example.", { field: byId("keys") });
}

/** A list's value, or undefined for its first entry, which is the service's default. */
const chosen = (id) => (byId(id).selectedIndex > 0 ? byId(id).value : undefined);

async function readCluster(signal) {
  const text = byId("topology").value;
  if (!text.trim()) throw new Prompt("Paste a topology into Topology, or pick an example.", { field: byId("topology") });
  const options = { replication: byId("replication").value.trim(), hostnames: byId("hostnames").checked };
  const query = new URLSearchParams(options).toString();
  if (cluster?.text === text && cluster.query === query && !exampleLoads) return;
  const { topology, topology_id: id, warnings } = await readTopology(text, query, signal).catch((error) => {
    throw error.code ? aboutTopology(error) : error;
  });
  signal.throwIfAborted();
  cluster = { text, query, topology, id, warnings, servers: serversOf(topology) };
  setServers(cluster.servers, exampleLoads);
  exampleLoads = null;
  setOptions(byId("datacenter"), cluster.servers.flatMap((server) => server.datacenter ?? []));
  setPreferences(cluster.servers);
}

/** Replaces all of a list's entries but the first, keeping the choice if it is still there. */
function setOptions(select, names) {
  const [first, before] = [select.options[0], select.value];
  const others = [...new Set(names)].filter((name) => name !== first.value);
  refill(select, [first, others.map((name) => html("option", { value: name }, name))]);
  select.value = others.includes(before) ? before : first.value;
}

async function solve(request, preferred, signal) {
  const { keys, costs, key_type, topology, datacenter } = request;
  const baseline = { ...request, algorithm: "greedy", opset_price: undefined, slack: undefined, budget_ms: undefined };
  const plan = await ask("partition", request, cluster.id, signal);
  const greedy = await ask("partition", baseline, cluster.id, signal);
  const { replicas } = await ask("locate", { keys, key_type, topology }, cluster.id, signal);

  const [loads, speeds] = [request.loads, request.speeds].map((table) => new Map(Object.entries(table ?? {})));
  const down = new Set(request.down);
  const servers = cluster.servers.map((server) => ({
    ...server,
    load: loads.get(server.name) ?? 0,
    speed: speeds.get(server.name) ?? 1,
    live: !server.failed && !down.has(server.name) && (!datacenter || server.datacenter === datacenter),
  }));

  // Primary-only reads each key from its first live replica, a preferred one if it can: the same request with no choice left.
  const live = new Set(servers.filter((server) => server.live).map((server) => server.name));
  const first = (holders) => [...holders.filter((name) => preferred.has(name)), ...holders].slice(0, 1);
  const firsts = replicas.map((holders) => first(holders.filter((name) => live.has(name))));
  const forced = { ...baseline, datacenter: undefined, prefer: undefined, replicas: firsts };
  const primary = await ask("partition", forced, undefined, signal);

  const details = new Map();
  keys.forEach((key, index) => {
    details.set(key, { cost: Math.max(costs?.[index] ?? 1, details.get(key)?.cost ?? 0), replicas: replicas[index] });
  });
  const plans = [
    { ...plan, title: request.algorithm ?? "auto" },
    { ...greedy, title: "Greedy" },
    { ...primary, title: "Primary only" },
  ];
  const warnings = [...cluster.warnings, ...plan.warnings];
  return { servers, keys: details, plans, warnings, price: request.opset_price, batched: Boolean(request.max_batch) };
}

/** After an error the last drawings stay, faded, so that the inputs among them can still be mended. */
function settle(error) {
  problem = error;
  const prompted = error instanceof Prompt;
  for (const field of document.querySelectorAll("[aria-invalid]")) field.ariaInvalid = null;
  if (error?.field && !prompted) error.field.ariaInvalid = "true";
  if (error && !(error instanceof Problem)) reportError(error);
  if (error) withdrawAnswer();
  if (byId("copy").disabled) byId("curl").textContent = "There is no request to copy until the form is mended.";
  byId("error").textContent = error?.message ?? "";
  byId("show-error").hidden = !error?.field;
  byId("notices").classList.toggle("error", Boolean(error) && !prompted);
  byId("output").classList.toggle("stale", Boolean(error));
  byId("answer").ariaBusy = "false";
}

/** Goes to the input at fault and selects its line, since a text area shows no line numbers. */
function showProblem() {
  const { field, line } = problem;
  field.focus({ preventScroll: true });
  field.scrollIntoView({ block: "center" });
  if (!line) return;
  const lines = field.value.split("\n").slice(0, line);
  const end = lines.join("\n").length;
  field.setSelectionRange(end - lines.at(-1).length, end);
  field.scrollTop = (line - 2) * parseFloat(getComputedStyle(field).lineHeight);
}

/** The page grows as answers arrive. Keeps the part that the address names in view, until the user takes over. */
function holdLinkedPart() {
  const observer = new ResizeObserver(() => byId(location.hash.slice(1))?.scrollIntoView());
  observer.observe(document.body);
  for (const type of ["pointerdown", "keydown", "wheel", "input"]) addEventListener(type, () => observer.disconnect());
}

function openExample() {
  const { topology, keys, loads, replication = "" } = EXAMPLES[byId("example").selectedIndex];
  for (const [id, value] of Object.entries({ topology, keys, replication, "key-type": "text" })) byId(id).value = value;
  exampleLoads = loads;
  refresh();
}

async function copyRequest() {
  const button = byId("copy");
  let copied = true;
  try {
    await navigator.clipboard.writeText(byId("curl").textContent);
  } catch {
    // Over plain HTTP only localhost has the clipboard's interface.
    getSelection().selectAllChildren(byId("curl"));
    copied = document.execCommand("copy");
  }
  button.textContent = copied ? "Copied" : "Selected: press Ctrl+C";
  setTimeout(() => (button.textContent = "Copy as curl"), 2000);
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = dark ? "light" : "dark";
}

const ownInput = html("option", { hidden: "", disabled: "" }, "Your own");
refill(byId("example"), [EXAMPLES.map(({ title }) => html("option", {}, title)), ownInput]);
document.addEventListener("input", ({ target }) => {
  if (target.matches("#cluster, #token")) watchCluster(TYPING_PAUSE_MS);
  if (target === byId("cluster")) return;
  if (target.matches("textarea")) ownInput.selected = true;
  if (target === byId("example")) openExample();
  else refresh(target.matches("select, [type=checkbox]") ? 0 : TYPING_PAUSE_MS);
});
byId("copy").addEventListener("click", copyRequest);
byId("show-error").addEventListener("click", showProblem);
byId("theme").addEventListener("click", switchTheme);
listenForPointing();
withdrawAnswer();
holdLinkedPart();
openExample();
byId("cluster").value = new URLSearchParams(location.search).get("cluster") ?? "";
watchCluster();
setOptions(byId("algorithm"), await algorithms());
