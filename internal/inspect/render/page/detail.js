// The panel that describes the chosen row.

const MOST_LINKS = 50, MOST_BYTES = 16384;

function showDetail(app, row) {
  const panel = $("detail");
  panel.hidden = !row;
  if (!row) return;
  const close = html("button", { class: "close", "aria-label": "Close", click: () => app.choose(null) }, "×");
  panel.replaceChildren();
  fill(panel, {}, [close, row.call ? callDetail(app, row.call) : noteDetail(row.event)]);
}

const facts = (pairs) => html("dl", {}, pairs.filter(([, value]) => value).map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
const section = (title, ...content) => content.flat(Infinity).some(Boolean) && [html("h3", {}, title), content];

function noteDetail(event) {
  return [
    html("h2", {}, noteText(event)),
    facts([["Process", event.process && partyText(event.process)], ["Device", event.device && visible(event.device)], ["Time", `${(event.at_ns / 1e9).toFixed(6)} s`]]),
    section("Who waits for whom", (event.chain ?? []).map((line) => html("pre", {}, visible(line)))),
  ];
}

function callDetail(app, call) {
  const { head, begin, end } = call;
  const to = (other) => link(`#${other.head.id} ${labelOf(other)}`, () => app.goTo(other.rows[0]));
  const children = call.children ?? [];
  return [
    html("h2", {}, labelOf(call)),
    facts([
      ["Call", `#${head.id} on ${visible(head.device)}${head.oneway ? ", oneway" : ""}`],
      ["From", partyText(callerOf(call))],
      ["To", partyText(receiverOf(call))],
      ["Interface", head.interface && visible(head.interface)],
      ["Code", `${head.code ?? 0}, to node ${head.node ?? 0}`],
      ["Queued", end?.queued_ns && duration(end.queued_ns)],
      ["Served", end?.served_ns && duration(end.served_ns)],
      ["Fault", head.fault && visible(head.fault)],
      ["Error", end?.error && html("span", { class: "bad" }, errorText(end))],
      ["Outcome", !end && "none by the end of the trace"],
    ]),
    begin && section(`Arguments · ${count(begin.size ?? 0, "byte")}`, payload(app, begin, begin.args)),
    end?.type === "reply" && section(`Reply · ${count(end.size ?? 0, "byte")}`, payload(app, end, end.result)),
    section("Nested in", call.parent && to(call.parent)),
    section("Made meanwhile", children.slice(0, MOST_LINKS).map(to), children.length > MOST_LINKS && `and ${children.length - MOST_LINKS} more`),
  ];
}

function payload(app, event, decoded) {
  const members = Object.entries(decoded ?? {});
  return [
    members.length > 0 && html("pre", {}, members.map(([name, value], i) => [i > 0 && "\n", member(name, value, "")])),
    event.contents?.length > 0 && [html("pre", {}, pretty(event.contents, "")), html("div", { class: "soft" }, "The types of this HIDL method are not known, so numbers show as 32-bit words.")],
    event.undecoded && html("div", { class: "bad" }, "Not fully decoded: " + visible(event.undecoded)),
    event.cut && html("div", { class: "soft" }, "The trace has only part of this payload. --trace-payloads keeps all that the driver reads."),
    event.redacted && html("div", { class: "soft" }, "Not recorded, because the call has TF_CLEAR_BUF."),
    event.data && html("pre", {}, hexDump(event.payload?.slice(0, 2 * MOST_BYTES) ?? event.data)),
    event.data && event.payload?.length > 2 * MOST_BYTES && html("div", { class: "soft" }, `These are the first ${count(MOST_BYTES, "byte")}.`),
    event.data && !decoded && !event.contents && event.interface && !event.method && html("div", { class: "soft" }, "Trace with -I DIR to decode this by its AIDL."),
    (event.objects ?? []).slice(0, MOST_LINKS).map((object) => {
      const text = visible(`${object.kind} at byte ${object.offset}${object.node ? `: ${object.service ?? "node " + object.node}` : ""}`);
      return object.node ? link(text, () => app.filterBy(`node:${object.node}`)) : html("div", {}, text);
    }),
  ];
}

const markOf = (mark) => html("span", { class: "bad" }, visible(markText(mark)));
const member = (name, value, indent) => (name === MARK ? markOf(value) : [html("span", { class: "soft" }, visible(name) + ": "), pretty(value, indent)]);

function pretty(value, indent) {
  if (soleKey(value) === MARK) return markOf(value[MARK]);
  if (!isComposite(value)) {
    return html("span", { class: typeof value === "string" ? "string" : "scalar" }, visible(JSON.stringify(value)));
  }
  const short = JSON.stringify(value).length < 32 || indent.length > 40, inner = indent + "  ";
  const items = Array.isArray(value) ? value.map((each) => pretty(each, inner)) : Object.entries(value).map(([name, each]) => member(name, each, inner));
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const lines = items.map((item, i) => [i > 0 && ",", short ? i > 0 && " " : "\n" + inner, item]);
  return html("span", {}, open, lines, !short && "\n" + indent, close);
}

function hexDump(hex) {
  return hex.match(/.{1,24}/gs).map((line) => {
    const text = line.replace(/../gs, (pair) => String.fromCharCode(parseInt(pair, 16))).replace(/[^ -~]/g, "·");
    return visible(line.replace(/.{8}/g, "$& ")).padEnd(28) + text;
  }).join("\n");
}
