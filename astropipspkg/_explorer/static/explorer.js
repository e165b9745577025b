// The controls around the plots. The user's text only ever reaches the document as text nodes.
import { widgetHost } from "./hosts.js";
import { BAND_STYLES, marker, Panels } from "./panels.js";

const NUDGE_CYCLES = 0.02; // By which one nudge moves the phase across the data.
const FEWEST_POINTS = 6;
const LARGEST_UPLOAD = 7e6; // Jupyter closes its socket on a message of 10 MB, and base64 adds a third.
const KEYS = [
  ["d, h, [, ], u", "double, halve, nudge down and up, undo"],
  ["drag, double-click", "zoom in, zoom out"],
  ["\u2190 \u2192 + \u2212 0", "in a plot: pan, zoom, reset"],
  ["click, Enter", "in the periodogram: fold on that peak, or on the highest in view"],
  [", . w", "step through the points, or go to the worst"],
  ["Delete, x, r", "take that point out or back; remove or restore all in view"],
];

function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

const button = (text, onclick, attributes = {}) => element("button", { type: "button", onclick, ...attributes }, text);
const group = (...children) => element("div", { class: "pips-group" }, ...children);
const pairs = (list) => list.flatMap(([term, text]) => [element("dt", {}, term), element("dd", {}, text)]);
const number = (text) => (text.trim() === "" ? Number.NaN : Number(text.replace(",", ".")));

function field(name, attributes) {
  const input = element("input", { "aria-label": name, inputmode: "decimal", autocomplete: "off", ...attributes });
  return [input, element("span", { class: "pips-field" }, element("span", { "aria-hidden": "true" }, name), input)];
}

class Explorer {
  constructor(parent, host) {
    this.host = host;
    this.mode = "zoom";
    const names = {
      curve: "Light curve",
      power: "Periodogram",
      fold: "Folded curve",
      residuals: "Residuals of the fold",
    };
    const canvases = Object.fromEntries(
      Object.entries(names).map(([name, text]) => [
        name,
        element("canvas", { class: `pips-${name}`, tabindex: 0, role: "application", "aria-label": text }),
      ]),
    );
    this.panels = new Panels(canvases, {
      mode: () => this.mode,
      fold: (period) => this.fold(period),
      exclude: (rows, isOut) => this.exclude(rows, isOut),
      describe: (text) => this.readout.replaceChildren(text),
    });
    this.title = element("h1");
    this.legend = element("div", { class: "pips-legend" });
    this.message = element("p", { class: "pips-message", role: "alert" });
    this.readout = element("span", { "aria-live": "polite" });
    this.summary = element("span");
    this.script = element("textarea", {
      readonly: "",
      hidden: "",
      rows: 10,
      "aria-label": "The script",
      spellcheck: "false",
    });
    this.side = element("aside");
    this.root = element(
      "div",
      { class: "pips", "data-lm-suppress-shortcuts": "true", onkeydown: (event) => this.key(event) },
      element(
        "header",
        {},
        this.title,
        this.legend,
        button("Theme", () => this.switchTheme()),
      ),
      this.vettingBar(),
      this.foldBar(),
      this.searchBar(),
      this.message,
      this.script,
      element(
        "div",
        { class: "pips-body" },
        element("div", { class: "pips-plots" }, ...Object.values(canvases)),
        this.side,
      ),
      element("footer", {}, this.summary, this.readout),
    );
    parent.append(this.root);
    const redraw = () => this.redraw();
    const watchers = [new ResizeObserver(redraw), new MutationObserver(redraw)];
    watchers[0].observe(canvases.fold);
    watchers[1].observe(document.body, { attributeFilter: ["data-jp-theme-light", "data-theme"] });
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
    const stop = host.onChange(() => this.update());
    this.close = () => [stop?.(), ...watchers.map((watcher) => watcher.disconnect())];
    this.update();
  }

  get state() {
    return this.host.get("history").at(-1);
  }

  foldBar() {
    const [period, periodField] = field("Period", { size: 13, onchange: () => this.fold(number(period.value)) });
    const [terms, termsField] = field("Terms", {
      type: "number",
      min: 1,
      onchange: () => this.setTerms(number(terms.value)),
    });
    const trend = element("input", { type: "checkbox", checked: "", onchange: () => this.showTrend(trend.checked) });
    Object.assign(this, { period, terms, trend: element("label", {}, trend, "Take out the trend") });
    this.modes = Object.entries({ zoom: "Zoom", remove: "Lasso out", restore: "Lasso back" }).map(([mode, text]) =>
      button(text, () => this.setMode(mode), { "data-mode": mode, "aria-pressed": mode === "zoom" }),
    );
    this.undoButton = button("Undo", () => this.undo());
    return element(
      "div",
      { class: "pips-bar" },
      group(
        periodField,
        element("span", {}, "d"),
        button("\u2212", () => this.nudge(-1), { "aria-label": "Nudge shorter" }),
        button("+", () => this.nudge(1), { "aria-label": "Nudge longer" }),
        button("Double", () => this.fold(2 * this.state.period)),
        button("Halve", () => this.fold(this.state.period / 2)),
      ),
      group(termsField, this.trend),
      group(...this.modes),
      group(
        this.undoButton,
        button("Script", () => this.toggleScript()),
      ),
    );
  }

