// The page's data as it is at one instant of a timeline.

import { MODES } from "../modes.js";
import { withPlan } from "../network.js";

/**
 * @typedef {import("./player.js").Instant} Instant
 * @typedef {{name: string, state: string, reason: string, start: number, duration: number | null}} Application
 */

const format = new Intl.NumberFormat("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 }).format;
/** @param {number} time */
export const seconds = (time) => `${format(time)} s`;

/** Has the methods that turn what the server says of the whole run into what holds at `instant`. */
export class Moment {
  /** @param {Instant} instant @param {object} network */
  constructor(instant, network) {
    this.instant = instant;
    this.whole = network;
    this.running = new Map(Object.entries(instant.running));
    const loaded = withPlan(network, instant);
    this.network = { ...loaded, mode: { ...loaded.mode, ...MODES.timeline } };
  }

  /** @param {Application} application */
  application(application) {
    const { name, state, start, duration } = application;
    if (this.running.has(name)) return { ...application, state: "active", cost: this.running.get(name) };
    if (start > this.instant.time) {
      const fate = state === "rejected" ? "and will be rejected" : "and will get this tree";
      return { ...application, state: "scheduled", reason: `it arrives at ${seconds(start)}, ${fate}` };
    }
    // The map shows the loads of another instant than the one that it was rejected at.
    if (state === "rejected") return { ...application, reason: `at ${seconds(start)}: ${application.reason}` };
    if (state !== "planned" || duration === null) return application;
    return { ...application, state: "ended", reason: `it left at ${seconds(start + duration)}` };
  }

  /** @param {object} health */
  health(health) {
    const { total, arrived, admitted, cost } = this.instant;
    const slices = {
      active: this.running.size,
      ended: admitted - this.running.size,
      rejected: arrived - admitted,
      scheduled: total - arrived,
    };
    return { ...health, cost, slices };
  }
}
