// Where an application's packets have been dropped, and why.

import { sentence } from "../format.js";
import { html } from "../html.js";
import { Notice } from "./parts.js";

/**
 * @typedef {object} Drop
 * @property {"meter" | "queue" | "link" | "function"} cause
 * @property {string} node
 * @property {string} at
 * @property {number} packets
 * @property {boolean} recent
 * @property {string} message
 */

const ROWS_SHOWN = 10;

/**
 * @param {Drop} drop
 * @param {(node: string) => string} nameOf
 */
const place = ({ cause, node, at }, nameOf) =>
  ({
    meter: `Rate limit of ${nameOf(node)}`,
    queue: `Queue of ${at} on ${nameOf(node)}`,
    function: `Inside ${at} on ${nameOf(node)}`,
    link: `Link ${nameOf(node)} → ${nameOf(at)}`,
  })[cause];

/** @param {{drops?: Drop[], nameOf: (node: string) => string}} properties */
export function Drops({ drops = [], nameOf }) {
  // They come with the latest first, so places that keep dropping would keep changing rows.
  const shown = drops
    .slice(0, ROWS_SHOWN)
    .sort((a, b) => place(a, nameOf).localeCompare(place(b, nameOf)));
  if (shown.length === 0) return null;
  return html`
    <section>
      <table class="processes" aria-label="Dropped packets">
        <thead>
          <tr><th scope="col"><h3>Dropped</h3></th><th scope="col" class="number">Packets</th></tr>
        </thead>
        <tbody>
          ${shown.map(
            (drop) => html`
            <tr title=${sentence(drop.message)}>
              <th scope="row">${place(drop, nameOf)}</th>
              <td class="number">${drop.packets.toLocaleString("en")}</td>
            </tr>`,
          )}
        </tbody>
      </table>
      ${shown
        .filter((drop) => drop.recent)
        .map((drop) => html`<${Notice} tone="warning">${sentence(drop.message, [drop.at])}.<//>`)}
    </section>`;
}