  searchBar() {
    const [[shortest, from], [longest, to]] = ["Shortest", "Longest"].map((name) => field(name, { size: 7 }));
    const file = element("input", { type: "file", hidden: "", onchange: () => this.upload(file) });
    const limit = (input) => (input.value.trim() ? number(input.value) || -1 : null);
    Object.assign(this, { shortest, longest, load: button("Load a file", () => file.click()) });
    const search = button("Search again", () => this.ask("search", limit(shortest), limit(longest)));
    const prewhiten = button("Prewhiten", () => this.ask("prewhiten"));
    const bar = element(
      "div",
      { class: "pips-bar" },
      group(from, to, element("span", {}, "d"), search),
      group(prewhiten, this.load, file),
    );
    bar.hidden = !this.host.hasPython;
    return bar;
  }

  vettingBar() {
    const step = (change) => () => this.ask("go", this.host.get("queue").place + change);
    this.steps = [button("Previous", step(-1)), button("Next", step(1))];
    this.progress = element("span", { "aria-live": "polite" });
    this.label = element("select", { "aria-label": "Class" });
    const accept = button("Accept", () => this.ask("decide", this.label.value), { class: "pips-main" });
    const download = this.host.hasPython ? [] : [button("Download decisions", () => this.ask("download"))];
    this.vetting = element(
      "div",
      { class: "pips-bar" },
      group(...this.steps),
      group(this.label, accept, ...download),
      this.progress,
    );
    return this.vetting;
  }

  say(text) {
    this.message.replaceChildren(text ?? "");
  }

  push(changes) {
    this.say("");
    if (Object.entries(changes).every(([name, value]) => String(value) === String(this.state[name]))) this.update();
    else this.host.setHistory([...this.host.get("history"), { ...this.state, ...changes }]);
  }

  refuse(text) {
    this.update();
    this.say(text);
  }

  fold(period) {
    const cycles = (this.panels.points.last - this.panels.points.first) / period;
    if (cycles > 1e-3 && cycles < 1e12) this.push({ period });
    else this.refuse("That is no period for these data. Give a number of days above zero, such as 0.5668.");
  }

  nudge(sign) {
    const { period } = this.state;
    this.fold(
      period *
        (1 + sign * Math.min((NUDGE_CYCLES * period) / (this.panels.points.last - this.panels.points.first), 0.05)),
    );
  }

  setTerms(nterms) {
    const room = Math.floor((this.panels.bands.flat().length - this.panels.bands.length - 3) / 2);
    const most = Math.max(Math.min(this.view.mostTerms, room), 1);
    if (Number.isInteger(nterms) && nterms >= 1 && nterms <= most) this.push({ nterms });
    else this.refuse(`The number of terms must be a whole number from 1 to ${most}.`);
  }

  exclude(rows, isOut) {
    const excluded = new Set(this.state.excluded);
    for (const row of rows) isOut ? excluded.add(row) : excluded.delete(row);
    if (this.panels.points.rows.length - excluded.size < FEWEST_POINTS)
      this.refuse(`At least ${FEWEST_POINTS} points must stay.`);
    else this.push({ excluded: [...excluded].sort((a, b) => a - b) });
  }

  undo() {
    this.say("");
    const history = this.host.get("history");
    if (history.length > 1) this.host.setHistory(history.slice(0, -1));
  }

  setMode(mode) {
    this.mode = mode;
    for (const one of this.modes) one.setAttribute("aria-pressed", one.dataset.mode === mode);
  }

  showTrend(detrends) {
    this.panels.detrends = detrends;
    this.panels.setState(this.state);
  }

  switchTheme() {
    this.root.dataset.theme = getComputedStyle(this.root).colorScheme === "dark" ? "light" : "dark";
    this.redraw();
  }

  toggleScript() {
    this.script.hidden = !this.script.hidden;
    if (!this.script.hidden) this.script.select();
  }

  async ask(action, ...values) {
    if (this.root.getAttribute("aria-busy") === "true") return;
    this.root.setAttribute("aria-busy", "true");
    this.say(this.host.hasPython ? "Working\u2026" : "");
    this.say(await this.host.request(action, ...values));
    this.root.setAttribute("aria-busy", "false");
  }

