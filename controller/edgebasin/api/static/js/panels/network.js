// The details of the whole network: total cost, the slices' states and the links' rates.

import { amount } from "../format.js";
import { html } from "../html.js";
import { State } from "../icons.js";
import { Cost, Facts, Rates } from "./parts.js";

const LINKS_SHOWN = 15;

export function NetworkPanel({ network, health }) {
  const states = Object.entries(health.slices).filter(
    ([state, count]) => count || state === "active",
  );
  const links = network.links
    .toSorted((a, b) => a.up - b.up || b.total.planned - a.total.planned)
    .map(({ key, ends, up, total }) => ({
      key,
      name: ends.map(network.nameOf).join(" – "),
      verdict: !up && "down",
      ...total,
    }));
  const facts = [
    ["Planner", health.algorithm],
    ["Rules in the switches", amount(health.rules)],
  ];
  return html`
    <section><${Cost} title="Cost of all slices" cost=${health.cost} facts=${facts} /></section>
    <section>
      <h3>Slices</h3>
      <${Facts} facts=${states.map(([state, count]) => [html`<${State} state=${state} />`, amount(count)])} />
    </section>
    <section>
      <${Rates} title="Links" noun="link" rows=${links} most=${LINKS_SHOWN} />
      <p class="note">Both directions together, with packets of every kind.</p>
    </section>`;
}
