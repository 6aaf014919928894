// Keeps a copy of the controller's state by polling, and says when the copy changes.

import { api, ApiError, OTHER_RUN, setRun } from "./api.js";
import { inOrder } from "./format.js";
import { Meter } from "./meter.js";
import { MODES } from "./modes.js";
import { readNetwork } from "./network.js";
import { readTree, treeChange } from "./tree.js";

const PERIOD = 1000; // ms
const PERIOD_WHILE_PLANNING = 250; // with no controller to disturb
const MOVE_SHOWN = 15_000;
const EVENTS_KEPT = 2000;
// The two long answers are asked for less often as they grow.
const MS_A_NODE = 8;
const MS_AN_APPLICATION = 3;
const NO_SLICE = { slice: null, delivery: null, load: null };
const noLayout = () => ({ version: null, points: new Map(), asking: false });

export class Feed {
  state = {
    connection: "connecting", // or live, unreachable, locked
    trouble: "",
    heardAt: null,
    health: null,
    network: null,
    applications: null,
    events: [],
    chosen: null, // an application's name
    slice: null, // of the chosen application: {detail, tree, rates, move}
    delivery: null, // its latency and loss, in an emulation
    load: null, // its instances and queues
    throttles: {}, // by application, while an emulation's whole network is shown
    comparison: null, // every algorithm's result for it, while they are being compared
  };
  #onChange;
  #wake = () => {};
  #hurried = false;
  #listIsStale = true;
  #due = { network: 0, list: 0 };
  #meter = null;
  #comparing = false;
  #comparisonIsStale = true;
  #topology = null;
  #layout = noLayout();

  constructor(onChange) {
    this.#onChange = onChange;
    document.addEventListener("visibilitychange", () => this.refresh());
  }

