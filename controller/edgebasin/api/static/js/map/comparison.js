// Every algorithm's plan side by side: a table of their costs, and a picture of each.

import { amount, duration, excess, gap, looseBound, money, sentence } from "../format.js";
import { Component, html } from "../html.js";
import { State } from "../icons.js";
import { withPlan } from "../network.js";
import { COST_PARTS, Notice, Segments } from "../panels/parts.js";
import { readTree } from "../tree.js";
import { Legend } from "./legend.js";
import { isLarge, mapScene, treeScene } from "./scenes.js";
import { describe, endsOf } from "./stage.js";
import { Viewport } from "./viewport.js";

const TONES = { planning: "busy", rejected: "barred", failed: "error" };

/** `busiest` is the rate of the widest link in any of the pictures. */
function sceneOf(network, result, view, busiest, draft) {
  if (!result.plan) return mapScene(withPlan(network, result), { compact: true, busiest, draft });
  const slice = { tree: readTree(result.plan.steps), compact: true };
  return (view === "Tree" ? treeScene : mapScene)(network, slice);
}

export class Comparison extends Component {
  state = { view: null };
  #drawn = new Map(); // by algorithm: the scene, and what it was made of

  /** While an algorithm plans again, its last picture stays. */
  #scene(result, view, busiest) {
    const { network, comparison, application } = this.props;
    const before = this.#drawn.get(result.algorithm);
    const isKept = result.state === "planning" && before?.name === comparison.name &&
      before.parts[0].mode.run === network.mode.run;
    const parts = [network, isKept ? before.parts[1] : result, view, busiest];
    if (!parts.every((part, index) => part === before?.parts[index])) {
      const scene = sceneOf(...parts, application?.name === comparison.name ? endsOf(application) : undefined);
      this.#drawn.set(result.algorithm, { parts, scene, name: comparison.name });
    }
    return this.#drawn.get(result.algorithm).scene;
  }

  row(result, dearest) {
    const { algorithm: chosen, application, total, onChoose } = this.props;
    const { algorithm, state, cost, admitted, seconds } = result;
    const number = (text) => html`<td class="number">${text}</td>`;
    const cells = cost
      ? html`
        <td class="wide">
          <span class="stack" aria-hidden="true">
            ${COST_PARTS.map(
              (part) => html`<span class=${part} style=${{ width: `${(100 * cost[part]) / dearest}%` }} />`,
            )}
          </span>
        </td>
        ${COST_PARTS.map((part) => number(money(cost[part])))}
        ${number(html`<strong>${money(cost.total)}</strong>`)}
        ${number(excess(result.ratio))}
        ${!application && number(`${amount(admitted)} of ${amount(total)}`)}
        ${number(gap(result.gap))}${number(duration(1000 * seconds))}`
      : html`<td colspan=${application ? 8 : 9}><${State} state=${state} /></td>`;
    return html`
      <tr key=${algorithm}>
        <th scope="row">
          <label title=${algorithm}>
            <input type="radio" name="compared" checked=${algorithm === chosen}
              onChange=${() => onChoose(algorithm)} /><span>${algorithm}</span>
          </label>
        </th>
        ${cells}
      </tr>`;
  }

  table(results) {
    const { application } = this.props;
    const dearest = Math.max(...results.map((result) => result.cost?.total ?? 0)) || 1;
    const heading = (text, title) => html`<th scope="col" class="number" title=${title}>${text}</th>`;
    const differ = results.some((result) => result.cost?.total > 0 && result.ratio === null);
    const gaps = results.map((result) => result.gap).filter((share) => share != null);
    const remark = gaps.length > 0 && looseBound(Math.min(...gaps));
    return html`
      <div class="costs">
        <table aria-label="Costs by algorithm">
          <thead>
            <tr>
              <th scope="col">Algorithm</th><th scope="col"><span class="unseen">Cost</span></th>
              ${COST_PARTS.map((part) => heading(html`<span class="part ${part}" />${sentence(part)}`))}
              ${heading("Total")}${heading("Against best")}${!application && heading("Admitted")}
              ${heading("Gap to the bound")}${heading("Time", "For the whole scenario")}
            </tr>
          </thead>
          <tbody>${results.map((result) => this.row(result, dearest))}</tbody>
        </table>
        ${remark && html`<p class="note">${remark}</p>`}
        ${
          differ &&
          html`<p class="note">These plans admit different applications, so their costs are not comparable.</p>`
        }
        ${
          application &&
          this.props.total > 1 &&
          html`<p class="note">Each algorithm plans all the applications together. Here, each tree is priced as if it were alone.</p>`
        }
      </div>`;
  }

  panel(result, scene) {
    const { network, setLink } = this.props;
    const { algorithm, state, reason, cost } = result;
    const notice = state === "planning" ? "Planning…" : reason && `${sentence(reason)}.`;
    return html`
      <figure key=${algorithm} aria-label=${algorithm} aria-busy=${state === "planning"}>
        <figcaption><h3>${algorithm}</h3><span class="number">${cost && money(cost.total)}</span></figcaption>
        <${Viewport} scene=${scene} network=${network} title="the plan of ${algorithm}" setLink=${setLink}>
          ${notice && html`<${Notice} tone=${TONES[state]} passing=${state === "planning"}>${notice}<//>`}
        <//>
      </figure>`;
  }

  render({ network, application, comparison }) {
    const view = this.state.view ?? (isLarge(network) ? "Tree" : "Map");
    const results = comparison?.results ?? [];
    const rates = results.flatMap((result) => result.rates);
    const busiest = rates.reduce((most, [there, back]) => Math.max(most, there + back), 0);
    const scenes = results.map((result) => this.#scene(result, view, busiest));
    const title = application?.name ?? "Whole network";
    const subtitle = application
      ? describe(application, network.nameOf)
      : "The traffic on each link, and the load of each cloudlet";
    const loading = comparison?.name !== (application?.name ?? null);
    return html`
      <section class="stage comparison" aria-labelledby="title" aria-busy=${loading}>
        <div class="title">
          <div><h2 id="title" title=${title}>${title}</h2><p title=${subtitle}>${subtitle}</p></div>
          ${
            application &&
            html`<${Segments} legend="View" quiet choices=${["Map", "Tree"]} value=${view}
              onChange=${(choice) => this.setState({ view: choice })} />`
          }
        </div>
        ${this.table(results)}
        <div class="panels">${results.map((result, at) => this.panel(result, scenes[at]))}</div>
        <${Legend} entries=${new Set(scenes.flatMap((scene) => [...scene.legend]))} mode=${network.mode} />
      </section>`;
  }
}
