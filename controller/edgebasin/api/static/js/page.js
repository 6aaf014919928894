// The page as a whole: which panels show, and what they do to each other.

import { api, ApiError } from "./api.js";
import { DeleteDialog, TokenDialog } from "./dialogs.js";
import { ApplicationForm } from "./form/form.js";
import { Functions } from "./form/functions.js";
import { kept, keyOf } from "./form/kept.js";
import { classes, Component, createRef, html } from "./html.js";
import { Icon } from "./icons.js";
import { Comparison } from "./map/comparison.js";
import { Stage } from "./map/stage.js";
import { ApplicationList } from "./panels/applications.js";
import { Cloudlets } from "./panels/cloudlets.js";
import { Delivery } from "./panels/delivery.js";
import { Events } from "./panels/events.js";
import { Failure, Header, Outage, Warnings } from "./panels/header.js";
import { isWorthShowing, Load } from "./panels/load.js";
import { NetworkPanel } from "./panels/network.js";
import { Segments } from "./panels/parts.js";
import { SlicePanel } from "./panels/slice.js";
import { Toolbar } from "./panels/toolbar.js";
import { Controls, Decisions } from "./timeline/controls.js";
import { Moment } from "./timeline/instant.js";
import { Player } from "./timeline/player.js";

const focus = (id) => document.getElementById(id)?.focus();

export class Page extends Component {
  state = { draft: null, preview: null, deleting: null, failure: null, listing: "Running" };
  form = createRef();
  list = createRef();
  player = new Player(() => this.forceUpdate());
  #moment = null;
  #focusNext = null;

