// A slice's latency and loss over the last minutes, from the readings that an emulation sends.

import { amount, clock, counted, duration, percent } from "../format.js";
import { html } from "../html.js";
import { Pure } from "./parts.js";

const SPANS = [60, 120, 300]; // seconds; the shortest that holds every sample is shown
const HEIGHT = 100; // of a plot, in its own units; its width is the span
const LEAST_TOPS = { latency: 1, loss: 0.01 };
const MARKS_SHOWN = 40;

const total = (samples, of) => samples.reduce((sum, each) => sum + of(each), 0);
const most = (samples, of) => samples.reduce((top, each) => Math.max(top, of(each)), 0);
const lossOf = ({ lost, sent }) => (lost === null ? null : lost / sent);

/** The next of 1, 2, 5, 10 and so on. */
function roundedUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((step) => step * power >= value * (1 - 1e-9));
}

/** A step for each second. Where nothing is known, nothing is drawn. */
function outline(samples, of, { start, top }, filled) {
  let end = null;
  const steps = samples.map((sample) => {
    if (of(sample) === null) return "";
    const [x, y] = [sample.time - start, (HEIGHT * (1 - of(sample) / top)).toFixed(1)];
    const joined = end === sample.time;
    end = sample.time + 1;
    if (filled) return `M${x} ${HEIGHT}V${y}h1V${HEIGHT}z`;
    return joined ? `V${y}h1` : `M${x} ${y}h1`;
  });
  return steps.join("");
}

function latencyText(samples) {
  const known = samples.filter((each) => each.latency !== null);
  if (!known.length) return ["unknown", samples.length > 0 && "nothing has arrived"];
  const mean = total(known, (each) => each.latency * each.delivered) / total(known, (each) => each.delivered);
  return [duration(mean), `mean; worst ${duration(most(known, (each) => each.latency_max))}`];
}

function lossText(samples, drops) {
  const known = samples.filter((each) => each.lost !== null);
  if (!known.length) return ["unknown", drops && "the chain drops readings on purpose"];
  const [lost, sent] = [total(known, (each) => each.lost), total(known, (each) => each.sent)];
  return [percent(lost / sent), `${lost.toLocaleString("en")} of ${counted(sent, "reading")}`];
}

export class Delivery extends Pure {
  state = { pointed: null }; // a share of the plots' width

  onPoint = ({ currentTarget, clientX }) => {
    const { left, width } = currentTarget.getBoundingClientRect();
    this.setState({ pointed: Math.min(0.999, Math.max(0, (clientX - left) / width)) });
  };

  chart({ start, span, marks, pointedAt }, name, [figure, remark], top, paths) {
    const event = marks.find((each) => Math.floor(each.time) === pointedAt);
    const upright = (kind, time) => html`<path class=${kind} d="M${time - start} 0V${HEIGHT}" />`;
    return html`
      <figure class="chart" aria-label=${name}>
        <figcaption>
          <h3>${name}</h3><strong>${figure}</strong><span class="note" title=${remark || null}>${remark}</span>
        </figcaption>
        <span class="note top">${top}</span><span class="note zero">0</span>
        <svg viewBox="0 0 ${span} ${HEIGHT}" preserveAspectRatio="none" aria-hidden="true"
          onPointerMove=${this.onPoint} onPointerLeave=${() => this.setState({ pointed: null })}>
          <path class="grid" d="M0 0H${span}M0 ${HEIGHT}H${span}" />
          ${marks.map(({ time }) => upright("mark", time))}
          ${Object.entries(paths).map(([kind, d]) => html`<path class=${kind} d=${d} />`)}
          ${pointedAt !== null && upright("pointer", pointedAt + 0.5)}
        </svg>
        <div class="note times">
          ${
            pointedAt === null
              ? html`<span>${span / 60} min ago</span><span>now</span>`
              : html`<span>${clock(pointedAt)}${event && `: ${event.message}`}</span>`
          }
        </div>
      </figure>`;
  }

  render({ delivery, events, application }, { pointed }) {
    const { now = 0, drops = false, samples = [] } = delivery ?? {};
    const end = Math.floor(now);
    const span = SPANS.find((each) => !(samples[0]?.time < end - each)) ?? SPANS.at(-1);
    const start = end - span;
    const since = Math.max(start, samples[0]?.time ?? Infinity);
    const marks = events
      .filter((event) => since < event.time && event.time < end)
      .filter((event) => [null, application].includes(event.application))
      .slice(-MARKS_SHOWN);
    const pointedAt = pointed === null ? null : start + Math.floor(pointed * span);
    const summed = pointedAt === null ? samples : samples.filter((each) => each.time === pointedAt);
    const frame = { start, span, marks, pointedAt };
    const scale = (least, of) => ({ start, top: roundedUp(Math.max(least, most(samples, of))) });
    const latency = scale(LEAST_TOPS.latency, (each) => each.latency_max);
    const loss = scale(LEAST_TOPS.loss, lossOf);
    const latencyWords = samples.length ? latencyText(summed) : ["unknown", "no test stream is running"];
    return html`
      <div class="delivery">
        ${this.chart(frame, "Latency", latencyWords, duration(latency.top), {
          worst: outline(samples, (each) => each.latency_max, latency, true),
          mean: outline(samples, (each) => each.latency, latency),
        })}
        ${this.chart(frame, "Loss", lossText(summed, drops), `${amount(100 * loss.top)}%`, {
          whole: outline(samples, (each) => (each.lost === 0 ? 0 : null), loss),
          lost: outline(samples, (each) => lossOf(each) || null, loss, true),
        })}
      </div>`;
  }
}
