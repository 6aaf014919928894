// Each cloudlet's load, the fullest first.

import { amount, counted, inOrder, percent } from "../format.js";
import { html } from "../html.js";
import { Icon } from "../icons.js";
import { Bar, Pure } from "./parts.js";

const SHOWN_AT_FIRST = 30;

const resourcesOf = (node) =>
  Object.entries(node.resources).map(([name, has]) => {
    const taken = Object.hasOwn(node.resource_load, name) ? node.resource_load[name] : 0;
    return { name, share: has ? Math.min(1, taken / has) : 0, text: `${amount(taken)} of ${amount(has)}` };
  });

const perMhz = (price) => `${Number(price.toPrecision(3))}/MHz`;

const offerOf = ({ tags, compute_price }, usual = null) =>
  [tags.join(", "), ![null, usual].includes(compute_price) && perMhz(compute_price)].filter(Boolean).join(" · ");

/** The price of most cloudlets is given once, so that the list has room for those that differ. */
function usualPrice(nodes) {
  const prices = nodes.map((node) => node.compute_price);
  const middle = prices.toSorted((a, b) => a - b)[prices.length >> 1];
  const count = prices.filter((price) => price === middle).length;
  return !prices.includes(null) && count > Math.max(1, prices.length / 2) ? middle : null;
}

export function describeLoad(node) {
  const { used, load, capacity } = node;
  const others = used ? `, others ${amount(used)}` : "";
  const parts = [
    `Slices take ${amount(load)} of ${amount(capacity)} MHz${others}`,
    ...resourcesOf(node).map(({ name, text }) => `${name} ${text}`),
    offerOf(node),
  ];
  return parts.filter(Boolean).join(" · ");
}

const offerRow = (node, usual) => html`
  <tr key=${JSON.stringify([node.id])} class="resource" title="${node.name}: ${offerOf(node)}">
    <th scope="row" colspan="3"><span class="unseen">${node.name} </span>${offerOf(node, usual)}</th>
  </tr>`;

const resourceRow = (node, { name, share, text }) => html`
  <tr key=${JSON.stringify([node.id, name])} class="resource" title="${node.name}: slices take ${text} ${name}">
    <th scope="row"><span class="unseen">${node.name} </span>${name}</th>
    <td><${Bar} share=${share} /></td>
    <td class="number">${percent(share)}</td>
  </tr>`;

const row = (node, usual) =>
  node.lost
    ? html`
      <tr key=${node.id}>
        <th scope="row" title=${node.name}>${node.name}</th>
        <td colspan="2" class="number"><span class="flag"><${Icon} name="warning" />${node.lost}</span></td>
      </tr>`
    : html`
      <tr key=${node.id} title="${node.name}: ${describeLoad(node)}">
        <th scope="row">${node.name}</th>
        <td><${Bar} under=${node.used / node.capacity} share=${node.load / node.capacity} /></td>
        <td class="number">${percent(node.share)}</td>
      </tr>
      ${offerOf(node, usual) && offerRow(node, usual)}
      ${resourcesOf(node).map((each) => resourceRow(node, each))}`;

export class Cloudlets extends Pure {
  render({ network }, { expanded }) {
    const rank = (node) => (node.lost ? 2 : Math.max(node.share, ...resourcesOf(node).map((each) => each.share)));
    const nodes = network.nodes
      .filter((node) => node.capacity || node.cloudlet === "lost")
      .sort((a, b) => rank(b) - rank(a) || inOrder(a.name, b.name));
    const usual = usualPrice(nodes);
    const shown = expanded ? nodes : nodes.slice(0, SHOWN_AT_FIRST);
    return html`
      <section class="cloudlets" aria-labelledby="cloudlets-title">
        <div class="heading">
          <h2 id="cloudlets-title">Cloudlet load</h2>
          ${
            nodes.some((node) => node.used) &&
            html`
            <span class="key"><${Bar} share=${1} />slices<${Bar} under=${1} share=${0} />others</span>`
          }
        </div>
        <div class="scroll" tabindex="0" role="group" aria-labelledby="cloudlets-title">
          ${!nodes.length && html`<p class="note">${network.mode.isLive ? "No cloudlet has reported yet." : "No node has any capacity."}</p>`}
          <table aria-labelledby="cloudlets-title">
            <colgroup><col /><col class="gauge" /><col class="share" /></colgroup>
            <tbody>${shown.flatMap((node) => row(node, usual))}</tbody>
          </table>
          ${usual !== null && html`<p class="note">${perMhz(usual)} where no price is shown</p>`}
          ${
            nodes.length > SHOWN_AT_FIRST &&
            html`
            <button class="link" aria-expanded=${Boolean(expanded)}
              onClick=${() => this.setState({ expanded: !expanded })}>
              ${expanded ? "Show fewer" : `Show all ${counted(nodes.length, "cloudlet")}`}
            </button>`
          }
        </div>
      </section>`;
  }
}
