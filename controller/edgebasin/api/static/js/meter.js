// Judges one slice's counters against its plan, from one reading to the next.

// Switches refresh their counters only twice a second, so a short look proves nothing.
const SHOW_AFTER = 1.8; // seconds
const STILL_AFTER = { seconds: 3, packets: 6 };
const JUDGE_AFTER = { seconds: 6, packets: 40 };
const TOLERANCE = 0.2;

export class Meter {
  #started = null;
  #lastChange = new Map();

  /** Returns `{live, verdict}` for each link, by step, and for each source, by node. */
  read(counters, detail, scale) {
    const now = performance.now() / 1000;
    // After a pause the controller, too, starts measuring afresh.
    if (counters.sources.every((count) => count.measured === null)) this.#started = now;
    this.#started ??= now;
    const expected = new Map(detail.links.map((link) => [link.step, link.expected]));
    const judge = (key, count, rate) => this.#judge(key, count, rate, scale, now);
    return {
      links: new Map(counters.links.map((c) => [c.step, judge(c.step, c, expected.get(c.step))])),
      sources: new Map(counters.sources.map((c) => [c.node, judge(c.node, c, c.planned)])),
    };
  }

  #judge(key, { packets, measured }, expected, scale, now) {
    if (this.#lastChange.get(key)?.packets !== packets) {
      this.#lastChange.set(key, { packets, time: now });
    }
    const enough = (since, least) =>
      now - since >= Math.max(least.seconds, least.packets / (expected * scale));
    if (packets === null) return { live: null, verdict: "no counter" };
    // The controller's rate is a mean over up to 20 s, and would take as long to reach zero.
    if (enough(this.#lastChange.get(key).time, STILL_AFTER)) {
      return { live: 0, verdict: "no packets" };
    }
    if (measured === null || now - this.#started < SHOW_AFTER) return { live: null };
    const error = enough(this.#started, JUDGE_AFTER) ? measured / expected - 1 : 0;
    return { live: measured, verdict: error < -TOLERANCE ? "low" : error > TOLERANCE && "high" };
  }
}
