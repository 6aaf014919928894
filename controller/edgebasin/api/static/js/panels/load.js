// A slice's instances and queues over the last minutes, with one band for each function.

import { amount, counted, percent } from "../format.js";
import { html } from "../html.js";
import { Charts, HEIGHT, roundedUp } from "./chart.js";

/**
 * @typedef {{function: string, instances: number, queue: number | null, utilisation: number | null}} Part
 * @typedef {{time: number, functions: Part[]}} Sample
 * @typedef {{now: number, samples: Sample[]}} History
 * @typedef {"instances" | "queue"} Measure
 */

const COLOURS = 5; // as in charts.css
const LEAST_TOPS = { instances: 2, queue: 5 };

/** @type {(parts: Part[], measure: Measure) => number} */
const total = (parts, measure) => parts.reduce((sum, each) => sum + (each[measure] ?? 0), 0);
/** @param {Sample} sample */
const hasQueues = ({ functions }) => functions.some((each) => each.queue !== null);

/**
 * A slice that has no queues, and has never changed, would show two flat lines.
 * @param {History | null} load
 */
export const isWorthShowing = (load) =>
  Boolean(load && (load.samples.length > 1 || load.samples.some(hasQueues)));

/**
 * One function's share of the stack. A sample holds until the next.
 * @param {History} load
 * @param {string[]} names from the bottom up; the last is the band's own
 * @param {Measure} measure
 * @param {{start: number, span: number, top: number}} scale
 */
function band({ samples }, names, measure, { start, span, top }) {
  /** @param {number} time */
  const x = (time) => Math.min(span, Math.max(0, time - start)).toFixed(1);
  /** @type {(sample: Sample, some: string[]) => string} */
  const y = ({ functions }, some) => {
    const below = functions.filter((each) => some.includes(each.function));
    return (HEIGHT * (1 - total(below, measure) / top)).toFixed(1);
  };
  const boxes = samples.map((sample, index) => {
    const [from, until] = [x(sample.time), x(samples[index + 1]?.time ?? Infinity)];
    return `M${from} ${y(sample, names.slice(0, -1))}V${y(sample, names)}H${until}V${y(sample, names.slice(0, -1))}z`;
  });
  return boxes.join("");
}

/** @param {{function: string, utilisation: number | null}[]} parts */
function busiest(parts) {
  const known = parts.filter((each) => each.utilisation !== null);
  const [most] = known.sort((a, b) => (b.utilisation ?? 0) - (a.utilisation ?? 0));
  return most && `${most.function} is ${percent(most.utilisation ?? 0)} busy`;
}

export class Load extends Charts {
  /**
   * The present is taken from the `stages` that the table of VNFs shows, since a sample is older.
   * @param {{load: History, stages?: (Part & {kind: string})[], since?: number, events: import("./chart.js").Event[],
   *   application: string}} properties
   */
  render({ load, stages = [], since, events, application }) {
    const { now, samples } = load;
    const frame = this.frame(now, since ?? samples[0].time, events, application);
    const shownAt = frame.pointedAt === null ? Infinity : frame.pointedAt + 1;
    const parts = samples.findLast((each) => each.time < shownAt)?.functions ?? [];
    const busy = busiest(frame.pointedAt === null ? stages.filter((each) => each.kind === "function") : parts);
    const names = [...new Set(samples.flatMap((each) => each.functions.map((part) => part.function)))];
    /** @type {(name: string, measure: Measure, caption: [string, unknown?]) => unknown} */
    const stacked = (name, measure, caption) => {
      const totals = samples.map((each) => total(each.functions, measure));
      const top = roundedUp(Math.max(LEAST_TOPS[measure], ...totals));
      const bands = names.map((_, index) => [
        `band colour-${index % COLOURS} band-${index}`,
        band(load, names.slice(0, index + 1), measure, { ...frame, top }),
      ]);
      return this.chart(frame, name, caption, amount(top), Object.fromEntries(bands));
    };
    const key = parts.map(
      (each) => html`<span class="named-band">
        <span class="part colour-${names.indexOf(each.function) % COLOURS}" />${each.function} ${each.instances}
      </span>`,
    );
    return html`
      <div class="delivery load">
        ${stacked("Instances", "instances", [amount(total(parts, "instances")), key])}
        ${
          samples.some(hasQueues) &&
          stacked("Queues", "queue", [counted(total(parts, "queue"), "packet"), busy])
        }
      </div>`;
  }
}
