// The sequence diagram. Only the rows in sight exist as elements.

const ROW = 28, HEADER = 46, GUTTER = 92, NARROWEST_LANE = 150, WIDEST_LANE = 380;
const MOST_SEPARATE = 8; // with more processes than this, those of one name share a lane
const MOST_LANES = 200;
const TALLEST = 8e6; // browsers limit the height of an element

class Sequence {
  rows = [];

  constructor(app) {
    this.app = app;
    this.scroller = $("scroller");
    this.scroller.addEventListener("scroll", () => this.draw());
    $("overview").addEventListener("pointerdown", (event) => this.scrub(event));
    $("overview").addEventListener("pointermove", (event) => event.buttons && this.scrub(event));
    new ResizeObserver(() => this.lanes && this.layOut()).observe(this.scroller);
  }

  show({ rows }) {
    this.rows = rows;
    this.findLanes();
    this.markBusy();
    this.scroller.scrollTop = 0;
    this.layOut();
    this.layOut(); // The first may have brought scroll bars.
    this.reveal(this.app.chosen);
  }

  findLanes() {
    const pids = new Set();
    for (const { event, call } of this.rows) {
      if (call) pids.add(callerOf(call).pid).add(receiverOf(call).pid);
      else if (event.process) pids.add(event.process.pid);
    }
    const lanes = new Map();
    this.laneOf = new Map();
    for (const pid of pids) {
      const name = this.app.trace.name(pid);
      let key = pids.size > MOST_SEPARATE ? "name " + name : pid;
      if (!lanes.has(key) && lanes.size >= MOST_LANES) key = "others";
      if (!lanes.has(key)) lanes.set(key, { name: key === "others" ? key : name, pids: [], index: lanes.size, hue: hueOf(name) });
      lanes.get(key).pids.push(pid);
      this.laneOf.set(pid, lanes.get(key));
    }
    this.lanes = [...lanes.values()];
  }

  // markBusy gives each row the lanes that are serving a call just after it.
  markBusy() {
    const open = new Map();
    let busy = [];
    for (const row of this.rows) {
      const { call, event } = row;
      if (call?.begin && !call.head.oneway && (call.end?.served_ns || !call.end)) {
        const lane = this.laneOf.get(receiverOf(call).pid), before = open.get(lane) ?? 0;
        const after = before + (event === call.begin ? 1 : -1);
        if (after > 0) open.set(lane, after); else open.delete(lane);
        if (before === 0 || after <= 0) busy = [...open.keys()];
      }
      row.busy = busy;
    }
  }

  x(lane) { return GUTTER + (lane.index + 0.5) * this.laneWidth; }

  layOut() {
    const { clientWidth, clientHeight } = this.scroller;
    if (clientHeight === 0) return;
    this.laneWidth = Math.min(Math.max((clientWidth - GUTTER) / this.lanes.length, NARROWEST_LANE), WIDEST_LANE);
    this.width = Math.max(clientWidth, Math.floor(GUTTER + this.lanes.length * this.laneWidth));
    this.sight = clientHeight - HEADER;
    this.travel = Math.max(0, this.rows.length * ROW + 8 - this.sight);
    this.scale = Math.max(1, this.travel / TALLEST);
    $("extent").style.cssText = `width:${this.width}px;height:${this.travel / this.scale + clientHeight}px`;
    $("window").style.height = `${clientHeight}px`;
    $("lanes").replaceChildren(...this.lanes.map((lane) => this.laneHead(lane)));
    this.bins = null;
    this.draw();
  }

  laneHead(lane) {
    const [pid, another] = lane.pids;
    const style = `${lane.hue}left:${this.x(lane)}px;max-width:${this.laneWidth - 8}px`;
    const click = () => this.app.filterBy(`process:${another ? quoted(lane.name) : pid}`);
    return html("button", { class: "lane", style, click, title: "Show only these calls" },
      html("b", {}, visible(lane.name)), html("small", {}, another ? count(lane.pids.length, "process") : pid ? `pid ${pid}` : "no receiver"));
  }

  draw() {
    const top = this.scroller.scrollTop * this.scale;
    const first = Math.floor(top / ROW), last = Math.min(this.rows.length, Math.ceil((top + this.sight) / ROW));
    const children = this.lanes.map((lane) => html("div", { class: "lifeline", style: `left:${this.x(lane)}px;height:${this.sight}px` }));
    for (let i = first; i < last; i++) children.push(this.drawRow(i, i * ROW - top));
    if (this.rows.length === 0) children.push(html("div", { class: "empty" }, this.app.trace.rows.length ? "Nothing matches the filter." : "The trace is empty."));
    $("rows").replaceChildren(...children);
    this.drawOverview(first, last);
  }

  drawRow(i, y) {
    const row = this.rows[i], { event, call } = row, chosen = this.app.chosen;
    const marked = row === chosen || call && call === chosen?.call;
    const before = this.rows[i - 1]?.busy ?? [];
    const bars = [...new Set([...before, ...row.busy])].map((lane) => html("div", {
      class: "busy",
      style: `${lane.hue}left:${this.x(lane) - 3}px;top:${before.includes(lane) ? 0 : 20}px;bottom:${row.busy.includes(lane) ? 0 : 5}px`,
    }));
    return html("div", { class: marked ? "row chosen" : "row", style: `top:${y}px`, click: () => this.app.choose(row) },
      html("time", {}, (event.at_ns / 1e9).toFixed(6)), bars, call ? this.drawArrow(row) : this.drawNote(event));
  }

  drawLog(event) {
    const lane = this.laneOf.get(event.process?.pid), left = (lane ? this.x(lane) : GUTTER) + 12;
    const kind = GRAVE_LEVELS.has(event.level) ? "bad" : event.level === "warn" ? "warn" : "soft";
    return html("div", { class: `words log ${kind}`, style: `left:${left}px;max-width:${this.width - left - 8}px` }, clip(noteText(event), 400));
  }

