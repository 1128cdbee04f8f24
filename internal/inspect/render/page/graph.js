// The object graph: holders on the left, and objects on the right inside their owners.

const MOST_OBJECTS = 150, MOST_HOLDERS = 100;
const BOX = { width: 250, height: 34, gap: 8 }, GRAPH_WIDTH = 860;

class Graph {
  constructor(app) { this.app = app; }

  show({ calls }) {
    const all = [...this.findObjects(calls).values()].sort((a, b) => b.calls - a.calls);
    const objects = all.slice(0, MOST_OBJECTS);
    if (objects.length === 0) return $("objects").replaceChildren(html("div", { class: "empty" }, "No objects."));
    const owners = this.drawOwners(objects), holders = this.drawHolders(objects, owners.height);
    const edges = objects.flatMap((object) => [...object.users].map(([pid, calls]) => this.drawEdge(holders.byPID.get(pid), object, calls)));
    this.edges = edges.filter(Boolean);
    const legend = "Processes on the left hold objects on the right. A solid line carried calls; a dashed one was only handed over.";
    $("objects").replaceChildren(
      html("p", { class: "soft" }, legend, all.length > objects.length && ` These are the busiest ${objects.length} of ${all.length}.`),
      svg("svg", { width: GRAPH_WIDTH, height: Math.max(owners.height, holders.height) + 16 }, this.edges.map((edge) => edge.path), owners.shapes, holders.shapes));
  }

  findObjects(calls) {
    const objects = new Map();
    const find = (node) => objects.get(node) ?? objects.set(node, { node, owner: 0, calls: 0, users: new Map() }).get(node);
    const hand = (event, from, to) => {
      for (const { node, kind, service } of event?.objects ?? []) {
        if (!node) continue;
        const object = find(node);
        object.service ??= service;
        if (kind.endsWith("binder")) object.owner = from.pid;
        if (!object.users.has(to.pid)) object.users.set(to.pid, 0);
      }
    };
    for (const call of calls) {
      const [from, to] = [callerOf(call), receiverOf(call)];
      if (call.head.node) {
        const object = find(call.head.node);
        object.calls++;
        object.owner ||= to.pid;
        object.service ??= call.head.service;
        object.interface ??= call.head.interface;
        object.users.set(from.pid, (object.users.get(from.pid) ?? 0) + 1);
      }
      if (call.end?.type !== "failed" || call.end.served_ns) hand(call.begin, from, to);
      hand(call.end, to, from);
    }
    for (const object of objects.values()) object.users.delete(object.owner);
    return objects;
  }

  box(x, y, title, subtitle, filter, touches) {
    const fade = (on) => () => this.edges.forEach((edge) => edge.path.classList.toggle("faded", on && !touches(edge)));
    return svg("g", { class: "box", click: () => this.app.filterBy(filter), pointerenter: fade(true), pointerleave: fade(false) },
      svg("rect", { x, y, width: BOX.width, height: BOX.height, rx: 6 }),
      svg("text", { x: x + 10, y: y + 15, "font-weight": 600 }, clip(visible(title), 30)),
      svg("text", { x: x + 10, y: y + 28, class: "soft" }, clip(visible(subtitle), 38)));
  }

  drawOwners(objects) {
    const x = GRAPH_WIDTH - BOX.width - 24, shapes = [];
    let y = 4;
    for (const pid of new Set(objects.map((object) => object.owner))) {
      const owned = objects.filter((object) => object.owner === pid), name = this.app.trace.name(pid);
      const height = 26 + owned.length * (BOX.height + BOX.gap);
      const boxes = owned.map((object, i) => {
        object.y = y + 26 + i * (BOX.height + BOX.gap);
        const subtitle = [count(object.calls, "call"), object.interface].filter(Boolean).join(" · ");
        return this.box(x, object.y, objectName(object), subtitle, `node:${object.node}`, (edge) => edge.object === object);
      });
      shapes.push(svg("g", { style: hueOf(name) }, svg("rect", { x: x - 10, y, width: BOX.width + 20, height, rx: 9 }),
        svg("text", { x, y: y + 17 }, clip(pid ? partyText({ name, pid }) : "owner not seen", 36)), boxes));
      y += height + 12;
    }
    return { shapes, height: y };
  }

  drawHolders(objects, room) {
    const pids = new Set(objects.flatMap((object) => [...object.users.keys()])), holders = new Map(), byPID = new Map();
    for (const pid of pids) {
      const name = this.app.trace.name(pid), key = pids.size > MOST_SEPARATE ? name : pid;
      if (!holders.has(key) && holders.size < MOST_HOLDERS) holders.set(key, { name, pids: [], drawn: new Map() });
      holders.get(key)?.pids.push(pid);
      byPID.set(pid, holders.get(key));
    }
    const pitch = Math.max(BOX.height + BOX.gap, room / holders.size);
    const shapes = [...holders.values()].map((holder, i) => {
      const [pid, another] = holder.pids;
      holder.y = (i + 0.5) * pitch - BOX.height / 2;
      return svg("g", { style: hueOf(holder.name) }, this.box(12, holder.y, holder.name, another ? count(holder.pids.length, "process") : `pid ${pid}`,
        `process:${another ? quoted(holder.name) : pid}`, (edge) => edge.holder === holder));
    });
    return { shapes, byPID, height: holders.size && holders.size * pitch };
  }

  // drawEdge returns nothing if the holder is left out, or has that edge already.
  drawEdge(holder, object, calls) {
    if (!holder) return null;
    const known = holder.drawn.get(object);
    const edge = known ?? { holder, object, calls: 0, path: svg("path", { style: hueOf(holder.name) }) };
    const [x1, y1, x2, y2] = [12 + BOX.width, holder.y + BOX.height / 2, GRAPH_WIDTH - BOX.width - 34, object.y + BOX.height / 2];
    edge.calls += calls;
    holder.drawn.set(object, edge);
    edge.path.replaceChildren();
    fill(edge.path, {
      d: `M${x1} ${y1}C${(x1 + x2) / 2} ${y1} ${(x1 + x2) / 2} ${y2} ${x2} ${y2}`,
      class: edge.calls ? "" : "held", "stroke-width": 1.2 + Math.log10(1 + edge.calls),
    }, [svg("title", {}, count(edge.calls, "call"))]);
    return known ? null : edge;
  }
}
