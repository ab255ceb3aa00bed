// Building blocks of the page. Strings only ever become text nodes and attribute values.

export const byId = (id) => document.getElementById(id);

/** Attributes named like `--hue` are CSS variables: the page's policy forbids the `style` attribute. */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("--")) node.style.setProperty(name, value);
    else node.setAttribute(name, value);
  }
  return refill(node, children);
}

/** Replaces a node's children with a list of any length, leaving out those that are `false`. */
export function refill(node, children) {
  node.replaceChildren();
  for (const child of children.flat()) if (child !== false) node.append(child);
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** A number of any scale, in a few digits. */
export function figure(value) {
  const size = Math.abs(value);
  if (size >= 1e6 || (size > 0 && size < 1e-3)) return value.toExponential(2);
  return String(size >= 1000 ? Math.round(value) : Number(value.toPrecision(4)));
}

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** Something that the user can mend. `field` is the input at fault and `line` its line, where those are known. */
export class Problem extends Error {
  constructor(message, { field = null, line = null, code = null } = {}) {
    super(message);
    Object.assign(this, { field, line, code });
  }
}

/** An input that has yet to be filled in, which is no error. */
export class Prompt extends Problem {}

/** A number input's value, or undefined when it is empty. */
export function numberIn(input, label) {
  if (input.validity.badInput) throw new Problem(`${label} must be a number.`, { field: input });
  return input.value === "" ? undefined : input.valueAsNumber;
}
