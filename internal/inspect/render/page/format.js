// Building elements and words. Strings only ever become text nodes.

const $ = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child || child === 0) node.append(child);
  return node;
}

const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const link = (text, click) => html("button", { class: "link", click }, text);

// visible escapes controls, and the marks that reorder text.
const visible = (text) => String(text).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
const clip = (text, most) => (text.length > most ? text.slice(0, most - 1) + "…" : text);
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : noun.endsWith("s") ? "es" : "s"}`;
const quoted = (text) => (/\s/.test(text) ? `"${text}"` : text);

function duration(ns) {
  const [unit, name] = ns >= 999.5e6 ? [1e9, "s"] : ns >= 999.5e3 ? [1e6, "ms"] : [1e3, "µs"];
  return `${Number((ns / unit).toPrecision(3))} ${name}`;
}

const shortInterface = (event) => event.interface?.split(/[.:]/).pop();
const objectName = (event) => event.service ?? shortInterface(event) ?? `node${event.node ?? 0}`;
const labelOf = (call) => call.label ??= visible(`${objectName(call.head)}.${call.head.method ?? "#" + (call.head.code ?? 0)}`);
const partyText = (party) => (party.pid ? visible(`${party.name ?? "process"} [${party.pid}${party.tid ? ":" + party.tid : ""}]`) : "nobody");

function hueOf(name) {
  let hash = 7;
  for (const c of name) hash = (hash * 137 + c.codePointAt(0)) % 360;
  return `--hue: oklch(.64 .15 ${hash});`;
}

// brief is a payload on one line.
function brief(event, decoded) {
  const entry = ([name, value]) => (name === MARK ? markText(value) : (event.unordered ? name + "=" : "") + briefValue(value));
  if (decoded) return clip(visible(Object.entries(decoded).map(entry).join(", ")), 140);
  if (event.redacted || event.cut && !event.data) return `${count(event.size ?? 0, "byte")}, not recorded`;
  if (Array.isArray(event.contents)) return event.contents.length ? `‹${clip(visible(briefValue(event.contents).slice(1, -1)), 140)}›` : "";
  if (event.data) return clip(visible(event.data.replace(/.{8}(?=.)/g, "$& ")), 45);
  return "";
}

// incompleteTag marks a payload of which less is shown than was sent.
const incompleteTag = (event) => isIncomplete(event) && html("span", { class: "tag" }, event.cut ? "cut" : "undecoded");

// A mark stands where bytes were cut, or could not be decoded.
const MARK = "$mark";
const isComposite = (value) => value !== null && typeof value === "object" && !JSON.isRawJSON?.(value);
const soleKey = (value) => isComposite(value) && Object.keys(value).length === 1 && Object.keys(value)[0];

function markText(mark) {
  const parts = [mark?.type, mark?.bytes && count(mark.bytes, "byte"), mark?.cut ? "cut" : !mark?.bytes && "missing"];
  return `${mark?.start ? JSON.stringify(mark.start) : ""}‹${parts.filter(Boolean).join(", ")}›`;
}

function briefValue(value) {
  const key = soleKey(value);
  if (key === MARK) return markText(value[MARK]);
  if (["handle", "local", "fd"].includes(key)) return `‹${key} ${value[key]}›`;
  if (!isComposite(value)) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.slice(0, 140).map(briefValue)}]`;
  return `{${Object.entries(value).map(([name, each]) => (name === MARK ? markText(each) : JSON.stringify(name) + ":" + briefValue(each)))}}`;
}

function errorText(end) {
  const exception = end.result?.exception;
  const parts = [end.error, end.errno, exception?.code, exception?.message, end.text].filter((part) => part || part === 0);
  return visible(parts.map((part) => (isComposite(part) ? briefValue(part) : part)).join(" "));
}

function noteText(event) {
  const words = { open: `opened ${event.device}`, death: "died", freeze: "frozen", thaw: "thawed" };
  if (event.type === "log") return visible(`${(event.level ?? "").slice(0, 1).toUpperCase()} ${event.tag ?? ""}: ${event.text ?? ""}`);
  if (event.type === "dropped") return `${count(event.count, "event")} dropped: the trace was read too slowly`;
  return visible(Object.hasOwn(words, event.type) ? words[event.type] : `${event.type}: ${event.text ?? ""}`);
}
