// The table of latency by method.

const MOST_METHODS = 1000;
const HISTOGRAM = { bars: 28, perDecade: 4, fastest: 1e3 }; // 1 µs to 10 s

class Latency {
  order = "total";

  constructor(app) { this.app = app; }

  show({ calls }) {
    const groups = new Map();
    for (const call of calls) (groups.get(labelOf(call)) ?? groups.set(labelOf(call), []).get(labelOf(call))).push(call);
    this.methods = [...groups].map(([label, members]) => summarise(label, members));
    this.draw();
  }

  draw() {
    const columns = [
      ["label", "Method"], ["calls", "Calls"], ["errors", "Errors"], ["queued", "Median queued"], ["served", "Median served"],
      ["median", "Median"], ["p99", "99th"], ["most", "Slowest"], ["total", "Total"],
    ];
    const { order } = this;
    this.methods.sort((a, b) => (order === "label" ? a.label.localeCompare(b.label) : b[order] - a[order]));
    const heads = columns.map(([key, title]) => html("th", { "aria-sort": key === order ? "other" : undefined },
      html("button", { click: () => { this.order = key; this.draw(); } }, title)));
    $("latency").replaceChildren(this.methods.length === 0 ? html("div", { class: "empty" }, "No calls.") : html("table", {},
      html("thead", {}, html("tr", {}, heads, html("th", {}, "1 µs to 10 s"))),
      html("tbody", {}, this.methods.slice(0, MOST_METHODS).map((method) => this.drawMethod(method)))));
    if (this.methods.length > MOST_METHODS) $("latency").append(html("div", { class: "empty" }, `${this.methods.length - MOST_METHODS} more methods; filter to see them.`));
  }

  drawMethod(m) {
    const time = (ns) => (ns ? duration(ns) : "–"), filter = `method:${quoted(m.label)}`;
    return html("tr", {}, [
      link(m.label, () => this.app.filterBy(filter)),
      m.calls.toLocaleString("en"),
      m.errors ? html("button", { class: "link bad", click: () => this.app.filterBy(filter + " is:error") }, m.errors.toLocaleString("en")) : "–",
      time(m.queued), time(m.served), time(m.median), time(m.p99),
      m.slowest ? link(time(m.most), () => this.app.goTo(m.slowest.rows[0])) : "–",
      time(m.total), histogram(m.times),
    ].map((cell) => html("td", {}, cell)));
  }
}

function summarise(label, calls) {
  const timed = calls.filter((call) => call.begin && durationOf(call) > 0);
  const sorted = (measure) => Float64Array.from(timed, measure).sort();
  const rank = (times, fraction) => times[Math.ceil(times.length * fraction) - 1] ?? 0;
  const times = sorted(durationOf), most = rank(times, 1);
  return {
    label, times, most, calls: calls.length, errors: calls.filter((call) => call.end?.error).length,
    queued: rank(sorted((call) => call.end.queued_ns ?? 0), 0.5), served: rank(sorted((call) => call.end.served_ns ?? 0), 0.5),
    median: rank(times, 0.5), p99: rank(times, 0.99), total: times.reduce((sum, ns) => sum + ns, 0),
    slowest: timed.find((call) => durationOf(call) === most),
  };
}

function histogram(times) {
  const { bars, perDecade, fastest } = HISTOGRAM, counts = new Array(bars).fill(0);
  for (const ns of times) counts[Math.min(bars - 1, Math.max(0, Math.floor(Math.log10(ns / fastest) * perDecade)))]++;
  const most = Math.max(...counts);
  return svg("svg", { width: bars * 6, height: 22 }, svg("rect", { y: 21, width: bars * 6, height: 1, opacity: 0.25 }), counts.map((n, i) => {
    const height = 2 + 20 * n / most;
    return n > 0 && svg("rect", { x: i * 6, y: 22 - height, width: 5, height }, svg("title", {}, `${count(n, "call")} from ${duration(fastest * 10 ** (i / perDecade))}`));
  }));
}
