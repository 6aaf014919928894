// Adding an application. The controller plans the draft whenever it changes, and changes nothing.

import { api, ApiError } from "../api.js";
import { emptyDraft, faultsOf, functionRow, readDraft, sourceRow } from "./draft.js";
import { amount } from "../format.js";
import { Component, html } from "../html.js";
import { Icon } from "../icons.js";
import { Notice, Segments } from "../panels/parts.js";
import { plan, Preview } from "./preview.js";

const PAUSE = 350; // ms without typing before a preview
const AGGREGATES = ["sum", "avg", "max", "min"];

const focus = (field) => document.getElementById(`field-${field}`)?.focus();

export class AddForm extends Component {
  state = {
    draft: this.props.draft ?? emptyDraft(),
    functions: null,
    refused: new Map(), // the controller's faults, by field
    preview: null,
    planning: false,
    submitted: false,
    sending: false,
  };
  #timer;
  #previews = Promise.resolve();
  #editing = null; // a half-typed field is not wrong yet
  #closed = false;

  componentDidMount() {
    api.functions().then(
      ({ functions }) =>
        this.setState({ functions: Object.entries(functions) }, () => this.#preview()),
      (error) => this.setState({ refused: faultsOf(error, this.state.draft) }),
    );
  }

  componentDidUpdate(_, before) {
    if (before.draft !== this.state.draft) this.props.onDraft(this.state.draft);
  }

  componentWillUnmount() {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  /** A node chosen on the map becomes the destination, or else a further source. */
  pick(node) {
    const { destination, sources } = this.state.draft;
    if (!destination.trim()) return this.#edit(() => ({ destination: node }));
    const others = sources.filter((row) => row.node.trim() && row.node !== node);
    const wasSource = sources.some((row) => row.node === node);
    const rows = wasSource ? others : [...others, { ...sourceRow(sources.at(-1).rate), node }];
    this.#edit(() => ({ sources: rows.length ? rows : [sourceRow()] }));
  }

  #edit(change, field = null, then = undefined) {
    this.#editing = field;
    this.setState(
      ({ draft, refused }) => ({
        draft: { ...draft, ...change(draft) },
        refused: new Map([...refused].filter(([key]) => key !== field && key !== "form")),
      }),
      then,
    );
    clearTimeout(this.#timer);
    if (field === "name" && this.state.preview) return;
    this.setState({ planning: true });
    this.#timer = setTimeout(() => this.#preview(), PAUSE);
  }

  #editRow(list, row, change, field) {
    const changed = (each) => (each.key === row.key ? { ...each, ...change } : each);
    this.#edit((draft) => ({ [list]: draft[list].map(changed) }), field);
  }

  #addRow(list, row, field) {
    this.#edit(
      (draft) => ({ [list]: [...draft[list], row] }),
      null,
      () => focus(`${field}-${row.key}`),
    );
  }

  #removeRow(list, row) {
    const without = (draft) => ({ [list]: draft[list].filter((each) => each.key !== row.key) });
    this.#edit(without, null, () => focus(`more-${list}`));
  }

  #read(draft = this.state.draft) {
    return readDraft(draft, new Set(this.props.applications.map((each) => each.name)));
  }

  /** One at a time, since each takes a planner. Resolves to whether the draft is sound. */
  #preview() {
    clearTimeout(this.#timer);
    return (this.#previews = this.#previews.then(async () => {
      const { draft } = this.state;
      const { application, faults } = this.#read();
      faults.delete("name");
      let [preview, refused] = [null, new Map()];
      try {
        if (!faults.size && !this.#closed) preview = await plan(application);
      } catch (error) {
        if (error instanceof ApiError) refused = faultsOf(error, draft);
        else reportError(error);
      }
      const request = (each) => JSON.stringify({ ...each, name: "" });
      if (this.#closed || request(draft) !== request(this.state.draft)) return false;
      this.setState({ preview, refused, planning: false });
      this.props.onPreview(preview);
      return Boolean(preview);
    }));
  }

  #submit = async (event) => {
    event.preventDefault();
    if (this.state.sending) return;
    this.#editing = null;
    this.setState({ submitted: true, sending: true });
    // The API would accept a misspelt node and wait for it to appear; a preview refuses it.
    const sound = await this.#preview();
    const { application, faults } = this.#read();
    try {
      if (sound && !faults.size) return this.props.onAdded(await api.add(application));
    } catch (error) {
      this.setState({ refused: faultsOf(error, this.state.draft) });
    }
    this.setState({ sending: false }, () =>
      this.base?.querySelector("[aria-invalid=true]")?.focus(),
    );
  };

  #faults() {
    const { draft, refused, submitted } = this.state;
    const blank = (field) =>
      field.startsWith("node-")
        ? draft.sources.every((row) => !row.node.trim())
        : draft[field] === "";
    const own = [...this.#read().faults].filter(([field]) => submitted || !blank(field));
    return new Map([...refused, ...own].filter(([field]) => field !== this.#editing));
  }

  render({ network, onCancel, onLeave }, { draft, functions, preview, planning, sending }) {
    const faults = this.#faults();
    const marks = (field) => ({
      id: `field-${field}`,
      "aria-invalid": faults.has(field),
      "aria-describedby": faults.has(field) ? `fault-${field}` : null,
      onBlur: () => setTimeout(() => this.#leave(field), 200), // a click must land before rows shift
    });
    const fault = (field) =>
      faults.has(field) &&
      html`<p class="fault" id="fault-${field}"><${Icon} name="error" />${faults.get(field)}</p>`;
    const text = (field, label, more) => html`
      <div>
        <label class="field">${label}
          <input ...${marks(field)} ...${more} value=${draft[field]}
            onInput=${({ target: { value } }) => this.#edit(() => ({ [field]: value }), field)} />
        </label>
        ${fault(field)}
      </div>`;
    const remover = (list, row, label, disabled) => html`
      <button type="button" class="quiet square" aria-label=${label} disabled=${disabled}
        onClick=${() => this.#removeRow(list, row)}><${Icon} name="cross" /></button>`;
    const source = (row, index) => {
      const cell = (part, label, more) => html`
        <input ...${marks(`${part}-${row.key}`)} ...${more} aria-label=${label} value=${row[part]}
          onInput=${(e) => this.#editRow("sources", row, { [part]: e.target.value }, `${part}-${row.key}`)} />`;
      return html`
        <div key=${row.key}>
          <div class="row">
            ${cell("node", `Source ${index + 1}`, { list: "nodes", placeholder: "Node" })}
            ${cell("rate", `Rate of source ${index + 1}`, { class: "rate", inputmode: "decimal" })}
            ${remover("sources", row, `Remove source ${index + 1}`, draft.sources.length === 1)}
          </div>
          ${fault(`node-${row.key}`)}${fault(`rate-${row.key}`)}
        </div>`;
    };
    const step = (row, index) => html`
      <div key=${row.key}>
        <div class="row">
          <select ...${marks(`function-${row.key}`)} aria-label="Function ${index + 1}" value=${row.name}
            onChange=${(e) => this.#editRow("chain", row, { name: e.target.value }, null)}>
            ${functions?.map(
              ([name, { demand }]) =>
                html`<option value=${name}>${name} (${amount(demand)} MHz)</option>`,
            )}
          </select>
          ${remover("chain", row, `Remove function ${index + 1}`)}
        </div>
        ${fault(`function-${row.key}`)}
      </div>`;
    const unused = functions?.find(([name]) => draft.chain.every((row) => row.name !== name));
    return html`
      <form class="add" aria-labelledby="form-title" autocomplete="off" spellcheck=${false}
        onSubmit=${this.#submit} onKeyDown=${(event) => event.key === "Escape" && onLeave()}>
        <section class="fields">
          <h2 id="form-title">New application</h2>
          ${text("name", "Name")}
          <div class="pair">
            ${text("destination", "Destination", { list: "nodes", placeholder: "Node" })}
            ${text("port", "UDP port", { inputmode: "numeric", placeholder: "any" })}
          </div>
          <fieldset>
            <legend>Sources and their rates</legend>
            ${draft.sources.map(source)}
            <button type="button" id="field-more-sources" class="link"
              onClick=${() => this.#addRow("sources", sourceRow(draft.sources.at(-1).rate), "node")}>
              <${Icon} name="plus" />Add a source
            </button>
          </fieldset>
          <fieldset>
            <legend>Chain, in order</legend>
            ${draft.chain.map(step)}
            ${
              functions?.length === 0
                ? html`<p class="note">The controller has no functions, so streams will only merge.</p>`
                : html`<button type="button" id="field-more-chain" class="link" disabled=${!functions}
                  onClick=${() => this.#addRow("chain", functionRow((unused ?? functions[0])[0]), "function")}>
                  <${Icon} name="plus" />Add a function
                </button>`
            }
          </fieldset>
          <${Segments} legend="Aggregate" choices=${AGGREGATES} value=${draft.aggregate}
            onChange=${(aggregate) => this.#edit(() => ({ aggregate }))} />
          <datalist id="nodes">
            ${network.nodes.map(({ id, label }) => html`<option value=${id}>${label}</option>`)}
          </datalist>
        </section>
        <${Preview} preview=${preview} planning=${planning} />
        <footer>
          ${faults.has("form") && html`<${Notice} tone="error" alert>${faults.get("form")}<//>`}
          <div class="actions">
            <button type="button" onClick=${onCancel}>Cancel</button>
            <button class="primary" aria-disabled=${sending}>${sending ? "Adding…" : "Add this application"}</button>
          </div>
        </footer>
      </form>`;
  }

  #leave(field) {
    if (this.#editing !== field || this.#closed) return;
    this.#editing = null;
    this.forceUpdate();
  }
}
