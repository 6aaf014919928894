// The page as a whole: which panels show, and what they do to each other.

import { api } from "./api.js";
import { DeleteDialog, TokenDialog } from "./dialogs.js";
import { AddForm } from "./form/form.js";
import { classes, Component, createRef, html } from "./html.js";
import { Icon } from "./icons.js";
import { Stage } from "./map/stage.js";
import { ApplicationList } from "./panels/applications.js";
import { Cloudlets } from "./panels/cloudlets.js";
import { Events } from "./panels/events.js";
import { Header, Outage, Warnings } from "./panels/header.js";
import { NetworkPanel } from "./panels/network.js";
import { SlicePanel } from "./panels/slice.js";

const focus = (id) => document.getElementById(id)?.focus();

export class Page extends Component {
  state = { adding: false, draft: null, preview: null, deleting: null };
  form = createRef();

  componentDidMount() {
    addEventListener("keydown", (event) => {
      const typing = event.target.closest("input, select, dialog");
      if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.key === "/") focus("filter");
      else if (event.key === "n" && this.props.connection === "live") this.openForm();
      else return;
      event.preventDefault();
    });
  }

  openForm = () => this.setState({ adding: true }, () => focus("field-name"));
  // Only Cancel and success throw a draft away.
  leaveForm = (next, draft = this.state.draft) =>
    this.setState({ adding: false, preview: null, draft }, () => focus(next));
  onDraft = (draft) => this.setState({ draft });
  onPreview = (preview) => this.setState({ preview });
  onPick = (node) => this.form.current?.pick(node);

  onChoose = (name) => {
    if (this.state.adding) this.leaveForm("applications");
    this.props.choose(name);
  };

  onAdded = (detail) => {
    this.props.feed.noteChange(detail.name, detail);
    this.props.choose(detail.name);
    this.leaveForm("applications", null);
  };

  remove = async () => {
    const name = this.state.deleting;
    await api.remove(name);
    this.props.choose(null);
    this.props.feed.noteChange(name, null);
    this.setState({ deleting: null }, () => focus("applications"));
  };

  details(summary) {
    const { network, health, applications, slice } = this.props;
    if (this.state.adding) {
      return html`<${AddForm} ref=${this.form} network=${network} applications=${applications}
        draft=${this.state.draft} onDraft=${this.onDraft} onPreview=${this.onPreview}
        onAdded=${this.onAdded} onLeave=${() => this.leaveForm("add")}
        onCancel=${() => this.leaveForm("add", null)} />`;
    }
    if (!summary) return html`<${NetworkPanel} network=${network} health=${health} />`;
    return html`<${SlicePanel} key=${summary.name} application=${summary} slice=${slice}
      network=${network} scale=${health.scale} />`;
  }

  panels() {
    const { connection, network, applications, events, chosen, slice } = this.props;
    const { adding, draft, preview } = this.state;
    const listed = applications.find((each) => each.name === chosen);
    const summary = listed && (slice?.detail ?? listed);
    const shown = listed ? chosen : null;
    return html`
      <main class=${classes(connection !== "live" && "stale", adding && "adding")}>
        <section class="applications" aria-labelledby="applications-title">
          <div class="heading">
            <h2 id="applications-title">Applications</h2>
            <button id="add" class="primary" aria-label="Add application" aria-keyshortcuts="n"
              disabled=${connection !== "live"} onClick=${this.openForm}>
              <${Icon} name="plus" />Add
            </button>
          </div>
          <${ApplicationList} applications=${applications} chosen=${adding ? undefined : shown}
            nameOf=${network.nameOf} onChoose=${this.onChoose} />
        </section>
        <${Stage} live=${connection === "live"} network=${network} application=${summary}
          slice=${listed && slice} missing=${listed ? null : chosen} adding=${adding}
          draft=${draft} preview=${preview} onPick=${this.onPick}
          onDelete=${() => this.setState({ deleting: chosen })} />
        <aside class="details" aria-label="Details" tabindex="0">${this.details(summary)}</aside>
        <${Cloudlets} network=${network} />
        <${Events} events=${events} application=${adding ? null : shown} />
      </main>`;
  }

  render(
    { feed, connection, trouble, refusal, heardAt, health, network, applications },
    { deleting },
  ) {
    return html`
      <${Header} connection=${connection} health=${health} network=${network} />
      <${Outage} connection=${connection} trouble=${trouble} heardAt=${heardAt} />
      ${connection === "live" && html`<${Warnings} health=${health} />`}
      ${applications && this.panels()}
      ${
        deleting !== null &&
        html`<${DeleteDialog} name=${deleting} onConfirm=${this.remove}
        onClose=${() => this.setState({ deleting: null })} />`
      }
      ${
        connection === "locked" &&
        html`<${TokenDialog} refusal=${refusal} onEntered=${() => feed.refresh()} />`
      }`;
  }
}
