// Adding or editing an application. The server plans each draft, and changes nothing.

import { api, ApiError } from "../api.js";
import { emptyDraft, faultsOf, readDraft, sourceRow } from "./draft.js";
import { Component, html } from "../html.js";
import { Notice } from "../panels/parts.js";
import { Fields } from "./fields.js";
import { plan, Preview } from "./preview.js";

const PAUSE = 350; // ms without typing before a preview

const focus = (field) => document.getElementById(`field-${field}`)?.focus();

export class ApplicationForm extends Component {
  state = {
    draft: this.props.draft ?? emptyDraft(),
    functions: null,
    refused: new Map(), // the server's faults, by field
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
    focus(this.props.original ? "destination" : "name");
    this.props.onDraft(this.state.draft);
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

  #read() {
    const { applications, original } = this.props;
    return readDraft(this.state.draft, new Set(original ? [] : applications.map((each) => each.name)));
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
        if (!faults.size && !this.#closed) preview = await plan(application, !this.props.original);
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
    const { original, onStored } = this.props;
    // As part of what the server sent, a port that it chose does not become the user's choice.
    const store = () => (original ? api.change({ ...original, ...application }) : api.add(application));
    try {
      if (sound && !faults.size) return onStored(await store());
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

  #editor = {
    set: (field, value) => this.#edit(() => ({ [field]: value }), field),
    setRow: (list, row, change, field) => {
      const changed = (each) => (each.key === row.key ? { ...each, ...change } : each);
      this.#edit((draft) => ({ [list]: draft[list].map(changed) }), field);
    },
    addRow: (list, row, field) => {
      const longer = (draft) => ({ [list]: [...draft[list], row] });
      this.#edit(longer, null, () => focus(`${field}-${row.key}`));
    },
    removeRow: (list, row) => {
      const shorter = (draft) => ({ [list]: draft[list].filter((each) => each.key !== row.key) });
      this.#edit(shorter, null, () => focus(`more-${list}`));
    },
    // Not at once: a click must land before a new message shifts what is under it.
    leave: (field) => setTimeout(() => this.#leave(field), 200),
  };

  render({ network, original, onCancel, onLeave }, { draft, functions, preview, planning, sending }) {
    const faults = this.#faults();
    return html`
      <form class="editor" aria-labelledby="form-title" autocomplete="off" spellcheck=${false}
        onSubmit=${this.#submit} onKeyDown=${(event) => event.key === "Escape" && onLeave()}>
        <${Fields} draft=${draft} faults=${faults} editor=${this.#editor}
          nodes=${network.nodes} functions=${functions} isNew=${!original} />
        <${Preview} preview=${preview} planning=${planning} isNew=${!original} mode=${network.mode} />
        <footer>
          ${faults.has("form") && html`<${Notice} tone="error" alert>${faults.get("form")}<//>`}
          <div class="actions">
            <button type="button" onClick=${onCancel}>Cancel</button>
            <button class="primary" aria-disabled=${sending}>
              ${sending ? "Planning…" : original ? "Apply the changes" : "Add this application"}
            </button>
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
