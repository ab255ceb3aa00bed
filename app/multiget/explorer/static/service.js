// Calls to the service, and the same call as a shell command.

import { Problem, byId } from "./dom.js";

const token = () => byId("token").value.trim();

/** A POST, or with no body a GET. */
async function call(path, body, signal) {
  if (/[^ -~]/.test(token())) throw new Problem("Bearer token: it must be plain ASCII.", { field: byId("token") });
  const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
  let response;
  try {
    response = await fetch(path, { method: body === undefined ? "GET" : "POST", body, headers, signal });
  } catch {
    throw new Problem("The service does not answer. Is it still running?");
  }
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  if (response.status === 401) {
    const message = token() ? "Bearer token: the service refuses this one." : "Bearer token: this service needs one.";
    throw new Problem(message, { field: byId("token") });
  }
  if (response.status === 404 && body === undefined) return null;
  throw new Problem(answer?.detail ?? `The service answered with status ${response.status}.`, { code: answer?.code });
}

/** The service reads the text, JSON too: JavaScript would round the tokens. */
export function readTopology(text, query, signal) {
  return call(`v1/topology?${query}`, text, signal);
}

/** Sends the topology's id in its place, if there is one, and the topology itself to a process that lacks it. */
export async function ask(route, request, topologyId, signal) {
  try {
    return await call(`v1/${route}`, JSON.stringify({ ...request, topology: topologyId }), signal);
  } catch (error) {
    if (error.code !== "unknown_topology") throw error;
    return call(`v1/${route}`, JSON.stringify(request), signal);
  }
}

/** What the process that answers has learned of a cluster, or null if it knows none of that label. */
export const learnedOf = (label, signal) => call(`v1/clusters/${encodeURIComponent(label)}`, undefined, signal);

/** The names that this service takes for `algorithm`, from its own schema. */
export async function algorithms() {
  const schema = await (await fetch("openapi.json")).json();
  return schema.components.schemas.PartitionRequest.properties.algorithm.enum;
}

/**
 * The body goes in a quoted here-document: the shell expands nothing in it, and it may be longer than an argument can.
 * Characters that a terminal would act on or hide are escaped. The token stays out of the clipboard.
 */
export function curl(request) {
  const escape = (text) => text.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  const fields = Object.entries(request)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `  "${name}": ${JSON.stringify(value).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, escape)}`);
  const url = new URL("v1/partition", location.origin + location.pathname).href.replaceAll("'", "%27");
  return [
    `curl -sS '${url}' \\`,
    ...(token() ? ['  -H "Authorization: Bearer $MULTIGET_TOKEN" \\'] : []),
    "  -H 'Content-Type: application/json' --data-binary @- <<'JSON'",
    `{\n${fields.join(",\n")}\n}`,
    "JSON\n",
  ].join("\n");
}
