// The middle of the page: a title, the picture, its tools and its legend.

import { clock, counted, sentence } from "../format.js";
import { Component, createRef, html } from "../html.js";
import { Icon, State } from "../icons.js";
import { Notice, Segments } from "../panels/parts.js";
import { Legend } from "./legend.js";
import { Picture } from "./picture.js";
import { isLarge, isTangle, mapScene, treeScene } from "./scenes.js";

const PAN = 60; // px
const ZOOM = 1.4;
const NO_DRAFT = { destination: "", sources: [] };
const KEYS = new Map([
  ["ArrowLeft", (picture) => picture.panBy(PAN, 0)],
  ["ArrowRight", (picture) => picture.panBy(-PAN, 0)],
  ["ArrowUp", (picture) => picture.panBy(0, PAN)],
  ["ArrowDown", (picture) => picture.panBy(0, -PAN)],
  ["+", (picture) => picture.zoomBy(ZOOM)],
  ["=", (picture) => picture.zoomBy(ZOOM)],
  ["-", (picture) => picture.zoomBy(1 / ZOOM)],
  ["0", (picture) => picture.fit()],
]);
const KEYS_HELP = "Arrows pan, plus and minus zoom, 0 fits. The tables hold its figures.";
const TOOLS = [
  ["+", "plus", "Zoom in"],
  ["-", "minus", "Zoom out"],
  ["0", "fit", "Fit"],
];

function describe({ sources, aggregate, chain, destination, protocol, transparent }, nameOf) {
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
  frame = createRef();
  #drawn = [];
  #scene;

  componentDidMount() {
    this.picture = new Picture(this.frame.current, isLarge(this.props.network), this.onPick);
    this.picture.show(this.#scene);
  }

  componentDidUpdate() {
    this.picture.show(this.#scene);
  }

  onPick = (node) => {
    if (!this.props.adding) return;
    // The next node has to stay within reach when the first preview arrives.
    if (this.#scene.kind === "map") this.setState({ view: "Map" });
    this.props.onPick(node);
  };

  onKey = (event) => {
    if (!KEYS.has(event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    KEYS.get(event.key)(this.picture);
  };

  /** Makes the scene again only if something in it has changed. */
  #update(makeScene, network, { tree, rates, move, draft }) {
    const parts = [makeScene, network, tree, rates, move, draft];
    if (parts.every((part, index) => part === this.#drawn[index])) return;
    [this.#drawn, this.#scene] = [parts, makeScene(network, { tree, rates, move, draft })];
  }

  title() {
    const { network, application, adding, preview } = this.props;
    if (adding) {
      const hint = "Click the destination, then the sources, or fill in the form";
      return ["Preview", preview ? describe(preview.application, network.nameOf) : hint];
    }
    if (application) return [application.name, describe(application, network.nameOf)];
    return ["Whole network", "The traffic on each link, and the load of each cloudlet"];
  }

  notices() {
    const { network, application, slice, missing, adding } = this.props;
    if (adding) return null;
    const tone = { degraded: "warning", rejected: "barred", failed: "error" }[application?.state];
    const notices = [
      ["warning", missing !== null && `No application is called “${missing}”.`],
      ["busy", !network.nodes.length && "No switch has connected yet."],
      ["busy", network.nodes.length && !network.drawn.length && "Laying out the network."],
      [tone ?? "busy", application?.reason && `${sentence(application.reason)}.`],
      ["moved", slice?.move && describeMove(slice.move)],
    ];
    return notices.map(([tone, text]) => (text ? html`<${Notice} tone=${tone}>${text}<//>` : null));
  }

  render({ live, network, application, slice, adding, draft, preview, onDelete }) {
    const shown = (adding ? (preview?.tree ? preview : { draft: draft ?? NO_DRAFT }) : slice) ?? {};
    const view = this.state.view ?? (isTangle(network) ? "Tree" : "Map");
    // Between two applications the old picture stays for a moment, rather than a blank one.
    const loading = live && !adding && application && !slice && this.#scene;
    if (!loading)
      this.#update(shown.tree && view === "Tree" ? treeScene : mapScene, network, shown);
    const [title, subtitle] = this.title();
    return html`
      <section class="stage" aria-labelledby="title" aria-busy=${Boolean(loading)}>
        <div class="title">
          <div>
            <div class="name">
              <h2 id="title" title=${title}>${title}</h2>
              ${!adding && application && html`<${State} state=${application.state} />`}
            </div>
            <p title=${subtitle}>${subtitle}</p>
          </div>
          ${
            (loading || shown.tree) &&
            html`<${Segments} legend="View" quiet choices=${["Map", "Tree"]}
            value=${view} onChange=${(choice) => this.setState({ view: choice })} />`
          }
          ${
            !adding &&
            application &&
            html`
            <button class="subtle" aria-label="Delete application" onClick=${onDelete}>
              <${Icon} name="bin" /><span>Delete</span>
            </button>`
          }
        </div>
        <div class="viewport">
          <div class="picture" ref=${this.frame} tabindex="0" role="application"
            aria-label="Picture of ${title}. ${KEYS_HELP}" onKeyDown=${this.onKey} />
          <div class="notices" role="status">${this.notices()}</div>
          <div class="tools">
            ${TOOLS.map(
              ([key, icon, label]) => html`
              <button class="square" aria-label=${label} title="${label} (${key})"
                onClick=${() => KEYS.get(key)(this.picture)}><${Icon} name=${icon} /></button>`,
            )}
          </div>
        </div>
        <${Legend} entries=${this.#scene.legend} />
      </section>`;
  }
}
