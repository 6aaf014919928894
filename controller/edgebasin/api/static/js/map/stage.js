// The middle of the page: a title, the picture, its tools and its legend.

import { clock, counted, percent, sentence } from "../format.js";
import { Component, html } from "../html.js";
import { Icon, State } from "../icons.js";
import { Notice, Segments } from "../panels/parts.js";
import { unservedOf } from "../panels/slice.js";
import { Legend } from "./legend.js";
import { isTangle, mapScene, treeScene } from "./scenes.js";
import { Viewport } from "./viewport.js";

const NO_DRAFT = { destination: "", sources: [] };
const UNDER_WAY = ["planning", "installing"];
const TONES = { degraded: "warning", rejected: "barred", failed: "error", ended: "minus" };

function describeThrottles({ load, replies }) {
  const causes = [
    load < 1 && "it cannot carry more beside the other applications",
    replies < 1 && "their answers have to stay within `replies`",
  ].filter(Boolean);
  const share = percent(load * replies);
  return causes.length > 0 && `The emulation has the sources send at ${share} of their rates, because ${causes.join(", and ")}.`;
}

/** An application without a tree is drawn as a draft is: by its ends. */
export const endsOf = ({ destination, sources }) => ({ destination, sources: Object.keys(sources).map((node) => ({ node })) });

export function describe({ sources, aggregate, chain, destination, protocol, transparent }, nameOf) {
  const kind = transparent ? `two-way ${protocol.toUpperCase()} from` : `${aggregate} of`;
  const start = `${kind} ${counted(Object.keys(sources).length, "source")}`;
  return [start, ...chain, nameOf(destination)].join(" → ");
}

function describeMove({ at, left, taken }) {
  const changes = [
    left.length && `off ${counted(left.length, "link")}`,
    taken.size && `onto ${counted(taken.size, "new link")}`,
  ];
  return `The tree moved at ${clock(at)}, ${changes.filter(Boolean).join(" and ")}.`;
}

export class Stage extends Component {
  state = { view: null };
  #drawn = [];
  #scene;

  onPick = (node) => {
    if (!this.props.drafting) return;
    // The next node has to stay within reach when the first preview arrives.
    if (this.#scene.kind === "map") this.setState({ view: "Map" });
    this.props.onPick(node);
  };

  /** Makes the scene again only if something in it has changed. */
  #update(makeScene, network, { tree, rates, move, draft, unserved }) {
    const parts = [network, makeScene, tree, rates, move, JSON.stringify([draft, unserved])];
    if (parts.every((part, index) => part === this.#drawn[index])) return;
    [this.#drawn, this.#scene] = [parts, makeScene(network, { tree, rates, move, draft, unserved })];
  }

  title() {
    const { network, application, drafting, preview } = this.props;
    if (drafting) {
      const hint = "Click the destination, then the sources, or fill in the form";
      return ["Preview", preview ? describe(preview.application, network.nameOf) : hint];
    }
    if (application) return [application.name, describe(application, network.nameOf)];
    return ["Whole network", "The traffic on each link, and the load of each cloudlet"];
  }

  notices() {
    const { network, application, slice, missing, drafting, planner } = this.props;
    if (drafting) return null;
    const reason = application?.reason && `${sentence(application.reason, application.chain)}.`;
    const isUnderWay = UNDER_WAY.includes(application?.state);
    const notices = [
      ["warning", missing !== null && `No application is called “${missing}”.`],
      ["busy", !network.nodes.length && (network.mode.isLive ? "No switch has connected yet." : "The scenario has no nodes.")],
      ["busy", network.nodes.length && !network.drawn.length && "Laying out the network."],
      [TONES[application?.state] ?? "busy", !isUnderWay && reason],
      ["warning", slice && describeThrottles(slice.throttles)],
    ];
    // These come and go, so one at a time has a line that is kept free, and the picture keeps still.
    const passing = [
      ["busy", isUnderWay && reason],
      ["busy", planner && !reason && `Planning the scenario with ${planner}.`],
      ["moved", slice?.move && describeMove(slice.move)],
    ].find(([, text]) => text);
    return [
      ...notices.map(([tone, text]) => (text ? html`<${Notice} tone=${tone}>${text}<//>` : null)),
      passing && html`<${Notice} passing tone=${passing[0]}>${passing[1]}<//>`,
    ];
  }

  render({ live, network, application, slice, drafting, draft, preview, setLink, onEdit, onDelete }) {
    const planned = drafting ? preview : slice;
    const ends = drafting ? (draft ?? NO_DRAFT) : application && endsOf(application);
    const shown = planned?.tree ? { ...planned, unserved: drafting ? [] : unservedOf(slice.detail) } : { draft: ends };
    const view = this.state.view ?? (isTangle(network) ? "Tree" : "Map");
    // Between two applications the old picture stays for a moment, rather than a blank one.
    const loading = live && !drafting && application && !slice && this.#drawn[0]?.mode.run === network.mode.run;
    if (!loading)
      this.#update(shown.tree && view === "Tree" ? treeScene : mapScene, network, shown);
    const [title, subtitle] = this.title();
    return html`
      <section class="stage" aria-labelledby="title" aria-busy=${Boolean(loading)}>
        <div class="title">
          <div>
            <div class="name">
              <h2 id="title" title=${title}>${title}</h2>
              ${!drafting && application && html`<${State} state=${application.state} />`}
            </div>
            <p title=${subtitle}>${subtitle}</p>
          </div>
          ${
            (loading || shown.tree) &&
            html`<${Segments} legend="View" quiet choices=${["Map", "Tree"]}
            value=${view} onChange=${(choice) => this.setState({ view: choice })} />`
          }
          ${
            !drafting &&
            application &&
            html`
            <button id="edit" class="subtle" aria-label="Edit application" aria-keyshortcuts="e"
              onClick=${onEdit}><${Icon} name="pencil" /><span>Edit</span></button>
            <button class="subtle risky" aria-label="Delete application" onClick=${onDelete}>
              <${Icon} name="bin" /><span>Delete</span>
            </button>`
          }
        </div>
        <${Viewport} scene=${this.#scene} network=${network} title=${title} onPick=${this.onPick}
          setLink=${!drafting && setLink}>${this.notices()}<//>
        <${Legend} entries=${this.#scene.legend} mode=${network.mode} />
        ${this.props.children}
      </section>`;
  }
}
