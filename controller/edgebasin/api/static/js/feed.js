// Keeps a copy of the controller's state by polling, and says when the copy changes.

import { api, ApiError, isAddressable } from "./api.js";
import { inOrder } from "./format.js";
import { Meter } from "./meter.js";
import { readNetwork } from "./network.js";
import { readTree, treeChange } from "./tree.js";

const PERIOD = 1000; // ms
const MOVE_SHOWN = 15_000;
const EVENTS_KEPT = 2000;
// The two long answers are asked for less often as they grow.
const MS_A_NODE = 8;
const MS_AN_APPLICATION = 3;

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
  };
  #onChange;
  #wake = () => {};
  #hurried = false;
  #listIsStale = true;
  #due = { network: 0, list: 0 };
  #meter = null;
  #topology = null;
  #layout = { version: null, points: new Map(), asking: false };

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
      await new Promise((resolve) => {
        this.#wake = resolve;
        if (!resting)
          setTimeout(resolve, Math.max(PERIOD / 2, started + PERIOD - performance.now()));
      });
    }
  }

  /** Read everything again, now. */
  refresh() {
    this.#hurried = true;
    this.#wake();
  }

  choose(name) {
    if (name === this.state.chosen) return;
    this.#set({ chosen: name, slice: null });
    if (this.state.connection === "live") this.#attempt(() => this.#pollSlice());
  }

  /** The controller's answer to an addition or a deletion counts before the next list does. */
  noteChange(name, detail) {
    const others = this.state.applications.filter((each) => each.name !== name);
    this.#set({ applications: sorted(detail ? [...others, detail] : others) });
    this.refresh();
  }

  #set(changes) {
    this.state = { ...this.state, ...changes };
    this.#onChange();
  }

  async #attempt(work) {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof ApiError)) return reportError(error);
      const connection = error.status === 401 ? "locked" : "unreachable";
      this.#set({ connection, trouble: error.status ? error.message : "", refusal: error });
    }
  }

  async #poll() {
    const before = this.state.health;
    const health = await api.health();
    const restarted = health.uptime < before?.uptime;
    const known = restarted || this.state.connection !== "live" ? [] : this.state.events;
    const { events } = await api.events(known.at(-1)?.id ?? 0);
    const totals = (each) => JSON.stringify([each?.slices, each?.cost]);
    this.#listIsStale ||= events.length > 0 || totals(health) !== totals(before);

    const now = performance.now();
    const [topology, list] = await Promise.all([
      (events.length || now >= this.#due.network) && api.topology(),
      this.#listIsStale && now >= this.#due.list && api.applications(),
    ]);
    const changes = { connection: "live", heardAt: Date.now() / 1000, health };
    changes.events = events.length ? [...known, ...events].slice(-EVENTS_KEPT) : known;
    if (topology) {
      this.#topology = topology;
      changes.network = readNetwork(topology, this.#layout.points);
      this.#due.network = now + MS_A_NODE * topology.nodes.length;
    }
    if (list && !this.#hurried) {
      changes.applications = sorted(list.applications);
      this.#listIsStale = false;
      this.#due.list = now + MS_AN_APPLICATION * list.applications.length;
    }
    this.#set(changes);
    if (restarted) this.#layout.version = null;
    this.#attempt(() => this.#pollLayout()); // it may take seconds, which nothing else waits for
    await this.#pollSlice();
  }

  async #pollLayout() {
    const [layout, { version }] = [this.#layout, this.#topology];
    if (layout.asking || layout.version === version) return;
    layout.asking = true;
    const { points } = await api.layout().finally(() => (layout.asking = false));
    Object.assign(layout, { version, points: new Map(Object.entries(points)) });
    this.#set({ network: readNetwork(this.#topology, layout.points) });
  }

  async #pollSlice() {
    const name = this.state.chosen;
    const listed = this.state.applications?.find((each) => each.name === name);
    if (!listed) return;
    if (!isAddressable(name)) return this.#set({ slice: { detail: listed } });
    try {
      const detail = await api.application(name);
      // An answer may be overtaken by another choice, or by a later answer.
      if (name !== this.state.chosen) return;
      this.#set({ slice: this.#follow(detail) });
      if (!detail.plan) return;
      const counters = await api.counters(name);
      const { slice, health } = this.state;
      if (slice?.detail !== detail || counters.generation !== detail.generation) return;
      this.#set({ slice: { ...slice, rates: this.#meter.read(counters, detail, health.scale) } });
    } catch (error) {
      if (error.status !== 404 && error.status !== 409) throw error;
      [this.#listIsStale, this.#due.list] = [true, 0];
    }
  }

  #follow(detail) {
    const before = this.state.slice;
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
