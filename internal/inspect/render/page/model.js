// The trace as the views want it. A row is a line of the sequence diagram. A
// call joins the event that began it with the one that ended it.

const ENDS = new Set(["reply", "delivered", "failed"]);
const ALARMS = new Set(["deadlock", "exhausted", "misuse", "limit", "dropped"]);
const GRAVE_LEVELS = new Set(["error", "fatal"]);
const NOBODY = { pid: 0 };

async function readEvents(base64, take) {
  const bytes = Uint8Array.fromBase64?.(base64) ?? Uint8Array.from(atob(base64), (c) => c.charCodeAt(0));
  const reader = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")).pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done; ) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    for (const line of lines) take(parseEvent(line));
  }
}

// A long of more than 15 digits would be rounded, so it keeps its text.
function parseEvent(line) {
  if (!/[:,[]-?\d{16}/.test(line) || !JSON.rawJSON) return JSON.parse(line);
  return JSON.parse(line, (key, value, { source }) =>
    Number.isInteger(value) && !Number.isSafeInteger(value) && !key.endsWith("_ns") ? JSON.rawJSON(source) : value);
}

class Trace {
  rows = [];
  calls = [];
  alarms = [];
  byID = new Map();
  names = new Map(); // by pid

  add(event) {
    for (const party of [event.from, event.to, event.process]) {
      if (party?.name) this.names.set(party.pid, party.name);
    }
    if (event.type === "call") this.begin(event);
    else if (ENDS.has(event.type)) this.end(event);
    else if (event.type !== "start") this.note(event);
  }

  begin(event) {
    const parent = this.byID.get(event.parent);
    const call = { head: event, begin: event.type === "call" ? event : null, end: null, parent, children: null, rows: [] };
    if (parent) (parent.children ??= []).push(call);
    this.calls.push(call);
    this.byID.set(event.id, call);
    if (call.begin) this.addRow(event, call);
    return call;
  }

  end(event) {
    const call = this.byID.get(event.id) ?? this.begin(event);
    call.end = event;
    if (event.type !== "delivered" || !call.begin) this.addRow(event, call);
  }

  note(event) {
    const row = this.addRow(event, null);
    if (ALARMS.has(event.type)) this.alarms.push(row);
  }

  addRow(event, call) {
    const row = { event, call };
    this.rows.push(row);
    call?.rows.push(row);
    return row;
  }

  name(pid) { return this.names.get(pid) ?? (pid ? "process" : "nobody"); }
}

const callerOf = (call) => call.head.from ?? NOBODY;
const receiverOf = (call) => call.end?.to ?? call.head.to ?? NOBODY;
const durationOf = (call) => (call.end?.queued_ns ?? 0) + (call.end?.served_ns ?? 0);
const isIncomplete = (event) => !!(event?.cut || event?.undecoded);
const isProblem = (call) => !call.end || !!call.end.error || !!call.head.fault;

// A filter is words that must all match. Each is text, or key:value, and a
// leading minus turns it round. Quotes keep spaces in.

const UNITS = { ns: 1, us: 1e3, µs: 1e3, ms: 1e6, s: 1e9 };
const same = (text, value) => text?.toLowerCase() === value;
const isParty = (party, value) => same(party.name, value) || String(party.pid) === value;

const FILTER_KEYS = new Map(Object.entries({
  from: (value) => (call) => isParty(callerOf(call), value),
  to: (value) => (call) => isParty(receiverOf(call), value) || same(call.head.service, value),
  process: (value) => (call) => isParty(callerOf(call), value) || isParty(receiverOf(call), value),
  service: (value) => (call) => same(call.head.service, value),
  interface: (value) => (call) => same(call.head.interface, value) || same(shortInterface(call.head), value),
  method: (value) => (call) => same(call.head.method, value) || same(labelOf(call), value),
  node: (value) => (call) => String(call.head.node) === value,
  id: (value) => (call) => String(call.head.id) === value,
  is: (value) => (call) =>
    value === "error" && !!call.end?.error || value === "oneway" && !!call.head.oneway ||
    value === "incomplete" && (isIncomplete(call.begin) || isIncomplete(call.end)) ||
    value === "fault" && !!call.head.fault || value === "unfinished" && !call.end,
  slower: (value) => {
    const [, number, unit] = /^([\d.]+)(ns|us|µs|ms|s)?$/.exec(value) ?? [];
    return (call) => durationOf(call) > number * UNITS[unit ?? "ms"];
  },
}));

function searchText(call) {
  const { head, end } = call;
  return call.text ??= [
    labelOf(call), head.interface, callerOf(call).name, receiverOf(call).name,
    end?.error, JSON.stringify(head.args), JSON.stringify(end?.result), JSON.stringify(head.contents), JSON.stringify(end?.contents),
  ].join(" ").toLowerCase();
}

function parseTerm(word) {
  const [, minus, key, text] = /^(-(?=.))?(?:(\w+):(?=.))?(.*)$/s.exec(word);
  const value = text.replaceAll('"', "");
  const whole = key ? `${key}:${value}` : value;
  const keyed = FILTER_KEYS.get(key);
  const ofCall = keyed?.(value) ?? ((call) => searchText(call).includes(whole));
  const ofNote = (event) => keyed
    ? ["from", "to", "process"].includes(key) && isParty(event.process ?? NOBODY, value)
    : [event.type, event.process?.name, event.level, event.tag, event.text].join(" ").toLowerCase().includes(whole);
  return { ofCall: (call) => !!ofCall(call) === !minus, ofNote: (event) => ofNote(event) === !minus };
}

function select(trace, { text, problemsOnly, hideManager }) {
  const terms = (text.toLowerCase().match(/(?:[^\s"]+|"[^"]*"?)+/g) ?? []).map(parseTerm);
  for (const call of trace.calls) {
    call.shown = !(problemsOnly && !isProblem(call)) && !(hideManager && call.head.service === "manager") &&
      terms.every((term) => term.ofCall(call));
  }
  const calls = trace.calls.filter((call) => call.shown);
  const active = new Set();
  for (const call of calls) active.add(callerOf(call).pid).add(receiverOf(call).pid);
  const showsLog = (event) => event.type === "log" && (!problemsOnly || GRAVE_LEVELS.has(event.level));
  const showsNote = (event) => terms.every((term) => term.ofNote(event)) &&
    (showsLog(event) || ALARMS.has(event.type) || !problemsOnly && (active.has(event.process?.pid) || !hideManager && event.type !== "open" && (terms.length > 0 || calls.length === 0)));
  return { calls, rows: trace.rows.filter((row) => (row.call ? row.call.shown : showsNote(row.event))) };
}
