// The operator's panel. What it shows comes from the plant, so it also follows other operators.

import { inject } from "./api.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { fixed } from "./format.js";
import { Slider } from "./slider.js";

export class Controls {
  #run;
  #onChoice;
  #sliders = [
    new Slider("delay", 1000, " ms", (...request) => this.#send(...request)),
    new Slider("loss", 100, "%", (...request) => this.#send(...request)),
  ];

  constructor(onChoice) {
    this.#onChoice = onChoice;
    byId("bus").addEventListener("change", () => this.choose({ bus: byId("bus").selectedIndex }));
    byId("link").addEventListener("change", () => this.choose({ line: byId("link").selectedIndex }));
    byId("load-form").addEventListener("submit", (event) => this.#step(event, "load", "power"));
    byId("heat-form").addEventListener("submit", (event) => this.#step(event, "heat", "heat"));
    byId("crash").addEventListener("click", () => this.#crashOrRestore());
    byId("cut").addEventListener("click", () => this.#cutOrRestore());
    byId("clear").addEventListener("click", () => this.#send({ clear_all: true }, "faults ended, and steps undone"));
  }

  choose(choice) {
    if ("bus" in choice) byId("bus").selectedIndex = choice.bus;
    else byId("link").selectedIndex = choice.line;
    this.#onChoice(choice);
    this.#label();
  }

  show(run, moving) {
    const fresh = run.key !== this.#run?.key;
    this.#run = run;
    if (fresh) this.#build(run.grid);
    byId("controls").disabled = !moving || Boolean(run.read_only);
    byId("read-only").hidden = !moving || !run.read_only;
    setText(byId("read-only"), `Read-only. ${run.read_only ?? ""}`);
    for (const slider of this.#sliders) slider.show(this.#faults);
    this.#label();
    this.#list();
  }

  get #faults() {
    return this.#run.now?.faults ?? [];
  }

  get #bus() {
    return this.#run.grid.buses[byId("bus").selectedIndex];
  }

  get #link() {
    const { buses, lines } = this.#run.grid;
    return lines[byId("link").selectedIndex]?.ends.map((end) => buses[end].id) ?? [];
  }

  get #crashes() {
    return this.#faults.filter((fault) => fault.kind === "crash" && fault.buses.includes(this.#bus.id));
  }

  get #cuts() {
    return this.#faults.filter((fault) => fault.kind === "link" && fault.loss === 1 && fault.links?.some(this.#isChosenLink));
  }

  #isChosenLink = (pair) => pair.every((bus) => this.#link.includes(bus));

  #build({ buses, lines, step }) {
    const kinds = ({ generator, chp }) => [generator && "generator", chp && "CHP"].filter(Boolean).join(", ");
    setChildren(byId("bus"), buses, (bus) => html("option", { value: bus.id }, kinds(bus) ? `${bus.id} (${kinds(bus)})` : `${bus.id}`));
    const names = lines.map(({ ends }) => ends.map((end) => buses[end].id).join("–"));
    setChildren(byId("link"), names, (name) => html("option", {}, name));
    byId("load").value = step;
    byId("heat").value = Number((step / 10).toPrecision(1));
    byId("cut").disabled = !lines.length;
    setText(byId("outcome"), "");
    for (const slider of this.#sliders) slider.reset();
    this.choose({ bus: byId("bus").selectedIndex });
  }

  #label() {
    byId("heat-form").hidden = !this.#bus.chp;
    setText(byId("crash"), this.#crashes.length ? "Restore agent" : "Crash agent");
    setText(byId("cut"), this.#cuts.length ? "Restore link" : "Cut link");
  }

  #list() {
    const rows = this.#faults.map(({ index, text }) => ({ index, text }));
    const unlisted = (this.#run.now?.fault_count ?? 0) - rows.length;
    if (unlisted) rows.push({ text: `and ${unlisted} more` });
    setChildren(byId("faults"), rows, ({ index, text }) => {
      if (index === undefined) return html("li", {}, text);
      const onclick = () => {
        byId("clear").focus(); // this button is about to go
        this.#send({ clear: [index] }, "the fault is ended");
      };
      return html("li", {}, html("span", {}, text), html("button", { onclick, ariaLabel: `End: ${text}` }, "End"));
    });
  }

  #step(event, input, key) {
    event.preventDefault();
    const [bus, amount] = [this.#bus.id, byId(input).valueAsNumber];
    this.#send({ event: { bus, [key]: -amount } }, `${input} at bus ${bus} stepped by ${amount} p.u.`);
  }

  #crashOrRestore() {
    const { id } = this.#bus;
    if (!this.#crashes.length) this.#send({ fault: { kind: "crash", buses: [id] } }, `agent ${id} crashed`);
    for (const fault of this.#crashes) this.#narrow(fault, "buses", (bus) => bus === id, `agent ${id} restored`);
  }

  #cutOrRestore() {
    const name = `link ${this.#link.join("–")}`;
    if (!this.#cuts.length) this.#send({ fault: { kind: "link", links: [this.#link], both_ways: true, loss: 1 } }, `${name} cut`);
    for (const fault of this.#cuts) this.#narrow(fault, "links", this.#isChosenLink, `${name} restored`);
  }

  // Ends a fault for one bus or link. Any others that it names keep it, until the same time.
  #narrow({ index, text, at, until, ...row }, key, isFreed, done) {
    const rest = row[key].filter((each) => !isFreed(each));
    const duration = until && Math.max(until - this.#run.now.t, 1e-6);
    this.#send({ clear: [index], ...(rest.length ? { fault: { ...row, [key]: rest }, duration } : {}) }, done);
  }

  async #send(request, done) {
    const reply = await inject(this.#run, request);
    byId("outcome").dataset.tone = reply.error ? "bad" : "fair";
    setText(byId("outcome"), reply.error ? `Failed: ${reply.error}` : `At ${fixed(reply.t, 1)} s: ${done}`);
    return reply;
  }
}
