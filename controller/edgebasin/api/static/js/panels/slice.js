// The details of one application: cost, VNFs, and the rates of its links and sources.

import { amount, counted, percent, sentence } from "../format.js";
import { html } from "../html.js";
import { Icon } from "../icons.js";
import { Stream } from "../map/legend.js";
import { Drops } from "./drops.js";
import { DownLinks, isUp, LinkButton } from "./links.js";
import { Cost, Limits, milliseconds, Notice, Rates } from "./parts.js";
import { Request } from "./request.js";

const ROWS_SHOWN = 40;
const DELAYS_SHOWN = 5;

/** What holds a stage back where capacity is enforced. */
const strain = ({ utilisation, limits }) =>
  [
    utilisation != null && `${percent(utilisation)} busy`,
    limits?.cores > 0 && `${amount(limits.cores)} ${limits.cores === 1 ? "core" : "cores"}`,
    limits?.memory > 0 && `${amount(limits.memory)} MiB`,
  ]
    .filter(Boolean)
    .join(" · ");

function processRow(stages, nameOf) {
  const sum = (count) => stages.reduce((total, stage) => total + count(stage), 0);
  const [instances, running] = [sum((each) => each.instances), sum((each) => each.pids?.length ?? each.instances)];
  const restarts = sum((each) => each.restarts ?? 0);
  const trouble =
    running < instances ? `${running} running` : restarts > 0 && counted(restarts, "restart");
  const [{ kind, function: name }] = stages;
  const remark = kind === "function" && strain(stages[0]);
  return html`
    <tr>
      <th scope="row">
        <${Icon} name=${kind === "function" ? "functions" : "merge"} />
        ${name}${kind === "aggregator" && " aggregator"}
        ${trouble && html` <span class="flag"><${Icon} name="warning" />${trouble}</span>`}
      </th>
      <td>${stages.map((stage) => nameOf(stage.node)).join(", ")}</td>
      <td class="number">${instances}</td>
    </tr>
    ${remark && html`<tr><th scope="row" colspan="3" class="note strain">${remark}</th></tr>`}`;
}

function Processes({ stages, nameOf }) {
  const functions = stages.filter((stage) => stage.kind === "function");
  const aggregators = stages.filter((stage) => stage.kind === "aggregator");
  return html`
    <table class="processes" aria-label="VNFs">
      <thead>
        <tr>
          <th scope="col"><h3>VNFs</h3></th><th scope="col">Cloudlet</th>
          <th scope="col" class="number">Instances</th>
        </tr>
      </thead>
      <tbody>
        ${functions.map((stage) => processRow([stage], nameOf))}
        ${aggregators.length > 0 && processRow(aggregators, nameOf)}
      </tbody>
    </table>`;
}

/** Where nothing runs, the plan says what would. */
const plannedStages = (tree) =>
  tree?.steps.flatMap(({ node, vnfs }) =>
    vnfs.map(({ name, instances }) => ({ kind: "function", function: name, node, instances })),
  );

/** The sources that a slice leaves out. */
export function unservedOf({ sources, send_to, earlier }) {
  const served = new Set(Object.keys(send_to ?? {}));
  return served.size ? Object.keys(earlier?.application.sources ?? sources).filter((node) => !served.has(node)) : [];
}

function sourceRows(application, rates, nameOf) {
  const [{ sources, followed }, unserved] = [application, new Set(unservedOf(application))];
  return Object.entries(sources).map(([node, declared]) => ({
    key: node,
    name: html`<${Icon} name="source" />${nameOf(node)}${(followed?.[node] ?? declared) !== declared && ` (declared ${amount(declared)})`}`,
    planned: followed?.[node] ?? declared,
    verdict: unserved.has(node) && "not served",
    ...rates?.sources.get(node),
  }));
}

/** The slowest sources, each against the deadline or else against the slowest. */
const delayRows = ({ plan, delay, deadline }, nameOf) =>
  Object.entries(plan.delays)
    .sort((a, b) => b[1] - a[1])
    .slice(0, DELAYS_SHOWN)
    .map(([node, own]) => ({
      key: node,
      name: nameOf(node),
      share: own / ((deadline ?? delay) || 1),
      text: milliseconds(own, deadline),
    }));

function sendingNotes({ send_to, destination, port, nodes, protocol, transparent }, nameOf) {
  const addresses = Object.entries(send_to ?? {});
  const isLocal = ([name]) => nodes[name] === nodes[destination];
  const remote = addresses.find((entry) => !isLocal(entry));
  const local = addresses.find(isLocal);
  return [
    remote && `Sources send ${protocol.toUpperCase()} to ${remote[1]}:${port}.`,
    local && `The source on ${nameOf(destination)} sends to ${local[1]}:${port}.`,
    transparent && "Replies pass the same instances in the opposite order.",
  ];
}

export function SlicePanel({ application: requested, slice, network, scale, setLink }) {
  const application = { ...requested, ...requested.earlier?.application }; // what serves
  const { nameOf, byId, mode } = network;
  const { plan, cost } = application;
  const stages = mode.isLive ? application.stages : plannedStages(slice?.tree);
  const delayTitle = application.deadline === null ? "Planned delay" : "Planned delay against deadline";
  const isLink = ({ from, to }) => !byId.get(from)?.isHost && !byId.get(to)?.isHost;
  const links = slice?.tree?.hops.filter(isLink).map(({ id, from, to, stage, rate }) => ({
    key: id,
    name: html`<${Stream} stage=${stage} short />${nameOf(from)} → ${nameOf(to)}`,
    planned: rate,
    action:
      mode.links &&
      html`<${LinkButton} short ends=${[from, to]} up=${isUp([from, to], network)}
        network=${network} setLink=${setLink} />`,
    ...slice.rates?.links.get(id),
  }));
  return html`
    <${DownLinks} network=${network} setLink=${setLink} />
    ${
      requested.earlier &&
      html`<section><${Notice} tone="warning">
        This is version ${requested.serving_version}, which serves in place of version ${requested.version}.
      <//></section>`
    }
    <${Drops} drops=${application.drops} nameOf=${nameOf} />
    ${
      cost &&
      html`
      <section><${Cost} title="Cost" cost=${cost} proof=${plan}
        alone=${mode.isLive ? undefined : "Alone on the network"} /></section>`
    }
    ${!plan && html`<${Request} application=${application} />`}
    ${
      plan &&
      (application.delay > 0 || application.deadline !== null) &&
      html`<section><${Limits} title=${delayTitle} rows=${delayRows(application, nameOf)} /></section>`
    }
    ${
      stages?.length > 0 &&
      html`
      <section>
        <${Processes} stages=${stages} nameOf=${nameOf} />
        ${application.warnings.map((text) => html`<${Notice} tone="warning">${sentence(text, application.chain)}<//>`)}
      </section>`
    }
    ${
      links?.length > 0 &&
      html`
      <section><${Rates} title="Links" noun="link" rows=${links} most=${ROWS_SHOWN}
        twoWay=${application.transparent} isLive=${mode.isLive} /></section>`
    }
    <section>
      <${Rates} title="Sources" noun="source" most=${ROWS_SHOWN} twoWay=${application.transparent}
        rows=${sourceRows(application, slice?.rates, nameOf)} isLive=${mode.isLive} />
      ${
        mode.isLive &&
        html`
        <p class="note">
          ${sendingNotes(application, nameOf).map((text) => text && html`${text}<br />`)}
          A rate of 1 is ${amount(scale)} packets/s.
        </p>`
      }
    </section>
    ${plan && html`<${Request} application=${application} />`}`;
}