  drawNote(event) {
    if (event.type === "log") return this.drawLog(event);
    const lane = this.laneOf.get(event.process?.pid), alarm = ALARMS.has(event.type);
    const left = lane && !alarm ? `left:${this.x(lane)}px;transform:translateX(-50%)` : `left:${GUTTER + 8}px`;
    const who = alarm && event.process ? partyText(event.process) + " " : "";
    return html("div", { class: `mark ${alarm ? "bad" : event.type === "open" ? "open" : ""}`, style: `${left};max-width:${this.width - GUTTER - 24}px` }, who + noteText(event));
  }

  drawArrow({ event, call }) {
    const begins = event === call.begin;
    let [from, to] = [callerOf(call), receiverOf(call)].map((party) => this.x(this.laneOf.get(party.pid)));
    if (from === to) to += 40;
    if (!begins) [from, to] = [to, from];
    const left = Math.min(from, to) + 4, span = Math.abs(to - from) - 8;
    const kind = event.error ? "reply bad" : !begins ? "reply" : event.oneway ? "oneway" : "";
    // Words start at the arrow's left end, which leaves them the rest of the row.
    return [
      html("div", { class: `arrow ${kind} ${to < from ? "back" : ""}`, style: `left:${left}px;width:${span}px` }),
      html("div", { class: "words", style: `left:${left + 12}px;max-width:${this.width - left - 20}px` }, begins ? this.callWords(call) : this.endWords(call, event)),
    ];
  }

  callWords(call) {
    return [
      call.head.fault && html("span", { class: "tag" }, "fault"), !call.end && html("span", { class: "tag" }, "unfinished"), incompleteTag(call.head),
      html("b", {}, labelOf(call)), `(${brief(call.head, call.head.args)})`,
    ];
  }

  endWords(call, end) {
    const took = durationOf(call) > 0 && html("span", { class: "soft" }, " · " + duration(durationOf(call)));
    const label = call.begin ? "" : labelOf(call) + " ";
    return [incompleteTag(end), label, end.error ? html("span", { class: "bad" }, errorText(end)) : html("span", { class: "soft" }, brief(end, end.result) || "ok"), took];
  }

  // The overview is a bar for each slice of time, red where something went wrong.
  drawOverview(first, last) {
    const canvas = $("overview"), ratio = devicePixelRatio, step = 4;
    const width = canvas.clientWidth, height = canvas.clientHeight;
    [canvas.width, canvas.height] = [width * ratio, height * ratio];
    if (this.rows.length === 0) return;
    const pen = canvas.getContext("2d"), colour = (name) => getComputedStyle(canvas).getPropertyValue(name);
    const place = (row) => this.fraction(row.event.at_ns) * (width - step);
    pen.scale(ratio, ratio);
    this.bins ??= this.countBins((row) => Math.floor(place(row) / step));
    const [from, to] = [place(this.rows[Math.min(first, last - 1)]), place(this.rows[last - 1])];
    pen.fillStyle = colour("--chosen");
    pen.fillRect(from - 2, 0, to - from + step + 4, height);
    const most = Math.max(...[...this.bins.values()].map((bin) => bin.rows)), [good, bad] = [colour("--call"), colour("--bad")];
    for (const [at, bin] of this.bins) {
      const tall = 3 + (height - 9) * bin.rows / most;
      pen.fillStyle = bin.bad ? bad : good;
      pen.globalAlpha = bin.bad ? 0.9 : 0.55;
      pen.fillRect(at * step, height - tall, step - 1, tall);
    }
  }

  countBins(binOf) {
    const bins = new Map();
    for (const row of this.rows) {
      const at = binOf(row), bin = bins.get(at) ?? bins.set(at, { rows: 0, bad: false }).get(at);
      bin.rows++;
      bin.bad ||= !!row.event.error || ALARMS.has(row.event.type);
    }
    return bins;
  }

  fraction(ns) {
    const start = this.rows[0].event.at_ns;
    return (ns - start) / Math.max(1, this.rows.at(-1).event.at_ns - start);
  }

  scrub(event) {
    const wanted = event.offsetX / event.target.clientWidth;
    const at = this.rows.findIndex((row) => this.fraction(row.event.at_ns) >= wanted);
    if (at >= 0) this.scroller.scrollTop = (at * ROW - this.sight / 2) / this.scale;
  }

  // reveal scrolls no further than it must.
  reveal(row) {
    const at = this.rows.indexOf(row), top = this.scroller.scrollTop * this.scale, y = at * ROW;
    if (at >= 0 && (y < top || y + ROW > top + this.sight)) {
      const near = y > top - 2 * ROW && y < top + this.sight + ROW;
      this.scroller.scrollTop = (!near ? y - this.sight / 3 : y < top ? y : y + ROW - this.sight) / this.scale;
    }
    if (at >= 0 && row.call) this.revealLane(Math.min(...[callerOf(row.call), receiverOf(row.call)].map((party) => this.x(this.laneOf.get(party.pid)))));
    this.draw();
  }

  revealLane(x) {
    const { scrollLeft, clientWidth } = this.scroller;
    if (x < scrollLeft || x > scrollLeft + clientWidth - NARROWEST_LANE) this.scroller.scrollLeft = x - GUTTER - this.laneWidth / 2;
  }

  step(by) {
    const at = this.rows.indexOf(this.app.chosen);
    const next = this.rows[at < 0 ? Math.ceil(this.scroller.scrollTop * this.scale / ROW) : at + by];
    if (next) this.app.choose(next);
  }
}
