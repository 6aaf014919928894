// The page as a whole: which panels show, and what they do to each other.

import { api } from "./api.js";
import { DeleteDialog, TokenDialog } from "./dialogs.js";
import { AddForm } from "./form.js";
import { classes, Component, createRef, html } from "./html.js";
import { Icon } from "./icons.js";
import { Stage } from "./map/stage.js";
import { ApplicationList } from "./panels/applications.js";
import { Cloudlets } from "./panels/cloudlets.js";
import { Events } from "./panels/events.js";
import { Header, Outage } from "./panels/header.js";
import { NetworkPanel } from "./panels/network.js";
import { SlicePanel } from "./panels/slice.js";

const focus = (id) => document.getElementById(id)?.focus();

export class Page extends Component {
  state = { adding: false, preview: null, deleting: null };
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
  closeForm = (next) => this.setState({ adding: false, preview: null }, () => focus(next));
  onPreview = (preview) => this.setState({ preview });
  onPick = (node) => this.form.current?.pick(node);

  onAdded = (detail) => {
    this.props.feed.noteChange(detail.name, detail);
    this.props.choose(detail.name);
    this.closeForm("applications");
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
        onPreview=${this.onPreview} onAdded=${this.onAdded} onCancel=${() => this.closeForm("add")} />`;
    }
    if (!summary) return html`<${NetworkPanel} network=${network} health=${health} />`;
    return html`<${SlicePanel} key=${summary.name} application=${summary} slice=${slice}
      network=${network} scale=${health.scale}
      onDelete=${() => this.setState({ deleting: summary.name })} />`;
  }

  panels() {
    const { connection, network, applications, events, chosen, slice, choose } = this.props;
    const { adding, preview } = this.state;
    const listed = applications.find((each) => each.name === chosen);
    const summary = listed && (slice?.detail ?? listed);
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
          <${ApplicationList} applications=${applications} chosen=${listed ? chosen : null}
            nameOf=${network.nameOf} onChoose=${choose} />
        </section>
        <${Stage} network=${network} application=${summary} slice=${listed && slice}
          missing=${listed ? null : chosen} adding=${adding} preview=${preview} onPick=${this.onPick} />
        <aside class="details" aria-label="Details" tabindex="0">${this.details(summary)}</aside>
        <${Cloudlets} network=${network} />
        <${Events} events=${events} application=${listed ? chosen : null} />
      </main>`;
  }

  render({ feed, connection, trouble, refusal, heardAt, health, applications }, { deleting }) {
    return html`
      <${Header} connection=${connection} health=${health} />
      <${Outage} connection=${connection} trouble=${trouble} heardAt=${heardAt} />
      ${applications && this.panels()}
      ${deleting !== null && html`<${DeleteDialog} name=${deleting} onConfirm=${this.remove}
        onClose=${() => this.setState({ deleting: null })} />`}
      ${connection === "locked" &&
        html`<${TokenDialog} refusal=${refusal} onEntered=${() => feed.refresh()} />`}`;
  }
}
