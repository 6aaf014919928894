// The details of the whole network: total cost, the slices' states and the links' rates.

import { amount, counted, percent } from "../format.js";
import { html } from "../html.js";
import { State } from "../icons.js";
import { LinkButton, linkName } from "./links.js";
import { Cost, Facts, Limits, Notice, Rates } from "./parts.js";
import { policyFacts, valueFacts } from "./request.js";

const LINKS_SHOWN = 15;
const CAPACITIES_SHOWN = 8;
const THROTTLES_SHOWN = 5;

/** The fullest directions of the links that have a capacity. */
const capacityRows = ({ links, nameOf }) =>
  links
    .filter((link) => link.capacity > 0)
    .flatMap(({ key, ends, planned, used, capacity }) =>
      [0, 1].map((end) => ({
        key: `${key} ${end}`,
        name: `${nameOf(ends[end])} → ${nameOf(ends[1 - end])}`,
        share: planned[end] / capacity,
        under: used[end] / capacity,
        text: `${amount(planned[end] + used[end])} of ${amount(capacity)}`,
      })),
    )
    .filter((row) => row.share + row.under > 0)
    .sort((a, b) => b.share + b.under - a.share - a.under)
    .slice(0, CAPACITIES_SHOWN);

/** Without this, live rates below the planned ones would look like a fault of the network. */
function Throttled({ throttles }) {
  const shares = Object.entries(throttles).map(([name, { load, replies }]) => `${name} ${percent(load * replies)}`);
  if (!shares.length) return null;
  const more = shares.length - THROTTLES_SHOWN;
  const listed = [...shares.slice(0, THROTTLES_SHOWN), ...(more > 0 ? [`and ${counted(more, "other")}`] : [])];
  return html`<section><${Notice} tone="warning">
    The emulation sends only part of some rates: ${listed.join(", ")}. Choose an application to see why.
  <//></section>`;
}

export function NetworkPanel({ network, health, applications, throttles, setLink }) {
  const { mode } = network;
  const states = Object.entries(health.slices).filter(
    ([state, count]) => count || state === mode.admitted,
  );
  const links = network.links
    .toSorted((a, b) => a.up - b.up || b.total.planned - a.total.planned)
    .map(({ key, ends, up, total }) => ({
      key,
      name: linkName(ends, network),
      verdict: !up && mode.down,
      action:
        mode.links &&
        html`<${LinkButton} short ends=${ends} up=${up} network=${network} setLink=${setLink} />`,
      ...total,
    }));
  const limited = capacityRows(network);
  const facts = [
    ...(health.view && !health.policy && health.settled ? valueFacts(applications) : []),
    ...(health.view && health.policy ? [] : [["Algorithm", health.algorithm]]),
    ...(health.policy ? [["Policy", health.policy]] : []),
    health.view ? ["Scenario", health.view.file] : ["Rules in the switches", amount(health.rules)],
  ];
  const proof = health.view && !health.policy && { ...health.view, cost: health.cost.total };
  return html`
    <${Throttled} throttles=${throttles} />
    <section><${Cost} title="Cost of all slices" cost=${health.cost} proof=${proof || null} facts=${facts} /></section>
    ${
      mode.isLive &&
      health.policy &&
      html`
      <section>
        <h3>The policy so far</h3><${Facts} facts=${policyFacts(applications)} />
        <p class="note">Of the applications in the list.</p>
      </section>`
    }
    <section>
      <h3>Slices</h3>
      <${Facts} facts=${states.map(([state, count]) => [html`<${State} state=${state} />`, amount(count)])} />
    </section>
    ${
      limited.length > 0 &&
      html`<section><${Limits} title="Planned load against capacity" rows=${limited} /></section>`
    }
    <section>
      <${Rates} title="Links" noun="link" rows=${links} most=${LINKS_SHOWN} isLive=${mode.isLive} />
      <p class="note">Both directions together${mode.isLive && ", with packets of every kind"}.</p>
    </section>`;
}
