// Pieces that several panels use.

import { amount, counted, gap, liveRate, looseBound, money, percent } from "../format.js";
import { classes, Component, html } from "../html.js";
import { Icon } from "../icons.js";

export const COST_PARTS = ["compute", "transfer", "balance"];

/** A component that renders again only when one of its props is another object. */
export class Pure extends Component {
  shouldComponentUpdate(props, state) {
    const differ = (a, b) => Object.keys(a).some((key) => a[key] !== b[key]);
    return differ(props, this.props) || differ(state, this.state);
  }
}

/** The server's messages put commands and keys between backticks. */
export const prose = (text) =>
  typeof text === "string"
    ? text.split(/`([^`]+)`/).map((part, at) => (at % 2 ? html`<code>${part}</code>` : part))
    : text;

export const Notice = ({ tone, alert, passing, children }) => html`
  <div class=${classes("notice", `tone-${tone}`, passing && "passing")} role=${alert ? "alert" : null}
    title=${passing ? [children].flat().join("") : null}>
    <${Icon} name=${tone} /><span>${[children].flat().map(prose)}</span>
  </div>`;

export const Bar = ({ share, under = 0 }) => html`
  <span class="bar" aria-hidden="true">
    <span class="under" style=${{ width: `${100 * under}%` }} />
    <span class=${classes(share > 0 && "filled")} style=${{ width: `${100 * share}%` }} />
  </span>`;

export const Segments = ({ legend, quiet, choices, value, onChange }) => html`
  <fieldset>
    <legend class=${classes(quiet && "unseen")}>${legend}</legend>
    <div class="segments">
      ${choices.map(
        (choice) => html`
        <label>
          <input type="radio" name=${legend} checked=${choice === value} onChange=${() => onChange(choice)} />
          <span>${choice}</span>
        </label>`,
      )}
    </div>
  </fieldset>`;

/** A `proof` has the `cost` for which its `lower_bound` and `gap` hold. */
export function Cost({ title, cost, proof, alone = "Alone, when planned", facts = [] }) {
  const share = (part) => (cost.total ? cost[part] / cost.total : 0);
  const proven = [
    proof && money(proof.cost) !== money(cost.total) && [alone, money(proof.cost)],
    proof?.lower_bound != null && ["Lower bound", money(proof.lower_bound)],
    proof && ["Gap to the bound", gap(proof.gap)],
  ].filter(Boolean);
  const remark = looseBound(proof?.gap);
  return html`
    <div class="heading"><h3>${title}</h3><strong class="total">${money(cost.total)}</strong></div>
    <table class="cost" aria-label="Cost by part">
      ${COST_PARTS.map(
        (part) => html`
        <tr title="${percent(share(part))} of the cost">
          <th scope="row">${part}</th>
          <td class="wide"><${Bar} share=${share(part)} /></td>
          <td class="number">${money(cost[part])}</td>
        </tr>`,
      )}
    </table>
    <${Facts} facts=${[...proven, ...facts]} />
    ${remark && html`<p class="note">${remark}</p>`}`;
}

export const Facts = ({ facts }) =>
  facts.length > 0 &&
  html`<dl>${facts.map(([term, value]) => html`<div><dt>${term}</dt><dd>${value}</dd></div>`)}</dl>`;

/** Rows of `{key, name, share, under, text}`: how much of each limit is taken. */
export const Limits = ({ title, rows }) => html`
  <h3>${title}</h3>
  <table class="cost limits" aria-label=${title}>
    ${rows.map(
      ({ key, name, share, under, text }) => html`
      <tr key=${key}>
        <th scope="row">${name}</th>
        <td class="wide"><${Bar} share=${Math.min(1, share)} under=${under} /></td>
        <td class="number">${text}</td>
      </tr>`,
    )}
  </table>`;

export const milliseconds = (delay, deadline) =>
  deadline == null ? `${amount(delay)} ms` : `${amount(delay)} of ${amount(deadline)} ms`;

/** A table of `{key, name, planned, live, replies, verdict, action}`. At first it has `most` rows. */
export class Rates extends Component {
  render({ title, noun, rows, most, twoWay, isLive }, { expanded }) {
    const shown = expanded ? rows : rows.slice(0, most);
    return html`
      <table class="rates" aria-label=${title}>
        <thead>
          <tr>
            <th scope="col"><h3>${title}</h3></th>
            ${isLive && twoWay && html`<th scope="col" class="number">Replies</th>`}
            ${isLive && html`<th scope="col" class="number">Live</th>`}
            <th scope="col" class="number">${isLive ? "Planned" : "Rate"}</th>
            ${rows[0]?.action && html`<th scope="col"><span class="unseen">Change</span></th>`}
          </tr>
        </thead>
        <tbody>
          ${shown.map(
            ({ key, name, planned, live, replies, verdict, action }) => html`
            <tr key=${key}>
              <th scope="row">
                ${name}
                ${verdict && html` <span class="flag"><${Icon} name="warning" />${verdict}</span>`}
              </th>
              ${isLive && twoWay && html`<td class="number">${liveRate(replies)}</td>`}
              ${isLive && html`<td class="number live">${liveRate(live)}</td>`}
              <td class=${classes("number", isLive && "planned")}>${amount(planned)}</td>
              ${action && html`<td class="action">${action}</td>`}
            </tr>`,
          )}
        </tbody>
      </table>
      ${
        rows.length > most &&
        html`
        <button class="link" aria-expanded=${Boolean(expanded)}
          onClick=${() => this.setState({ expanded: !expanded })}>
          ${expanded ? "Show fewer" : `Show all ${counted(rows.length, noun)}`}
        </button>`
      }`;
  }
}