  async run() {
    for (;;) {
      const started = performance.now();
      if (this.#hurried) [this.#listIsStale, this.#due] = [true, { network: 0, list: 0 }];
      this.#hurried = false;
      await this.#attempt(() => this.#poll());
      if (this.#hurried) continue;
      const resting = document.hidden || this.state.connection === "locked";
      const { health } = this.state;
      const awaited = !health?.settled || (this.#comparing && this.#comparisonIsStale);
      const period = health?.view && awaited ? PERIOD_WHILE_PLANNING : PERIOD;
      await new Promise((resolve) => {
        this.#wake = resolve;
        if (!resting) setTimeout(resolve, Math.max(period / 2, started + period - performance.now()));
      });
    }
  }

  /** Read everything again, now. */
  refresh() {
    this.#hurried = true;
    this.#wake();
  }

  choose(name, comparing) {
    if (name === this.state.chosen && comparing === this.#comparing) return;
    [this.#comparing, this.#comparisonIsStale] = [comparing, true];
    if (name !== this.state.chosen) this.#set({ chosen: name, ...NO_SLICE });
    if (!comparing && this.state.comparison) this.#set({ comparison: null });
    if (this.state.connection === "live") this.#attempt(() => this.#pollChosen());
  }

  /** The controller's answer to a change counts before the next list does. */
  noteChange(name, detail) {
    const others = this.state.applications.filter((each) => each.name !== name);
    this.#set({ applications: sorted(detail ? [...others, detail] : others) });
    this.refresh();
  }

  #set(changes) {
    this.state = { ...this.state, ...changes };
    // What is known of a deleted application must not pass for that of a new one of its name.
    const { slice, applications } = this.state;
    if (slice && changes.applications) {
      const listed = applications.find((each) => each.name === slice.detail.name);
      if (!listed || listed.identity !== slice.detail.identity) Object.assign(this.state, NO_SLICE);
    }
    this.#onChange();
  }

  async #attempt(work) {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof ApiError)) return reportError(error);
      if (error.status === OTHER_RUN) return this.refresh();
      const connection = error.status === 401 ? "locked" : "unreachable";
      this.#set({ connection, trouble: error.status ? error.message : "", refusal: error });
    }
  }

  async #poll() {
    const before = this.state.health;
    const health = await api.health();
    const restarted = health.run !== before?.run;
    const known = restarted || this.state.connection !== "live" ? [] : this.state.events;
    const { events } = await api.events(health.run, known.at(-1)?.id ?? 0);
    const totals = (each) => JSON.stringify([each?.slices, each?.cost]);
    this.#listIsStale ||= events.length > 0 || totals(health) !== totals(before);
    this.#comparisonIsStale ||= events.length > 0;

    const now = performance.now();
    const mode = MODES[health.mode];
    const [topology, list] = await Promise.all([
      (restarted || events.length || (mode.isLive && now >= this.#due.network)) && api.topology(health.run),
      (restarted || (this.#listIsStale && now >= this.#due.list)) && api.applications(health.run),
    ]);
    const changes = { connection: "live", heardAt: Date.now() / 1000, health };
    if (restarted) {
      setRun(health.run);
      [this.#layout, this.#comparisonIsStale] = [noLayout(), true];
      Object.assign(changes, NO_SLICE, { comparison: null, throttles: {} });
    }
    changes.events = events.length ? [...known, ...events].slice(-EVENTS_KEPT) : known;
    if (topology) {
      this.#topology = topology;
      changes.network = readNetwork(topology, this.#layout.points, { ...mode, policy: health.policy, run: health.run });
      this.#due.network = now + MS_A_NODE * topology.nodes.length;
    }
    if (list && (restarted || !this.#hurried)) {
      changes.applications = sorted(list.applications);
      this.#listIsStale = false;
      this.#due.list = now + MS_AN_APPLICATION * list.applications.length;
    }
    this.#set(changes);
    this.#attempt(() => this.#pollLayout()); // it may take seconds, which nothing else waits for
    await this.#pollChosen();
  }

  async #pollChosen() {
    const name = this.state.chosen;
    const isListed = this.state.applications?.some((each) => each.name === name);
    try {
      if (isListed) await this.#pollSlice(name);
      else if (this.state.network.mode.measuresDelivery) this.#set(await api.throttles());
      if (this.#comparing && this.state.health.view) await this.#pollComparison(isListed ? name : null);
    } catch (error) {
      if (error.status !== 404 && error.status !== 409) throw error;
      [this.#listIsStale, this.#due.list] = [true, 0];
    }
  }

  async #pollComparison(name) {
    const { chosen, comparison: before } = this.state;
    if (!this.#comparisonIsStale && before?.name === name) return;
    const { results } = await api.comparison(name);
    if (chosen !== this.state.chosen || !this.#comparing) return;
    this.#comparisonIsStale = results.some((result) => result.state === "planning");
    // A result that is as it was stays the same object, and so is not drawn again.
    const known = new Map(before?.results.map((result) => [JSON.stringify(result), result]));
    const kept = results.map((result) => known.get(JSON.stringify(result)) ?? result);
    this.#set({ comparison: { name, results: kept } });
  }

  async #pollLayout() {
    const [layout, { version }] = [this.#layout, this.#topology];
    if (layout.asking || layout.version === version) return;
    layout.asking = true;
    const { points } = await api.layout().finally(() => (layout.asking = false));
    Object.assign(layout, { version, points: new Map(Object.entries(points)) });
    this.#set({ network: readNetwork(this.#topology, layout.points, this.state.network.mode) });
  }

  async #pollSlice(name) {
    const { mode } = this.state.network;
    const [detail, delivery = null, load] = await Promise.all([
      api.application(name),
      mode.measuresDelivery && api.delivery(name),
      mode.isLive ? api.load(name) : null,
    ]);
    // An answer may be overtaken by another choice, or by a later answer.
    if (name !== this.state.chosen || mode.run !== this.state.health.run) return;
    const throttles = delivery?.throttles ?? { load: 1, replies: 1 };
    this.#set({ slice: { ...this.#follow(detail), throttles }, delivery, load });
    if (!detail.plan || !mode.isLive) return;
    const counters = await api.counters(name);
    const { slice, health } = this.state;
    if (slice?.detail !== detail || counters.generation !== detail.generation) return;
    this.#set({ slice: { ...slice, rates: this.#meter.read(counters, detail, health.scale, throttles.load) } });
  }

  #follow(detail) {
    const before = this.state.slice?.detail.identity === detail.identity ? this.state.slice : null;
    const recent = before?.move && performance.now() < before.move.until ? before.move : null;
    if (before && before.detail.generation === detail.generation) {
      return { ...before, detail, move: recent };
    }
    this.#meter = new Meter();
    const tree = detail.plan && readTree(detail.plan.steps);
    const change = tree && before?.tree && treeChange(before.tree, tree);
    const move = change && {
      ...change,
      at: Date.now() / 1000,
      until: performance.now() + MOVE_SHOWN,
    };
    return { detail, tree, rates: null, move: move ?? recent };
  }
}

const sorted = (applications) => applications.sort((a, b) => inOrder(a.name, b.name));
