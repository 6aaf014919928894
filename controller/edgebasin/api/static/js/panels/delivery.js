// A slice's latency and loss over the last minutes, from the readings that an emulation sends.

import { amount, counted, duration, percent } from "../format.js";
import { html } from "../html.js";
import { Icon } from "../icons.js";
import { Charts, HEIGHT, roundedUp } from "./chart.js";

const LEAST_TOPS = { latency: 1, loss: 0.01 };

const total = (samples, of) => samples.reduce((sum, each) => sum + of(each), 0);
const most = (samples, of) => samples.reduce((top, each) => Math.max(top, of(each)), 0);
const lossOf = ({ lost, sent }) => (lost === null ? null : lost / sent);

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

function latencyText(samples, deadline) {
  const known = samples.filter((each) => each.latency !== null);
  if (!known.length) return ["unknown", samples.length > 0 && "nothing has arrived"];
  const mean = total(known, (each) => each.latency * each.delivered) / total(known, (each) => each.delivered);
  const worst = most(known, (each) => each.latency_max);
  const missed = deadline !== null && worst > deadline;
  const words = `mean; worst ${duration(worst)}`;
  const flag = html`<span class="flag" title="The deadline is ${duration(deadline)}"><${Icon} name="warning" />late</span>`;
  return [duration(mean), missed ? html`${words} ${flag}` : words];
}

function lossText(samples, drops) {
  const known = samples.filter((each) => each.lost !== null);
  if (!known.length) return ["unknown", drops && "the chain drops readings on purpose"];
  const [lost, sent] = [total(known, (each) => each.lost), total(known, (each) => each.sent)];
  return [percent(lost / sent), `${lost.toLocaleString("en")} of ${counted(sent, "reading")}`];
}

export class Delivery extends Charts {
  render({ delivery, deadline, events, application }) {
    const { now = 0, drops = false, samples = [] } = delivery ?? {};
    const frame = this.frame(now, samples[0]?.time, events, application);
    const { start, pointedAt } = frame;
    const summed = pointedAt === null ? samples : samples.filter((each) => each.time === pointedAt);
    const scale = (least, of) => ({ start, top: roundedUp(Math.max(least, most(samples, of))) });
    const latency = scale(LEAST_TOPS.latency, (each) => each.latency_max);
    const loss = scale(LEAST_TOPS.loss, lossOf);
    const latencyWords = samples.length ? latencyText(summed, deadline) : ["unknown", "no test stream is running"];
    return html`
      <div class="delivery">
        ${this.chart(frame, "Latency", latencyWords, duration(latency.top), {
          worst: outline(samples, (each) => each.latency_max, latency, true),
          mean: outline(samples, (each) => each.latency, latency),
          deadline: deadline !== null && deadline <= latency.top ? `M0 ${HEIGHT * (1 - deadline / latency.top)}h${frame.span}` : "",
        })}
        ${this.chart(frame, "Loss", lossText(summed, drops), `${amount(100 * loss.top)}%`, {
          whole: outline(samples, (each) => (each.lost === 0 ? 0 : null), loss),
          lost: outline(samples, (each) => lossOf(each) || null, loss, true),
        })}
      </div>`;
  }
}
