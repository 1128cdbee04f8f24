// The page's state, which the address keeps so that it can be shared and gone back to.

const MOST_ALERTS = 3;

class App {
  chosen = null;

  constructor(trace) {
    this.trace = trace;
    this.views = { sequence: new Sequence(this), latency: new Latency(this), objects: new Graph(this) };
    this.listen();
    this.showAlerts();
    this.readAddress();
  }

  listen() {
    let typing;
    $("filter").addEventListener("input", () => {
      clearTimeout(typing);
      typing = setTimeout(() => this.update(), this.trace.calls.length > 10000 ? 150 : 0);
    });
    for (const id of ["errors", "manager"]) $(id).addEventListener("change", () => this.update());
    for (const tab of document.querySelectorAll("nav button")) tab.addEventListener("click", () => this.update(tab.dataset.view, "pushState"));
    addEventListener("popstate", () => this.readAddress());
    addEventListener("keydown", (event) => this.press(event));
  }

  press(event) {
    const typing = event.target === $("filter"), by = { ArrowDown: 1, ArrowUp: -1, j: 1, k: -1 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (by && this.view === "sequence" && (!typing || event.key.length > 1)) this.views.sequence.step(by);
    else if (event.key === "/" && !typing) $("filter").select();
    else if (event.key === "Escape" && !typing) this.choose(null);
    else return;
    event.preventDefault();
  }

  showAlerts() {
    const grave = (row) => row.event.type === "deadlock" || row.event.type === "dropped";
    const alarms = this.trace.alarms.toSorted((a, b) => grave(b) - grave(a)), more = alarms.length - MOST_ALERTS;
    fill($("alerts"), {}, [
      alarms.slice(0, MOST_ALERTS).map((row) => html("button", { click: () => this.goTo(row) }, row.event.process && partyText(row.event.process) + " ", noteText(row.event))),
      more > 0 && html("button", { click: () => { $("errors").checked = true; this.update("sequence"); } }, `and ${more} more`),
    ]);
  }

  readAddress() {
    const address = new URLSearchParams(location.hash.slice(1));
    $("filter").value = address.get("filter") ?? "";
    for (const id of ["errors", "manager"]) $(id).checked = address.has(id);
    this.chosen = this.trace.byID.get(Number(address.get("call")))?.rows[0] ?? null;
    this.update(Object.hasOwn(this.views, address.get("view")) ? address.get("view") : "sequence");
  }

  writeAddress(how = "replaceState") {
    const parts = { view: this.view !== "sequence" && this.view, filter: $("filter").value, errors: $("errors").checked && 1, manager: $("manager").checked && "hidden", call: this.chosen?.call?.head.id };
    history[how](null, "", "#" + new URLSearchParams(Object.entries(parts).filter(([, value]) => value)));
  }

  update(view = this.view, how = "replaceState") {
    this.view = view;
    const shown = select(this.trace, { text: $("filter").value, problemsOnly: $("errors").checked, hideManager: $("manager").checked });
    const errors = shown.calls.filter((call) => call.end?.error).length, all = count(this.trace.calls.length, "call");
    $("summary").replaceChildren(shown.calls.length === this.trace.calls.length ? all : `${shown.calls.length.toLocaleString("en")} of ${all}`);
    if (errors) $("summary").append(" · ", html("span", { class: "bad" }, count(errors, "error")));
    for (const tab of document.querySelectorAll("nav button")) {
      tab.setAttribute("aria-selected", tab.dataset.view === view);
      $(tab.dataset.view).hidden = tab.dataset.view !== view;
    }
    showDetail(this, view === "sequence" ? this.chosen : null);
    this.views[view].show(shown);
    this.writeAddress(how);
  }

  choose(row) {
    this.chosen = row;
    showDetail(this, row);
    if (this.view === "sequence") this.views.sequence.reveal(row);
    this.writeAddress();
  }

  // goTo drops the filter if that hides the row.
  goTo(row) {
    const listed = this.view === "sequence" && this.views.sequence.rows.includes(row);
    if (listed) return this.choose(row);
    if (!row.call?.shown) [$("filter").value, $("errors").checked, $("manager").checked] = ["", false, false];
    this.chosen = row;
    this.update("sequence", "pushState");
  }

  filterBy(text) {
    $("filter").value = text;
    this.update("sequence", "pushState");
  }
}

const trace = new Trace();
readEvents($("events").textContent, (event) => trace.add(event))
  .then(() => new App(trace))
  .catch((error) => $("summary").replaceChildren(`The trace cannot be shown: ${error}`));