  componentDidMount() {
    addEventListener("keydown", (event) => {
      const typing = event.target.closest("input:not([type=range]), select, textarea, dialog") || document.querySelector(".editor");
      if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.key === "/") focus("filter");
      else if (event.key === "n" && this.props.connection === "live") this.open("add");
      else if (event.key === "e" && this.listed()) this.open("edit");
      else if (event.key === "p") this.player.toggle();
      else return;
      event.preventDefault();
    });
  }

  componentDidUpdate(before) {
    // A question or a failure is about one run of the server, and one application of its name.
    if (before.health?.run !== this.props.health?.run) this.setState({ deleting: null, failure: null });
    const asked = ({ applications }) => applications?.find((each) => each.name === this.state.deleting);
    const [was, is] = [asked(before), asked(this.props)];
    if (was?.identity !== is?.identity) this.setState({ deleting: null });
    if (before.panel === this.props.panel) return;
    this.setState({ draft: null, preview: null });
    if (this.#focusNext) focus(this.#focusNext);
    this.#focusNext = null;
  }

  listed() {
    return this.props.applications?.find((each) => each.name === this.props.chosen);
  }

  /** One that is deleted elsewhere while it has a draft can still be edited. */
  edited() {
    return this.listed() ?? (this.props.chosen === null ? null : kept.get(keyOf("application", this.props.chosen))?.base);
  }

  plays() {
    return Boolean(this.props.health?.view && this.props.health.policy);
  }

  /** What holds at the instant that is shown, if a timeline is being played. */
  moment() {
    const { health, events, network } = this.props;
    this.player.follow(this.plays() ? `${health.run} ${events.at(-1)?.id}` : null);
    const instant = this.player.answer?.instant;
    if (!instant) return null;
    if (this.#moment?.instant !== instant || this.#moment.whole !== network) this.#moment = new Moment(instant, network);
    return this.#moment;
  }

  /** An address may name a panel that cannot be shown. */
  panel() {
    const { panel, health } = this.props;
    const possible = { add: true, functions: true, edit: this.edited(), compare: health?.view && !this.plays() };
    return possible[panel] ? panel : null;
  }

  open = (panel) => this.props.go({ panel });

  leave(next, change = {}) {
    this.#focusNext = next;
    this.props.go({ panel: null, ...change }, true);
  }

  /** Makes a request, says so if it fails, and shows what follows from it. */
  act = async (request) => {
    this.setState({ failure: null });
    try {
      await request();
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.setState({ failure: error });
    }
    this.props.feed.refresh();
  };

  setLink = (ends, up) => this.act(() => api.setLink(ends, up));
  setAlgorithm = (name) => this.act(() => api.setAlgorithm(name));
  onPreview = (preview) => this.setState({ preview });
  onPick = (node) => this.form.current?.pick(node);

  onChoose = (name, instead) =>
    this.props.go({ name, panel: this.panel() === "compare" ? "compare" : null }, instead);

  remove = async () => {
    const name = this.state.deleting;
    await api.remove(name);
    kept.delete(keyOf("application", name));
    this.props.go({ name: null, panel: null }, true);
    this.props.feed.noteChange(name, null);
    this.setState({ deleting: null }, () => focus("applications"));
  };

  applicationForm(original) {
    const { feed, network, applications } = this.props;
    const opener = original ? "edit" : "add";
    const onStored = (detail) => {
      feed.noteChange(detail.name, detail);
      this.leave("applications", { name: detail.name });
    };
    return html`<${ApplicationForm} key="${opener} ${original?.name}" ref=${this.form}
      network=${network} applications=${applications} original=${original}
      onDraft=${(draft) => this.setState({ draft })} onPreview=${this.onPreview} onStored=${onStored}
      onLeave=${() => this.leave(opener)} />`;
  }

  details(panel, summary, { network, health, moment }) {
    const { feed, applications, slice } = this.props;
    if (panel === "add") return this.applicationForm();
    if (panel === "edit") return this.applicationForm(this.edited());
    if (panel === "functions") {
      return html`<${Functions} applications=${applications} onChange=${() => feed.refresh()}
        onLeave=${() => this.leave("functions")} />`;
    }
    if (!summary) {
      return html`
        ${moment && html`<${Decisions} instant=${moment.instant} onChoose=${this.onChoose} />`}
        <${NetworkPanel} network=${network} health=${health} applications=${applications}
          throttles=${this.props.throttles} setLink=${this.setLink} />`;
    }
    return html`<${SlicePanel} key=${summary.name} application=${summary} slice=${slice}
      network=${network} scale=${health.scale} setLink=${this.setLink} />`;
  }

  middle(panel, summary, now) {
    const { health, network } = now;
    const { connection, events, chosen, slice, delivery, load, comparison } = this.props;
    if (panel === "compare") {
      return html`<${Comparison} network=${network} application=${summary} comparison=${comparison}
        total=${this.props.applications.length} algorithm=${health.algorithm}
        onChoose=${this.setAlgorithm} setLink=${this.setLink} />`;
    }
    const drafting = panel === "add" || panel === "edit";
    const shown = drafting ? null : (summary?.name ?? null);
    const hasCharts = shown !== null && summary.state !== "scheduled" && summary.schedule?.admitted !== false;
    return html`
      <${Stage} live=${connection === "live"} network=${network} application=${summary}
        slice=${summary && slice} missing=${summary ? null : chosen} drafting=${drafting}
        draft=${this.state.draft} preview=${this.state.preview} onPick=${this.onPick}
        planner=${health.view && !health.settled && !this.plays() && health.algorithm}
        setLink=${this.setLink} onEdit=${() => this.open("edit")}
        onDelete=${() => this.setState({ deleting: chosen })}>
        ${
          hasCharts &&
          network.mode.measuresDelivery &&
          html`<${Delivery} delivery=${delivery} deadline=${summary.deadline} events=${events} application=${shown} />`
        }
        ${
          hasCharts &&
          isWorthShowing(load) &&
          html`<${Load} load=${load} stages=${summary.stages} since=${delivery?.samples[0]?.time}
            events=${events} application=${shown} />`
        }
        ${this.plays() && html`<${Controls} player=${this.player} policy=${health.policy} />`}
      <//>
      <aside class="details" aria-label="Details" tabindex="0">${this.details(panel, summary, now)}</aside>
      <${Events} events=${events} application=${shown} identity=${summary?.identity} />`;
  }

  panels(panel, now) {
    const { connection, chosen, slice } = this.props;
    const [{ network, moment }, { listing }] = [now, this.state];
    const isListed = ({ name }) => listing === "All" || moment.running.has(name) || name === chosen;
    const atInstant = (each) => (moment && each ? moment.application(each) : each);
    const applications = moment ? this.props.applications.filter(isListed).map(atInstant) : this.props.applications;
    const listed = this.listed();
    const selected = panel === "add" ? undefined : listed ? chosen : null;
    const looks = [
      connection !== "live" && "stale",
      (panel === "add" || panel === "edit") && "drafting",
      panel === "compare" && "comparing",
      this.plays() && "playing",
    ];
    return html`
      <main class=${classes(...looks)}>
        <section class="applications" aria-labelledby="applications-title">
          <div class="heading">
            <h2 id="applications-title">Applications</h2>
            <button id="add" class="primary" aria-label="Add application" aria-keyshortcuts="n"
              disabled=${connection !== "live"} onClick=${() => this.open("add")}>
              <${Icon} name="plus" />Add
            </button>
          </div>
          ${
            moment &&
            html`<${Segments} legend="Listed" quiet choices=${["Running", "All"]} value=${listing}
              onChange=${(choice) => this.setState({ listing: choice }, () => this.list.current?.reveal())} />`
          }
          <${ApplicationList} ref=${this.list} applications=${applications} chosen=${selected}
            nameOf=${network.nameOf} onChoose=${this.onChoose} />
        </section>
        ${this.middle(panel, atInstant(listed && (slice?.detail ?? listed)), now)}
        <${Cloudlets} network=${network} />
      </main>`;
  }

  render(
    { feed, connection, trouble, refusal, heardAt, health, network, applications },
    { deleting, failure },
  ) {
    const [panel, moment] = [this.panel(), this.moment()];
    const now = moment ? { moment, network: moment.network, health: moment.health(health) } : { network, health };
    return html`
      <${Header} connection=${connection} health=${now.health} network=${now.network}>
        ${
          applications &&
          html`<${Toolbar} health=${health} panel=${panel} disabled=${connection !== "live"}
            application=${this.listed()?.name ?? null} open=${this.open} act=${this.act}
            setAlgorithm=${this.setAlgorithm} />`
        }
      <//>
      <${Outage} connection=${connection} trouble=${trouble} heardAt=${heardAt} mode=${network?.mode} />
      <${Failure} error=${failure} heardAt=${heardAt} onClose=${() => this.setState({ failure: null })} />
      ${connection === "live" && html`<${Warnings} health=${health} />`}
      ${applications && this.panels(panel, now)}
      ${
        deleting !== null &&
        html`<${DeleteDialog} name=${deleting} onConfirm=${this.remove}
          onClose=${() => this.setState({ deleting: null })}>
          ${
            !network.mode.isLive
              ? "It leaves the scenario on this page. Your file stays as it is."
              : this.listed()?.generation
                ? "Its streams stop, and its rules and VNF processes are removed."
                : "It has no slice now. The controller forgets the request."
          }
        <//>`
      }
      ${
        connection === "locked" &&
        html`<${TokenDialog} refusal=${refusal} onEntered=${() => feed.refresh()} />`
      }`;
  }
}