  upload(input) {
    const [file] = input.files;
    if (!file) return;
    const reader = new FileReader();
    reader.onload = () => this.ask("load", file.name, reader.result.slice(reader.result.indexOf(",") + 1));
    reader.onerror = () => this.say(`${file.name} cannot be opened.`);
    if (file.size > LARGEST_UPLOAD)
      this.say(`${file.name} is too large for a notebook to upload. Give its path to load() in Python.`);
    else reader.readAsDataURL(file);
    input.value = "";
  }

  key(event) {
    if (event.target.matches("input, textarea, select") || event.ctrlKey || event.metaKey || event.altKey) return;
    const act = {
      d: () => this.fold(2 * this.state.period),
      h: () => this.fold(this.state.period / 2),
      "[": () => this.nudge(-1),
      "]": () => this.nudge(1),
      u: () => this.undo(),
    }[event.key];
    if (!act) return;
    act();
    event.preventDefault();
    event.stopPropagation();
  }

  showView(view) {
    this.view = view;
    this.panels.setView(view);
    this.title.replaceChildren(view.name);
    this.readout.replaceChildren();
    this.trend.hidden = !this.panels.points.hasTrend;
    [this.shortest.value, this.longest.value] = view.range.map((limit) => Number(limit.toPrecision(4)));
    this.candidates = view.candidates.map(({ period, probability, relation }, index) =>
      element(
        "button",
        { type: "button", onclick: () => this.fold(period) },
        ...[index + 1, `${period.toPrecision(7)} d`, probability, relation].map((text) => element("span", {}, text)),
      ),
    );
    const section = (heading, ...children) => element("section", {}, element("h2", {}, heading), ...children);
    const flags = element("ul", {}, ...view.flags.map((text) => element("li", {}, text)));
    this.side.replaceChildren(
      section("What the search found", element("dl", {}, ...pairs(view.facts))),
      section("Candidates and their probabilities", element("div", { class: "pips-candidates" }, ...this.candidates)),
      section("Reasons to look twice", view.flags.length ? flags : "None."),
      element("details", {}, element("summary", {}, "Keys and gestures"), element("dl", {}, ...pairs(KEYS))),
    );
    this.drawLegend();
  }

  showQueue(queue) {
    this.vetting.hidden = !queue.size;
    this.load.hidden = Boolean(queue.size);
    const stamp = JSON.stringify([queue, this.view.key]);
    if (!queue.size || stamp === this.stamp) return;
    this.stamp = stamp;
    const { place, size, done, labels, decision } = queue;
    const chosen = decision?.label ?? this.view.label;
    this.label.replaceChildren(...[...new Set([...labels, chosen])].map((label) => element("option", {}, label)));
    this.label.value = chosen;
    [this.steps[0].disabled, this.steps[1].disabled] = [place === 0, place === size - 1];
    this.progress.replaceChildren(
      `Star ${place + 1} of ${size}${decision ? `, ${decision.decision}` : ""}. ${done} decided.`,
    );
  }

  drawLegend() {
    const entries = this.view.points.bands.flatMap((name, band) => {
      const canvas = element("canvas", { width: 24, height: 24, "aria-hidden": "true" });
      const context = canvas.getContext("2d");
      context.fillStyle = getComputedStyle(this.root).getPropertyValue(`--pips-band-${band % BAND_STYLES}`);
      marker(context, band % BAND_STYLES, 12, 12, 8);
      context.fill();
      return name ? [element("span", {}, canvas, name)] : [];
    });
    this.legend.replaceChildren(...entries);
  }

  redraw() {
    this.drawLegend();
    this.panels.draw();
  }

  update() {
    const [view, { state }] = [this.host.get("view"), this];
    if (view.key !== state.search) return; // Python is about to send the view of an earlier search.
    if (view.key !== this.view?.key) this.showView(view);
    this.showQueue(this.host.get("queue"));
    if (state !== this.panels.state) this.panels.setState(state);
    this.period.value = Number(state.period.toPrecision(10));
    this.terms.value = state.nterms;
    this.undoButton.setAttribute("aria-disabled", this.host.get("history").length < 2);
    this.candidates.forEach((one, i) => {
      one.setAttribute("aria-pressed", view.candidates[i].period === state.period);
    });
    const out = state.excluded.length ? `, ${state.excluded.length} left out` : "";
    this.summary.replaceChildren(
      `${this.panels.bands.flat().length} points${out}; rms residual ${this.panels.scatter.toPrecision(3)}`,
    );
    const end = view.script[1].replace("EXCLUDED", `[${state.excluded.join(", ")}]`);
    this.script.value = view.script[0] + end.replace("PERIOD", state.period).replace("NTERMS", state.nterms);
  }
}

export function mount(parent, host) {
  return new Explorer(parent, host).close;
}

export default { render: ({ model, el }) => mount(el, widgetHost(model)) };
