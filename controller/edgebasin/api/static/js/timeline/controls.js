// Under the map: the value earned over time, against its bound, and the slider that sets the time.

import { amount, percent, sentence } from "../format.js";
import { html } from "../html.js";
import { State } from "../icons.js";
import { Notice } from "../panels/parts.js";
import { seconds } from "./instant.js";
import { SPEEDS } from "./player.js";

/**
 * @typedef {import("./player.js").Instant} Instant
 * @typedef {import("./player.js").Player} Player
 * @typedef {{target: HTMLInputElement}} Input
 */

const [WIDTH, HEIGHT] = [1000, 100]; // of the plot, in its own units
const STEPS = 1000; // of the slider
const [PLAY, PAUSE] = ["M4.5 2.5v11l9-5.5z", "M4 3h3v10H4zM9 3h3v10H9z"];

/** @param {Instant} instant @param {number} top @param {boolean} isBound whether `top` is */
function plot({ first, end, time, value, curve }, top, isBound) {
  /** @param {number} at */
  const x = (at) => (WIDTH * (at - first)) / (end - first || 1);
  /** @param {number} earned */
  const y = (earned) => HEIGHT * (1 - earned / (top || 1));
  /** @param {[number, number][]} points */
  const stairs = (points) => `M0 ${HEIGHT}${points.map(([at, earned]) => `H${x(at)}V${y(earned)}`).join("")}`;
  const past = stairs([...curve.filter(([at]) => at <= time), [time, value]]);
  return html`
    <svg viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" aria-hidden="true">
      <path class="grid" d="M0 ${HEIGHT}H${WIDTH}" />
      <path class="future" d="${stairs(curve)}H${WIDTH}" />
      <path class="worst" d="${past}V${HEIGHT}z" /><path class="mean" d=${past} />
      ${isBound && html`<path class="bound" d="M0 0H${WIDTH}" />`}
    </svg>`;
}

/** @param {{player: Player, policy: string}} props */
export function Controls({ player, policy }) {
  const { instant, bound = null, complete, note = "" } = player.answer ?? {};
  if (!instant) {
    const words = complete ? sentence(note) : `Playing the timeline to ${policy}. ${sentence(note)}`;
    return html`<div class="timeline"><${Notice} tone=${complete ? "error" : "busy"}>${words}<//></div>`;
  }
  const { first, end, value, curve } = instant;
  const top = bound ?? curve.at(-1)?.[1] ?? 0;
  const unproven = complete ? `No bound: ${note}` : "Proving the bound…";
  const remark = bound === null ? unproven : `${percent(bound ? value / bound : 1)} of the bound, ${amount(bound)}`;
  const step = end > first ? Math.round((STEPS * (player.time - first)) / (end - first)) : 0;
  /** @param {Input} event */
  const onSlide = ({ target }) =>
    player.seek(target.valueAsNumber === STEPS ? end : first + ((end - first) * target.valueAsNumber) / STEPS);
  /** @param {Input} event */
  const onSpeed = ({ target }) => player.setSpeed(Number(target.value));
  return html`
    <div class="timeline">
      <figure class="chart" aria-label="Value so far">
        <figcaption>
          <h3>Value so far</h3><strong>${amount(value)}</strong>
          <span class="note" title="No schedule earns more than the bound in the whole run, even if it knows the future">${remark}</span>
          <output aria-label="Time shown" aria-live="off">${seconds(instant.time)}</output>
          <span class="note end">of ${seconds(end)}</span>
          <select aria-label="Speed" value=${player.speed} onChange=${onSpeed}>
            ${SPEEDS.map((speed) => html`<option value=${speed}>${amount(speed)}×</option>`)}
          </select>
        </figcaption>
        <span class="note top">${amount(top)}</span><span class="note zero">0</span>
        ${plot(instant, top, bound !== null)}
        <button class="primary square" aria-label=${player.playing ? "Pause" : "Play"} aria-keyshortcuts="p"
          data-repeats onClick=${() => player.toggle()}>
          <svg class="icon" viewBox="0 0 16 16" aria-hidden="true"><path d=${player.playing ? PAUSE : PLAY} /></svg>
        </button>
        <input type="range" aria-label="Time" aria-valuetext=${seconds(player.time)} min="0" max=${STEPS}
          value=${step} onInput=${onSlide} />
      </figure>
    </div>`;
}

/** @param {{instant: Instant, onChoose: (name: string) => void}} props */
export const Decisions = ({ instant, onChoose }) => html`
  <section>
    <table class="decisions" aria-label="Latest arrivals">
      <thead>
        <tr>
          <th scope="col"><h3>Latest arrivals</h3></th><th scope="col" class="number">At</th>
          <th scope="col" class="number">Value</th><th scope="col"><span class="unseen">Decision</span></th>
        </tr>
      </thead>
      <tbody>
        ${instant.latest.map(
          ({ application, time, value, admitted, reason }) => html`
          <tr key=${application} title=${sentence(reason)}>
            <th scope="row"><button class="link" onClick=${() => onChoose(application)}>${application}</button></th>
            <td class="number">${seconds(time)}</td><td class="number">${amount(value)}</td>
            <td class="number">${admitted ? "admitted" : html`<${State} state="rejected" />`}</td>
          </tr>`,
        )}
      </tbody>
    </table>
  </section>`;
